package spool

import (
	"math"
	"slices"

	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// A bandSorter orders a band's entries by row, then by column, and merges duplicates.
type bandSorter struct {
	rule    pb.DuplicateRule
	next    []int // each row's next free place, and at last its end
	indices []int32
	values  []float64
	keys    []uint64
	spare   []float64
}

// reset prepares for rows that end at these positions of the log, and begin at from.
func (b *bandSorter) reset(ends []int, from int) {
	b.next = b.next[:0]
	size := 0
	for _, end := range ends {
		b.next, size = append(b.next, size), end-from
	}
	if size > cap(b.values) {
		b.indices, b.values = make([]int32, size), make([]float64, size)
	}
	b.indices, b.values = b.indices[:size], b.values[:size]
}

func (b *bandSorter) scatter(entries []Entry, layout *Layout, firstRow int) {
	for _, e := range entries {
		e = layout.place(e)
		at := &b.next[int(e.Row)-firstRow]
		b.indices[*at], b.values[*at] = e.Col, e.Value
		*at++
	}
}

// merge returns the band's final entries, and sets starts[1:] to follow on from starts[0].
func (b *bandSorter) merge(starts []int) ([]int32, []float64) {
	from, kept := 0, 0
	for i, to := range b.next {
		n := b.mergeRow(b.indices[from:to], b.values[from:to])
		if kept != from {
			copy(b.indices[kept:], b.indices[from:from+n])
			copy(b.values[kept:], b.values[from:from+n])
		}
		from, kept = to, kept+n
		starts[i+1] = starts[0] + kept
	}
	return b.indices[:kept], b.values[:kept]
}

// mergeRow works in place, and returns the number of entries left.
func (b *bandSorter) mergeRow(indices []int32, values []float64) int {
	rising := 1
	for rising < len(indices) && indices[rising-1] < indices[rising] {
		rising++
	}
	if rising >= len(indices) {
		return len(indices)
	}
	b.keys, b.spare = b.keys[:0], b.spare[:0]
	for k, j := range indices {
		b.keys = append(b.keys, uint64(j)<<33|uint64(k))
	}
	slices.Sort(b.keys)
	for _, key := range b.keys {
		b.spare = append(b.spare, values[key&(1<<33-1)])
	}
	kept := 0
	for from, to := 0, 1; from < len(b.keys); from, to, kept = to, to+1, kept+1 {
		for to < len(b.keys) && b.keys[to]>>33 == b.keys[from]>>33 {
			to++
		}
		indices[kept], values[kept] = int32(b.keys[from]>>33), b.spare[from]
		if to > from+1 {
			values[kept] = combine(b.spare[from:to], b.rule)
		}
	}
	return kept
}

// combine merges the values of one cell. A mean passes over missing values; a sum with one is missing.
func combine(values []float64, rule pb.DuplicateRule) float64 {
	slices.Sort(values) // the order of the file must not reach the last bit; NaN comes first
	mean := rule == pb.DuplicateRule_DUPLICATE_RULE_MEAN
	for mean && len(values) > 1 && math.IsNaN(values[0]) {
		values = values[1:]
	}
	sum := 0.0
	for _, value := range values {
		if math.IsInf(value, 0) {
			return value // to be refused, not cancelled into a missing value
		}
		sum += value
	}
	if mean {
		return sum / float64(len(values))
	}
	return sum
}
