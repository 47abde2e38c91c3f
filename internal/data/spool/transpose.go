package spool

import (
	"cmp"
	"context"
	"math"

	"github.com/blockstep/blockstep/blocks"
)

// Transpose returns a new grid.
func (g *Grid) Transpose(ctx context.Context) (t *Grid, err error) {
	switch {
	case g.values.stored == 0 && g.kept == nil && (!g.Sparse() || !g.config.isHollow(max(g.Rows, g.Cols), g.Entries())):
		var b *blocks.Block
		b, err = g.Read(0, g.Rows)
		if err == nil {
			t = FromBlock(g.config, b.Transpose())
		}
	case g.Sparse():
		t, err = g.transposeEntries(ctx)
	default:
		t, err = g.transposeTiles(ctx)
	}
	if err != nil {
		return nil, err
	}
	t.Duplicates = g.Duplicates
	return t, nil
}

func (g *Grid) transposeEntries(ctx context.Context) (*Grid, error) {
	return BuildSparse(ctx, g.config, Layout{Rows: g.Cols, Cols: g.Rows}, func(s *Sparse) error {
		return g.Each(ctx, func(b *blocks.Block) error {
			for e := range b.All() {
				s.Add(int32(e.Col), int32(b.First+e.Row), e.Value)
			}
			return s.Err()
		})
	})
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
