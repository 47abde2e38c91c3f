package dist

import (
	"slices"

	"github.com/blockstep/blockstep/internal/dist/collective"
)

// A Row is the stored entries of one row of a shard. A dense one has no indices.
type Row struct {
	Indices []int32
	Values  []float64
}

// Gather gives every worker the rows in a rising list of global indices. A worker's own rows share the
// shard's memory; each of the others has its own, so that dropping it frees that. It is collective.
func (s *Shard) Gather(list []int32) []Row {
	g, rows := s.Axis.Group(), make([]Row, len(list))
	lo, hi := s.Axis.Own()
	first, _ := slices.BinarySearch(list, int32(lo))
	end, _ := slices.BinarySearch(list, int32(hi))
	for k := first; k < end; k++ {
		rows[k].Indices, rows[k].Values = s.Row(int(list[k]))
	}
	if g.Size() == 1 || len(list) == 0 {
		return rows
	}

	var pattern []int32 // each sparse row's length, then its indices
	var values []float64
	for _, row := range rows[first:end] {
		values = append(values, row.Values...)
		if s.Sparse() {
			pattern = append(pattern, int32(len(row.Indices)))
			pattern = append(pattern, row.Indices...)
		}
	}
	values = collective.Join(g, values)
	if s.Sparse() {
		pattern = collective.Join(g, pattern)
	}
	for k := range rows {
		var indices []int32
		length := s.Block.Cols
		if s.Sparse() {
			length = int(pattern[0])
			indices, pattern = pattern[1:1+length], pattern[1+length:]
		}
		if k < first || k >= end {
			rows[k] = Row{slices.Clone(indices), slices.Clone(values[:length])}
		}
		values = values[length:]
	}
	return rows
}
