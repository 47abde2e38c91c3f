package spool

import "github.com/blockstep/blockstep/blocks"

// A sortedPrefix holds the entries of a Sparse while they come row by row with rising
// columns, as most files have them. That saves the log's memory, and all the sorting.
type sortedPrefix struct {
	ended   bool
	last    int64 // the row and the column of the last entry
	rows    []rowStart
	indices []int32
	values  []float64
}

// A rowStart is where a row that is not empty begins.
type rowStart struct {
	row int32
	at  int
}

// addSorted reports false if the entry is out of order, or memory is full.
func (s *Sparse) addSorted(row, col int32, value float64) bool {
	t, key := &s.sorted, int64(row)<<32|int64(col)
	if key <= t.last {
		return false
	}
	if n := len(t.values); n == cap(t.values) {
		// Most disorder shows at once, so the full size is not taken before then.
		const trial = 1 << 12
		size := trial
		if n >= trial {
			size = max(4*n, s.expected)
		}
		size = min(size, s.log.limit())
		if size <= n {
			return false
		}
		t.indices, t.values = append(make([]int32, 0, size), t.indices...), append(make([]float64, 0, size), t.values...)
	}
	if key>>32 != t.last>>32 {
		t.rows = append(t.rows, rowStart{row, len(t.values)})
	}
	t.last, t.indices, t.values = key, append(t.indices, col), append(t.values, value)
	return true
}

// endSorted moves the entries so far into the log.
func (s *Sparse) endSorted() {
	t := s.sorted
	if t.ended {
		return
	}
	s.sorted = sortedPrefix{ended: true}
	s.log.reserve(max(s.expected, len(t.values)))
	for at, value := range t.values {
		if len(t.rows) > 1 && t.rows[1].at == at {
			t.rows = t.rows[1:]
		}
		s.Add(t.rows[0].row, t.indices[at], value)
	}
}

// sortedGrid returns nil unless all the entries came in order, and lie where the layout wants them.
func (s *Sparse) sortedGrid(layout *Layout) *Grid {
	t := &s.sorted
	if t.ended || layout.RowOf != nil || t.last>>32 >= int64(layout.Rows) {
		return nil
	}
	for _, j := range t.indices {
		if uint(j-layout.ColBase) >= uint(layout.Cols) {
			return nil
		}
	}
	for k := 0; k < len(t.indices) && layout.ColBase != 0; k++ {
		t.indices[k] -= layout.ColBase
	}
	starts, next := make([]int, layout.Rows+1), 0
	for _, start := range append(t.rows, rowStart{int32(layout.Rows), len(t.values)}) {
		for ; next <= int(start.row); next++ {
			starts[next] = start.at
		}
	}
	whole := &blocks.Block{Rows: layout.Rows, Cols: layout.Cols, Starts: starts, Indices: t.indices, Values: t.values}
	return FromBlock(s.log.config, whole)
}
