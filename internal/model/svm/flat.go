package svm

import (
	"math"
	"slices"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/numeric/dense"
)

// flatRows are the data as the linear solver sees it: centred and scaled as the encoder would, but still in rows.
type flatRows struct {
	shard *dist.Shard
	rows  []dist.Row // this worker's
	// members lists each class's global rows.
	members [][]int32
	// longest is the largest length of a row.
	longest float64
	// steep is set if the rounding of X'b may exceed the tolerance, and there is room to keep the weights beside b.
	steep bool
}

// flatten sets the rows' magnitudes too. It is collective.
func (s *solver) flatten() *flatRows {
	f := &flatRows{shard: s.env.Rows, rows: s.rows, members: byClass(s.labels.Count(), s.labels.classOf)}
	if s.kernel.scaling != nil || slices.ContainsFunc(s.encoder.offset, func(offset float64) bool { return offset != 0 }) {
		f.shard = &dist.Shard{Axis: s.axis, Block: s.encoder.flatten(s.env.Rows.Block)}
		f.rows = rowsOf(f.shard.Block)
	}
	f.longest = s.axis.MaxOne(func(_ int, span collective.Span) (longest float64) {
		for i := span.Lo - s.first; i < span.Hi-s.first; i++ {
			s.magnitudes[i] = math.Sqrt(s.env.Kernel.Dot(f.rows[i].Values, f.rows[i].Values))
			longest = max(longest, s.magnitudes[i])
		}
		return longest
	})
	largestSum := s.kernel.cost * slices.Max(s.labels.weights) * s.labels.largestWeight * float64(s.axis.Len()) * f.longest
	f.steep = s.planesFit() && largestSum > s.longestSum(f)
	return f
}

// longestSum is the sum of |b_i| |x_i| at which the drift of two residuals takes a quarter of the tolerance.
func (s *solver) longestSum(f *flatRows) float64 { return s.tol() / (8 * roundoff * f.longest) }

// flatten returns a copy of a block, centred and scaled.
func (e *encoder) flatten(b *blocks.Block) *blocks.Block {
	var centred []int32
	for col := range e.offsets {
		centred = append(centred, col)
	}
	flat, size := &blocks.Block{First: b.First, Rows: b.Rows, Cols: b.Cols}, len(b.Values)
	if b.Sparse() {
		size += b.Rows * len(centred) / 2 // a centred column is at least half full
		flat.Starts, flat.Indices = make([]int, 1, b.Rows+1), make([]int32, 0, size)
	}
	flat.Values = make([]float64, 0, size)
	for i := range b.Rows {
		row, rest := rowOf(b, i), centred
		for at := 0; at < len(row.Values) || len(rest) > 0; {
			col, value := columnAt(row, at), 0.0
			if len(rest) > 0 && rest[0] < col {
				col = rest[0]
			} else {
				value, at = row.Values[at], at+1
			}
			if len(rest) > 0 && rest[0] == col {
				place, _ := e.place(col)
				value, rest = value-e.offset[place], rest[1:]
			}
			flat.Values = append(flat.Values, value*e.kernel.scaling.factorOf(col))
			if b.Sparse() {
				flat.Indices = append(flat.Indices, col)
			}
		}
		if b.Sparse() {
			flat.Starts = append(flat.Starts, len(flat.Values))
		}
	}
	return flat
}

// narrow numbers the columns that some sparse rows use from 0, so that the width of the data costs nothing.
// It returns their number, and changes the rows to point to new indices.
func narrow(rows []dist.Row, cols int, space *scratch) (count int) {
	indices := make([]int32, 0, entries(rows))
	for i, row := range rows {
		indices = append(indices, row.Indices...)
		rows[i].Indices = indices[len(indices)-len(row.Indices):]
	}
	if cols > 16*len(indices) { // too many for a table
		used := slices.Compact(slices.Sorted(slices.Values(indices)))
		for k, col := range indices {
			place, _ := slices.BinarySearch(used, col)
			indices[k] = int32(place)
		}
		return len(used)
	}
	space.places = dense.Resize(space.places, cols)
	clear(space.places)
	for _, col := range indices {
		space.places[col] = 1
	}
	for col, mark := range space.places {
		if mark != 0 {
			space.places[col], count = int32(count), count+1
		}
	}
	for k, col := range indices {
		indices[k] = space.places[col]
	}
	return count
}
