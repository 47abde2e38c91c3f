package lasso

import (
	"slices"

	"github.com/blockstep/blockstep/internal/numeric/dense"
)

// lanes is the number of columns in a slice.
const lanes = 4

// ellpack is the sliced ELLPACK format, for products with many sparse columns at once. Columns
// of nearly one length go side by side in a slice, padded with zeros, and the slices go by
// length. So a short column costs neither a call nor a mispredicted branch.
type ellpack struct {
	slices  []ellpackSlice
	entries []ellpackEntry
	order   []uint64 // scratch
}

type ellpackSlice struct {
	cols       [lanes]int32
	start, end int
}

// An ellpackEntry is one entry of each column of a slice.
type ellpackEntry struct {
	rows   [lanes]int32
	values [lanes]float64
}

// fill copies the columns, keeping the memory of those that it held.
func (m *ellpack) fill(cols []column) {
	m.order, m.slices = m.order[:0], m.slices[:0]
	for k := range cols {
		if length := uint32(len(cols[k].Indices)); length > 0 {
			m.order = append(m.order, uint64(^length)<<32|uint64(k)) // sorts the longest first
		}
	}
	slices.Sort(m.order)
	end := 0
	for keys := range slices.Chunk(m.order, lanes) {
		s := ellpackSlice{start: end}
		end += len(cols[int32(keys[0])].Indices)
		s.end = end
		for lane, key := range keys {
			s.cols[lane] = int32(key)
		}
		m.slices = append(m.slices, s)
	}
	m.entries = dense.Resize(m.entries, end)
	for at, s := range m.slices {
		run := m.entries[s.start:s.end]
		for lane, k := range s.cols {
			var c column
			if lanes*at+lane < len(m.order) {
				c = cols[k]
			}
			for e, i := range c.Indices {
				run[e].rows[lane], run[e].values[lane] = i, c.Values[e]
			}
			for e := len(c.Indices); e < len(run); e++ {
				run[e].rows[lane], run[e].values[lane] = run[e].rows[0], 0
			}
		}
	}
}

// addTo adds x[k] times each column k to v.
func (m *ellpack) addTo(v, x []float64) {
	for at := range m.slices {
		s := &m.slices[at]
		x0, x1, x2, x3 := x[s.cols[0]], x[s.cols[1]], x[s.cols[2]], x[s.cols[3]]
		run := m.entries[s.start:s.end]
		for k := range run {
			e := &run[k]
			v[e.rows[0]] += x0 * e.values[0]
			v[e.rows[1]] += x1 * e.values[1]
			v[e.rows[2]] += x2 * e.values[2]
			v[e.rows[3]] += x3 * e.values[3]
		}
	}
}

// addDots adds each column k's inner product with v to dots[k].
func (m *ellpack) addDots(dots, v []float64) {
	for at := range m.slices {
		s := &m.slices[at]
		var s0, s1, s2, s3 float64
		run := m.entries[s.start:s.end]
		for k := range run {
			e := &run[k]
			s0 += v[e.rows[0]] * e.values[0]
			s1 += v[e.rows[1]] * e.values[1]
			s2 += v[e.rows[2]] * e.values[2]
			s3 += v[e.rows[3]] * e.values[3]
		}
		dots[s.cols[0]] += s0
		dots[s.cols[1]] += s1
		dots[s.cols[2]] += s2
		dots[s.cols[3]] += s3
	}
}
