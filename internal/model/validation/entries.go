package validation

import (
	"math"
	"slices"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/model"
)

// HoldOut takes the same seeded share of the observed entries out of env.Rows and
// env.Cols, in place, and returns them as sparse shards. A dense shard gets NaN in their place.
func HoldOut(env *model.Env, stream uint64, share float64) (rows, cols *dist.Shard) {
	rows = take(env.Rows, share, func(i, j int) float64 { return env.Uniform(stream, i, j) })
	cols = take(env.Cols, share, func(j, i int) float64 { return env.Uniform(stream, i, j) })
	return rows, cols
}

func take(from *dist.Shard, share float64, draw func(own, across int) float64) *dist.Shard {
	b := from.Block
	room := int(1.01 * share * float64(len(b.Values)))
	held := &blocks.Block{First: b.First, Rows: b.Rows, Cols: b.Cols, Starts: []int{0}}
	held.Indices, held.Values = make([]int32, 0, room), make([]float64, 0, room)
	starts, kept := make([]int, b.Rows+1), 0
	for i := range b.Rows {
		indices, values := b.Row(i)
		for k, value := range values {
			j := int32(k)
			if b.Sparse() {
				j = indices[k]
			}
			if !math.IsNaN(value) && draw(b.First+i, int(j)) < share {
				held.Indices, held.Values = append(held.Indices, j), append(held.Values, value)
				values[k] = math.NaN()
			} else if b.Sparse() {
				b.Indices[kept], b.Values[kept] = j, value
				kept++
			}
		}
		starts[i+1], held.Starts = kept, append(held.Starts, len(held.Values))
	}
	if b.Sparse() {
		b.Starts, b.Indices, b.Values = starts, b.Indices[:kept], b.Values[:kept]
	}
	return &dist.Shard{Axis: from.Axis, Block: held}
}

// Restore undoes HoldOut for a sparse shard. It merges from the end, into the room that the entries left.
func Restore(to, heldOut *dist.Shard) {
	b, held := to.Block, heldOut.Block
	at := len(b.Values) + len(held.Values)
	b.Indices, b.Values = b.Indices[:at], b.Values[:at]
	starts := slices.Clone(b.Starts)
	for i := b.Rows - 1; i >= 0; i-- {
		starts[i+1] = at
		kept := b.Starts[i+1]
		for out := held.Starts[i+1] - 1; out >= held.Starts[i]; out-- {
			for ; kept > b.Starts[i] && b.Indices[kept-1] > held.Indices[out]; kept-- {
				at--
				b.Indices[at], b.Values[at] = b.Indices[kept-1], b.Values[kept-1]
			}
			at--
			b.Indices[at], b.Values[at] = held.Indices[out], held.Values[out]
		}
		at -= kept - b.Starts[i]
		copy(b.Indices[at:], b.Indices[b.Starts[i]:kept])
		copy(b.Values[at:], b.Values[b.Starts[i]:kept])
	}
	b.Starts = starts
}
