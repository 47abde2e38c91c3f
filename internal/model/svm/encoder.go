package svm

import (
	"math"
	"slices"

	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

const (
	// sampleSize rows decide which columns are common.
	sampleSize = 256
	// A column that one row in commonEvery has is cheaper in vectors, zeros and all, than in lists.
	commonEvery = 20
	// Above this share of nonzeros among the common columns, the dense product beats the sparse one.
	denseShare = 0.35
)

// Rough costs, in units of one column of the dense product.
const (
	packedWork   = 3    // a nonzero of the sparse product
	rareWork     = 10   // a nonzero of a rare column
	functionWork = 25   // the exponential
	readingWork  = 100  // reading a kept value
	keepingWork  = 1600 // writing a value to memory that the process has not yet touched
)

// sampleOf returns evenly spaced numbers below n.
func sampleOf(n int) []int32 {
	picks := make([]int32, min(n, sampleSize))
	for k := range picks {
		picks[k] = int32(k * n / len(picks))
	}
	return picks
}

// An encoder puts rows in the form that kernel values are computed from. It
// splits the columns in two: the common ones go through the vector products, and
// the rare ones through lists by column, so the width of the data costs nothing.
//
// The split follows from the values of a fixed sample of rows. It is therefore
// the same on every worker, and for dense and sparse storage.
type encoder struct {
	level   kernel.Level
	scaling *scaling // may be nil
	dense   bool     // whether the common columns take the dense product

	complete bool // whether every column is common
	work     int  // of one kernel value

	table columnTable
	place []int32 // by slot of table: the column's position among the common ones, or -1
	// The common columns are mapped to (x - offset) factor, which takes 0 to origin.
	offset, factor, origin []float64
}

// newEncoder fits an encoder to a sample of rows. With recentre, which only a
// kernel of distances allows, it moves columns that lie far from 0 towards it:
// |x|^2 + |z|^2 - 2 x'z would otherwise cancel their digits away.
func newEncoder(level kernel.Level, sample []vector, cols int, s *scaling, recentre bool) *encoder {
	var seen columnTable
	slots := seen.reset(min(entries(sample), cols))
	counts, nearest := make([]int, slots), make([]float64, slots)
	var common []int32
	for _, row := range sample {
		for col, value := range row.nonzeros {
			slot := seen.add(col)
			if counts[slot]++; counts[slot] == (len(sample)+commonEvery-1)/commonEvery {
				common = append(common, col)
			}
			if counts[slot] == 1 || math.Abs(value) < math.Abs(nearest[slot]) {
				nearest[slot] = value
			}
		}
	}
	common = append(common, s.centred()...)
	slices.Sort(common)
	common = slices.Compact(common)

	e := &encoder{level: level, scaling: s, complete: len(common) == cols}
	e.place = slices.Repeat([]int32{-1}, e.table.reset(4*len(common)))
	filled, nonzeros := 0, 0
	for _, count := range counts {
		nonzeros += count
	}
	for at, col := range common {
		slot, offset, factor := seen.find(col), 0.0, 1.0
		if s != nil {
			offset, factor = s.offset[col], s.factor[col]
		} else if recentre && counts[slot] == len(sample) {
			offset = nearest[slot]
		}
		e.place[e.table.add(col)] = int32(at)
		e.offset, e.factor, e.origin = append(e.offset, offset), append(e.factor, factor), append(e.origin, -offset*factor)
		filled += counts[slot]
	}
	e.dense = float64(filled) >= denseShare*float64(len(common)*len(sample))
	if e.work = len(common) * len(sample); !e.dense {
		e.work = packedWork * filled
	}
	e.work = functionWork + (e.work+rareWork*(nonzeros-filled))/max(1, len(sample))
	return e
}

// encode fills b with the rows.
func (e *encoder) encode(b *batch, rows []vector) {
	b.reset(len(rows), len(e.origin), e.dense)
	for i, row := range rows {
		common := b.common.Row(min(i, b.common.Rows-1))
		e.split(common, &b.rare, row)
		if !e.dense {
			for at, value := range common {
				if value != 0 {
					push(&b.packed, int32(at), value)
				}
			}
			common = b.packed.Values[b.packed.Starts[i]:]
			b.packed.Starts = append(b.packed.Starts, len(b.packed.Values))
		}
		// The norm is summed as tile.products sums, so that equal rows are at distance 0.
		norm := e.level.AddSquares(0, common)
		for _, value := range b.rare.Values[b.rare.Starts[i]:] {
			norm += value * value
		}
		b.norms, b.rare.Starts = append(b.norms, norm), append(b.rare.Starts, len(b.rare.Values))
	}
}

func (e *encoder) split(common []float64, rare *kernel.CSR, row vector) {
	if row.indices == nil && len(row.values) == len(common) && e.complete {
		for at, value := range row.values {
			common[at] = (value - e.offset[at]) * e.factor[at]
		}
		return
	}
	copy(common, e.origin)
	for col, value := range row.nonzeros {
		if at := e.place[e.table.find(col)]; at >= 0 {
			common[at] = (value - e.offset[at]) * e.factor[at]
		} else if e.scaling == nil {
			push(rare, col, value)
		} else if int(col) < len(e.scaling.factor) {
			push(rare, col, value*e.scaling.factor[col])
		}
	}
}
