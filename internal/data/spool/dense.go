package spool

import (
	"context"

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
