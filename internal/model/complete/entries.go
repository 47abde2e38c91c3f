package complete

import (
	"math"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/lowrank"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// entries are observations of single cells. Each is held twice, in its row and
// in its column, and so is its number in a vector: the rows' copies come first.
type entries struct {
	env        *model.Env
	rows, cols *side
	mean       float64
	units
}

// A side is the entries by row, or by column as rows of the transpose.
type side struct {
	*dist.Shard
	level kernel.Level
	other *side
	// reads is the rows that this side touches, in a panel on the other's axis.
	reads *collective.Halo
	// offsets has one for every index of the axis; the rows' include the mean.
	// The shard's values keep them, so that centring can be redone.
	offsets []float64
	// first and end bound the side's part of a vector.
	first, end int
}

func newEntries(env *model.Env) *entries {
	e := &entries{env: env}
	newSide := func(shard *dist.Shard, other *collective.Axis, first int) *side {
		if !shard.Sparse() || env.Dataset.GetSummary().GetMissing() > 0 {
			shard.Block = shard.Block.Compress(func(value float64) bool { return !math.IsNaN(value) })
		}
		s := &side{Shard: shard, level: env.Kernel, reads: shard.Halo(other)}
		s.offsets, s.first, s.end = make([]float64, shard.Axis.Len()), first, first+len(shard.Block.Values)
		return s
	}
	e.rows = newSide(env.Rows, env.Cols.Axis, 0)
	e.cols = newSide(env.Cols, env.Rows.Axis, e.rows.end)
	e.rows.other, e.cols.other = e.cols, e.rows
	return e
}

func (e *entries) sides() [2]*side { return [2]*side{e.rows, e.cols} }

// with returns one block's pattern, with its values taken from a vector.
func (s *side) with(v vector, span collective.Span) kernel.CSR {
	block := s.CSR(span)
	block.Values = v[s.first:s.end]
	return block
}

// centred sets one block's part of dst to b, plus weight times that part of v.
func (s *side) centred(dst vector, span collective.Span, weight float64, v vector) kernel.CSR {
	block, out, in, across := s.CSR(span), dst[s.first:s.end], v[s.first:s.end], s.other.offsets
	for i, offset := range s.offsets[span.Lo:span.Hi] {
		lo, hi := block.Starts[i], block.Starts[i+1]
		indices, values, out, in := block.Indices[lo:hi], block.Values[lo:hi], out[lo:hi], in[lo:hi]
		for k, j := range indices {
			value := values[k] - (offset + across[j])
			if weight != 0 {
				value += weight * in[k]
			}
			out[k] = value
		}
	}
	block.Values = out
	return block
}

func (s *side) residual(dst vector, own, other *collective.Panel) {
	s.reads.Share(other)
	s.Axis.Each(func(_ int, span collective.Span) {
		if own.Cols() == 0 {
			s.centred(dst, span, 0, dst)
			return
		}
		s.level.SparseDots(dst[s.first:s.end], s.CSR(span), own.At(span), other.Mat)
		s.centred(dst, span, -1, dst)
	})
}

// product multiplies by this side's pattern, with the values y.
func (s *side) product(y vector) func(dst, src *collective.Panel) {
	return func(dst, src *collective.Panel) {
		s.reads.Share(src)
		s.Axis.Each(func(_ int, span collective.Span) { s.level.SparseMul(dst.At(span), s.with(y, span), src.Mat) })
	}
}

// count returns the number of entries in the shards of all workers.
func count(shard *dist.Shard) float64 {
	return shard.Axis.SumOne(func(_ int, span collective.Span) float64 { return float64(len(stored(shard.CSR(span)))) })
}

// empty counts the rows that have no entry.
func (s *side) empty() int32 {
	return int32(s.Axis.SumOne(func(_ int, span collective.Span) (n float64) {
		for i := span.Lo; i < span.Hi; i++ {
			if _, values := s.Row(i); len(values) == 0 {
				n++
			}
		}
		return n
	}))
}

func stored(block kernel.CSR) []float64 {
	return block.Values[block.Starts[0]:block.Starts[block.Rows]]
}

func (e *entries) newVector() vector    { return make(vector, e.cols.end) }
func (e *entries) squaredNorm() float64 { return 1 }
func (e *entries) whiten(vector)        {}

func (e *entries) residual(dst vector, x *lowrank.LowRank) {
	e.rows.residual(dst, x.L, x.R)
	e.cols.residual(dst, x.R, x.L)
}

func (e *entries) adjoint(y vector) lowrank.Operator {
	return lowrank.Operator{Mul: e.rows.product(y), MulT: e.cols.product(y)}
}

func (e *entries) dot(u, v vector) float64 {
	return e.rows.Axis.SumOne(func(_ int, span collective.Span) float64 {
		return e.env.Kernel.Dot(stored(e.rows.with(u, span)), stored(e.rows.with(v, span)))
	})
}

func (e *entries) dotValues(y vector) float64 {
	return e.rows.Axis.SumOne(func(_ int, span collective.Span) (sum float64) {
		block, across := e.rows.CSR(span), e.cols.offsets
		for i, offset := range e.rows.offsets[span.Lo:span.Hi] {
			for at := block.Starts[i]; at < block.Starts[i+1]; at++ {
				sum += y[at] * (block.Values[at] - (offset + across[block.Indices[at]]))
			}
		}
		return sum
	})
}

func (e *entries) state(s *model.State, name string, v vector) {
	model.Entries(s, name+".rows", e.rows.Shard, v[:e.rows.end])
	model.Entries(s, name+".cols", e.cols.Shard, v[e.cols.first:])
}

func (e *entries) write(out *model.Output, name string, v vector) {
	mine := *e.rows.Block
	mine.Values = v[:e.rows.end]
	out.Sparse(model.Array{Name: name, RowNames: fit.RowNames, ColNames: fit.ColNames}, &mine, e.rows.Axis.Len())
}
