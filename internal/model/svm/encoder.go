package svm

import (
	"cmp"
	"math"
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
	kernel  kernelFunc
	scaling *scaling // may be nil

	dense    bool // whether the common columns take the dense product
	complete bool // whether every column is common
	work     int  // of one kernel value

	// common rises. places has each column's position in it, or -1, for as many columns as a table can afford.
	common, places []int32
	// The common columns are mapped to (x - offset) factor, which takes 0 to origin.
	offset, factor, origin []float64
}

// newEncoder fits an encoder to a sample of rows. For the RBF kernel it moves columns that lie
// far from 0 towards it: |x|^2 + |z|^2 - 2 x'z would otherwise cancel their digits away.
func newEncoder(f kernelFunc, sample []dist.Row, cols int, s *scaling) *encoder {
	n, total := len(sample), 0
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

	e := &encoder{kernel: f, scaling: s, complete: len(common) == cols, common: common}
	e.places = slices.Repeat([]int32{-1}, min(cols, maxPlaces))
	filled, bySize := 0, func(a, b float64) int { return cmp.Compare(math.Abs(a), math.Abs(b)) }
	for at, col := range common {
		offset, factor := 0.0, 1.0
		if s != nil {
			offset, factor = s.offset[col], s.factor[col]
		} else if f.kind == rbf && len(columns[col]) == n {
			offset = slices.MinFunc(columns[col], bySize)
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
	for col, value := range nonzeros(row) {
		if at, ok := e.place(col); ok {
			common[at] = (value - e.offset[at]) * e.factor[at]
		} else if e.scaling == nil {
			push(rare, col, value)
		} else if int(col) < len(e.scaling.factor) {
			push(rare, col, value*e.scaling.factor[col])
		}
	}
}
