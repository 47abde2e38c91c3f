// Package dist is linear algebra across workers: a worker's shard of the data,
// its products with panels, and the factorisations built on them. What a
// collective function returns does not depend on the number of workers or threads.
package dist

import (
	"slices"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// A Shard is one worker's blocks, joined. It is loaded anew in each epoch and
// belongs to the solver, which may change or replace Block.
type Shard struct {
	Axis *collective.Axis
	// Block.First is the global index of the first owned row.
	Block *blocks.Block
}

// Sparse reports whether to use CSR or Dense.
func (s *Shard) Sparse() bool { return s.Block.Sparse() }

// Row returns the row with global index i; a dense row's indices are nil.
func (s *Shard) Row(i int) (indices []int32, values []float64) { return s.Block.Row(i - s.Block.First) }

// Dense returns one block of a dense shard. It is not padded.
func (s *Shard) Dense(span collective.Span) kernel.Mat {
	return asDense(s.Block).Slice(span.Lo-s.Block.First, span.Hi-s.Block.First)
}

// CSR returns one block of a sparse shard.
func (s *Shard) CSR(span collective.Span) kernel.CSR {
	return asCSR(s.Block).Slice(span.Lo-s.Block.First, span.Hi-s.Block.First)
}

func asDense(b *blocks.Block) kernel.Mat {
	return kernel.Mat{Rows: b.Rows, Cols: b.Cols, Stride: b.Cols, Data: b.Values}
}

func asCSR(b *blocks.Block) kernel.CSR {
	return kernel.CSR{Rows: b.Rows, Cols: b.Cols, Starts: b.Starts, Indices: b.Indices, Values: b.Values}
}

// Clone returns a shard whose entries may be changed apart from these.
func (s *Shard) Clone() *Shard {
	b := *s.Block
	b.Indices, b.Values = slices.Clone(b.Indices), slices.Clone(b.Values)
	return &Shard{Axis: s.Axis, Block: &b}
}

// Cut spreads a matrix that every worker holds whole, and returns this worker's shard.
// It shares the matrix's values.
func Cut(g *collective.Group, whole *blocks.Block) *Shard {
	axis := g.NewAxis(blocks.NewPartition(whole.Rows, func(i int) int {
		_, values := whole.Row(i)
		return len(values)
	}))
	return &Shard{Axis: axis, Block: whole.Slice(axis.Own())}
}
