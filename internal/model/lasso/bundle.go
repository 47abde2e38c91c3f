package lasso

import (
	"slices"

	"github.com/blockstep/blockstep/internal/numeric/dense"
)

// lanes is the number of columns in a bundle.
const lanes = 4

// bundles hold sparse columns for products with all of them at once. Columns of
// nearly one length go side by side, padded with zeros, and the bundles go by
// length. So a short column costs neither a call nor a mispredicted branch.
type bundles struct {
	heads   []bundle
	entries []abreast
	order   []int32 // scratch
}

// A bundle names its columns, and says where its entries end.
type bundle struct {
	cols [lanes]int32
	end  int
}

// abreast is one entry of each column of a bundle.
type abreast struct {
	rows   [lanes]int32
	values [lanes]float64
}

// fill copies the columns, keeping the memory of those that it held.
func (b *bundles) fill(cols []column) {
	b.sort(cols)
	b.heads = b.heads[:0]
	end := 0
	for some := range slices.Chunk(b.order, lanes) {
		end += len(cols[some[0]].rows)
		b.heads = append(b.heads, bundle{end: end})
		copy(b.heads[len(b.heads)-1].cols[:], some)
	}
	b.entries = dense.Resize(b.entries, end)
	start := 0
	for at, head := range b.heads {
		run := b.entries[start:head.end]
		for lane, k := range head.cols {
			var c column
			if lanes*at+lane < len(b.order) {
				c = cols[k]
			}
			for e, i := range c.rows {
				run[e].rows[lane], run[e].values[lane] = i, c.values[e]
			}
			for e := len(c.rows); e < len(run); e++ {
				run[e].rows[lane], run[e].values[lane] = run[e].rows[0], 0
			}
		}
		start = head.end
	}
}

// sort sets order to the columns that have entries, the longest first, by counting.
func (b *bundles) sort(cols []column) {
	longest := 0
	for k := range cols {
		longest = max(longest, len(cols[k].rows))
	}
	next := make([]int32, longest+2)
	for k := range cols {
		next[longest-len(cols[k].rows)+1]++
	}
	for at := range longest {
		next[at+1] += next[at]
	}
	stored := next[longest]
	b.order = dense.Resize(b.order, len(cols))
	for k := range cols {
		at := &next[longest-len(cols[k].rows)]
		b.order[*at] = int32(k)
		*at++
	}
	b.order = b.order[:stored]
}

// addTo adds x[k] times each column k to v.
func (b *bundles) addTo(v, x []float64) {
	start := 0
	for at := range b.heads {
		head := &b.heads[at]
		x0, x1, x2, x3 := x[head.cols[0]], x[head.cols[1]], x[head.cols[2]], x[head.cols[3]]
		run := b.entries[start:head.end]
		for k := range run {
			e := &run[k]
			v[e.rows[0]] += x0 * e.values[0]
			v[e.rows[1]] += x1 * e.values[1]
			v[e.rows[2]] += x2 * e.values[2]
			v[e.rows[3]] += x3 * e.values[3]
		}
		start = head.end
	}
}

// addDots adds each column k's inner product with v to dots[k].
func (b *bundles) addDots(dots, v []float64) {
	start := 0
	for at := range b.heads {
		head := &b.heads[at]
		var s0, s1, s2, s3 float64
		run := b.entries[start:head.end]
		for k := range run {
			e := &run[k]
			s0 += v[e.rows[0]] * e.values[0]
			s1 += v[e.rows[1]] * e.values[1]
			s2 += v[e.rows[2]] * e.values[2]
			s3 += v[e.rows[3]] * e.values[3]
		}
		dots[head.cols[0]] += s0
		dots[head.cols[1]] += s1
		dots[head.cols[2]] += s2
		dots[head.cols[3]] += s3
		start = head.end
	}
}
