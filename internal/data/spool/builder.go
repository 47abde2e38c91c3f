package spool

import (
	"context"
	"errors"
)

// A Builder gathers the grids of a matrix: its data, into either Dense or Sparse, and any targets, row by row.
type Builder struct {
	Dense, Targets *Dense
	Sparse         *Sparse
}

// NewBuilder returns an empty builder, which the caller closes.
func NewBuilder(config Config) Builder {
	return Builder{Dense: NewDense(config), Targets: NewDense(config), Sparse: NewSparse(config)}
}

// Close releases whatever has not become a grid.
func (b Builder) Close() error {
	return errors.Join(b.Dense.Close(), b.Targets.Close(), b.Sparse.Close())
}

// Finish sets the Data of parts, and its Targets unless targetCols is 0. After a failure neither needs closing.
func (b Builder) Finish(ctx context.Context, parts *Parts, layout Layout, sparse bool, targetCols int) (err error) {
	if sparse {
		parts.Data, err = b.Sparse.Finish(ctx, layout)
	} else {
		parts.Data, err = b.Dense.ByRows(layout.Rows, layout.Cols)
	}
	if err == nil && targetCols > 0 {
		parts.Targets, err = b.Targets.ByRows(b.Targets.Len()/targetCols, targetCols)
	}
	if err != nil {
		_ = parts.Close()
	}
	return err
}
