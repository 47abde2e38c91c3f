package spool

import (
	"cmp"
	"context"
	"math"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/fault"
)

// Dense builds a grid from all of its values in order.
type Dense struct{ values spillArray[float64] }

// NewDense returns an empty builder, which the caller closes.
func NewDense(config Config) *Dense { return &Dense{spillArray[float64]{config: config}} }

// Reserve says how many values to expect. A false claim costs no more than Config.Memory.
func (d *Dense) Reserve(values int) { d.values.reserve(values) }

// Append adds the next values.
func (d *Dense) Append(values ...float64) error {
	d.values.append(values)
	return d.values.err
}

// Len returns the number of values so far.
func (d *Dense) Len() int { return d.values.len() }

// Close releases whatever has not become a grid.
func (d *Dense) Close() error { return d.values.close() }

// ByRows ends a builder whose values came row by row.
func (d *Dense) ByRows(rows, cols int) (*Grid, error) {
	config := d.values.config
	if d.values.err != nil {
		return nil, d.values.err
	} else if err := config.CheckShape(rows, cols, d.Len()); err != nil {
		return nil, err
	} else if rows*cols != d.Len() {
		return nil, fault.Inputf("input", "a %d x %d matrix has %d values, but there are %d", rows, cols, rows*cols, d.Len())
	}
	g := &Grid{Rows: rows, Cols: cols, config: config, values: d.values}
	d.values = spillArray[float64]{config: config, err: errClosed}
	return g, nil
}

// ByColumns ends a builder whose values came column by column.
func (d *Dense) ByColumns(ctx context.Context, rows, cols int) (*Grid, error) {
	g, err := d.ByRows(cols, rows)
	if err != nil {
		return nil, err
	}
	if min(rows, cols) <= 1 {
		g.Rows, g.Cols = rows, cols
		return g, nil
	}
	defer g.Close()
	return g.Transpose(ctx)
}

// transposeTiles moves a dense grid from file to file in tiles that are as square
// as its shape allows, so that both the reads and the writes are long.
func (g *Grid) transposeTiles(ctx context.Context) (*Grid, error) {
	area := max(1, g.values.limit()/2)
	width := min(g.Cols, max(int(math.Sqrt(float64(area))), area/g.Rows))
	height := min(g.Rows, max(1, area/width))
	t := FromBlock(g.config, &blocks.Block{Rows: g.Cols, Cols: g.Rows})
	t.values.stored = g.Entries()
	buffer := make([]float64, width*height)
	for top := 0; top < g.Rows; top += height {
		for left := 0; left < g.Cols; left += width {
			tile := &blocks.Block{Rows: min(height, g.Rows-top), Cols: min(width, g.Cols-left)}
			tile.Values = buffer[:tile.Rows*tile.Cols]
			err := g.eachRun(tile, top, left, g.values.readAt)
			if err == nil {
				err = t.eachRun(tile.Transpose(), left, top, t.values.writeAt)
			}
			if err := cmp.Or(err, ctx.Err()); err != nil {
				_ = t.Close()
				return nil, err
			}
		}
	}
	return t, nil
}

// eachRun visits the parts of a tile that are contiguous in the grid, with their positions.
func (g *Grid) eachRun(tile *blocks.Block, top, left int, visit func(run []float64, at int) error) error {
	if tile.Cols == g.Cols {
		return visit(tile.Values, top*g.Cols)
	}
	for i := range tile.Rows {
		_, row := tile.Row(i)
		if err := visit(row, (top+i)*g.Cols+left); err != nil {
			return err
		}
	}
	return nil
}
