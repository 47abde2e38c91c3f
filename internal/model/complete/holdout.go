package complete

import (
	"math"
	"slices"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/model/lowrank"
)

// holdOut moves a seeded share of the entries out of the shards, in place.
func (e *entries) holdOut(share float64) {
	e.rows.holdOut(share, func(i, j int) bool { return e.env.Uniform(holdoutStream, i, j) < share })
	e.cols.holdOut(share, func(j, i int) bool { return e.env.Uniform(holdoutStream, i, j) < share })
}

func (s *side) holdOut(share float64, chosen func(own, across int) bool) {
	b := s.Block
	room := int(1.01 * share * float64(len(b.Values)))
	held := &blocks.Block{First: b.First, Rows: b.Rows, Cols: b.Cols, Starts: []int{0}, Indices: make([]int32, 0, room), Values: make([]float64, 0, room)}
	starts, kept := make([]int, b.Rows+1), 0
	for i := range b.Rows {
		indices, values := b.Row(i)
		for k, j := range indices {
			if chosen(b.First+i, int(j)) {
				held.Indices, held.Values = append(held.Indices, j), append(held.Values, values[k])
			} else {
				b.Indices[kept], b.Values[kept] = j, values[k]
				kept++
			}
		}
		starts[i+1], held.Starts = kept, append(held.Starts, len(held.Values))
	}
	b.Starts, b.Indices, b.Values = starts, b.Indices[:kept], b.Values[:kept]
	s.held = &dist.Shard{Axis: s.Axis, Block: held}
}

// takeBack undoes holdOut. It merges from the end, into the room that the entries left.
func (e *entries) takeBack() {
	for _, s := range e.sides() {
		b, held := s.Block, s.held.Block
		to := len(b.Values) + len(held.Values)
		b.Indices, b.Values = b.Indices[:to], b.Values[:to]
		starts := slices.Clone(b.Starts)
		for i := b.Rows - 1; i >= 0; i-- {
			starts[i+1] = to
			for kept, out := b.Starts[i+1], held.Starts[i+1]; kept > b.Starts[i] || out > held.Starts[i]; {
				if to--; out == held.Starts[i] || kept > b.Starts[i] && b.Indices[kept-1] > held.Indices[out-1] {
					kept--
					b.Indices[to], b.Values[to] = b.Indices[kept], b.Values[kept]
				} else {
					out--
					b.Indices[to], b.Values[to] = held.Indices[out], held.Values[out]
				}
			}
		}
		b.Starts, s.held = starts, nil
	}
}

// heldError returns the root mean square error of the predictions for the held-out entries.
func (s *solver) heldError(x *lowrank.LowRank) float64 {
	rows := s.entries.rows
	rows.reads.Share(x.R)
	return math.Sqrt(rows.Axis.SumOne(func(_ int, span collective.Span) (sum float64) {
		for i := span.Lo; i < span.Hi; i++ {
			indices, values := rows.held.Row(i)
			for k, j := range indices {
				predicted := rows.offsets[i] + rows.other.offsets[j] + s.env.Kernel.Dot(x.L.Row(i), x.R.Row(int(j)))
				miss := values[k] - onScale(predicted, s.scale)
				sum += miss * miss
			}
		}
		return sum
	}) / s.path.Held)
}
