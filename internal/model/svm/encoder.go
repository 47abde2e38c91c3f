package svm

import (
	"slices"

	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

const (
	// sampleSize rows decide which columns are common.
	sampleSize = 256
	// A column that one row in commonEvery has is cheaper in vectors, zeros and all, than in lists.
	commonEvery = 20
	// Above this share of nonzeros among the common columns, the dense product beats the sparse one.
	denseShare = 0.35
	maxPlaces  = 1 << 20
	// Columns are centred well before their medians alone would reach the cancellationLimit.
	centreAbove = cancellationLimit / 64
)

// Rough costs, in units of one column of the dense product.
const (
	packedWork   = 3    // a nonzero of the sparse product
	rareWork     = 10   // a nonzero of a rare column
	functionWork = 25   // the exponential
	readingWork  = 100  // reading a kept value
	keepingWork  = 1600 // writing a value to memory that the process has not yet touched
)

// evenlySpaced returns up to count numbers below n.
func evenlySpaced(n, count int) []int32 {
	picks := make([]int32, min(n, count))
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
	kernel kernelFunc

	dense    bool // whether the common columns take the dense product
	complete bool // whether every column is common
	work     int  // of one kernel value

	// common rises. places has each column's position in it, or -1, for as many columns as a table can afford.
	common, places []int32
	// The common columns are mapped to (x - offset) factor, which takes 0 to origin.
	offset, factor, origin []float64
}

// newEncoder fits an encoder to a sample of rows. If the fit does not depend on the origin, it subtracts
// the median from columns that lie far from 0: inner products would otherwise cancel their digits away.
func newEncoder(f kernelFunc, sample []dist.Row, cols int) *encoder {
	n, total, s := len(sample), 0, f.scaling
	columns, common := map[int32][]float64{}, s.centred()
	for _, row := range sample {
		for col, value := range nonzeros(row) {
			columns[col] = append(columns[col], value)
			total++
			if len(columns[col]) == (n+commonEvery-1)/commonEvery {
				common = append(common, col)
			}
		}
	}
	slices.Sort(common)
	common = slices.Compact(common)

	e := &encoder{kernel: f, complete: len(common) == cols, common: common}
	e.places = slices.Repeat([]int32{-1}, min(cols, maxPlaces))
	filled := 0
	for at, col := range common {
		offset, factor := 0.0, 1.0
		if s != nil {
			offset, factor = s.offset[col], s.factor[col]
		} else if m := median(columns[col], n); f.shiftable()*m*m*float64(len(common)) > centreAbove {
			offset = m
		}
		if col < maxPlaces {
			e.places[col] = int32(at)
		}
		e.offset, e.factor = append(e.offset, offset), append(e.factor, factor)
		e.origin = append(e.origin, -offset*factor)
		filled += len(columns[col])
	}
	e.dense = float64(filled) >= denseShare*float64(len(common)*n)
	products := packedWork * filled
	if e.dense {
		products = len(common) * n
	}
	e.work = functionWork + (products+rareWork*(total-filled))/max(1, n)
	return e
}

// median returns that of n values, of which all but the listed ones are 0.
func median(nonzero []float64, n int) float64 {
	if 2*len(nonzero) <= n {
		return 0
	}
	values := append(make([]float64, n-len(nonzero), n), nonzero...)
	slices.Sort(values)
	return values[n/2]
}

// offsets yields the columns from which the encoder subtracts something, and what.
func (e *encoder) offsets(yield func(col int32, offset float64) bool) {
	for at, offset := range e.offset {
		if offset != 0 && !yield(e.common[at], offset) {
			return
		}
	}
}

// tiles encodes the members of each class.
func (e *encoder) tiles(g *collective.Group, rows []dist.Row, members [][]int32) [][]*classTile {
	tiles := make([][]*classTile, len(members))
	for class := range members {
		for part := range slices.Chunk(members[class], cutTiles(len(members[class]))) {
			tiles[class] = append(tiles[class], &classTile{class: class, page: len(tiles[class]), members: part})
		}
	}
	all, batches := slices.Concat(tiles...), make([]batch, g.Threads())
	g.Parallel(len(all), func(thread, k int) {
		e.encode(&batches[thread], pick(rows, all[k].members))
		all[k].set(&batches[thread])
	})
	return tiles
}

// encode fills b with the rows.
func (e *encoder) encode(b *batch, rows []dist.Row) {
	b.reset(len(rows), len(e.origin), e.dense)
	b.rows = rows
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
		norm := e.kernel.level.AddSquares(0, common)
		for _, value := range b.rare.Values[b.rare.Starts[i]:] {
			norm += value * value
		}
		b.norms, b.rare.Starts = append(b.norms, norm), append(b.rare.Starts, len(b.rare.Values))
	}
}

func (e *encoder) place(col int32) (at int, common bool) {
	if int(col) < len(e.places) {
		return int(e.places[col]), e.places[col] >= 0
	}
	return slices.BinarySearch(e.common, col)
}

func (e *encoder) split(common []float64, rare *kernel.CSR, row dist.Row) {
	if row.Indices == nil && len(row.Values) == len(common) && e.complete {
		for at, value := range row.Values {
			common[at] = (value - e.offset[at]) * e.factor[at]
		}
		return
	}
	copy(common, e.origin)
	for k, value := range row.Values { // as nonzeros, without a call for each value
		if value == 0 {
			continue
		}
		col := columnAt(row, k)
		if at, ok := e.place(col); ok {
			common[at] = (value - e.offset[at]) * e.factor[at]
		} else {
			push(rare, col, value*e.kernel.scaling.factorOf(col))
		}
	}
}
