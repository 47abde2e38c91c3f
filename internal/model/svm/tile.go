package svm

import (
	"math"
	"math/bits"
	"slices"

	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/numeric/dense"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

const (
	// tileSize is a multiple of the products' strips, and no power of two, at which
	// a tile's rows would all compete for the same lines of the processor's cache.
	tileSize = 480
	// sliceRows rows against one tile stay in the level 2 cache from the product to their use.
	sliceRows = 96
	// lookupsAtOnce buckets are fetched before any is used, so that their cache misses overlap.
	lookupsAtOnce = 128
)

// A tile is up to tileSize encoded rows, stored by column: the right side of a product.
type tile struct {
	common      kernel.Mat
	rows        []dist.Row
	norms       []float64
	largestNorm float64
	memory      []float64

	// The entries of rare columns, in buckets by a hash of the column: bucket h is starts[h] to starts[h+1]-1.
	shift   uint8
	starts  []int32
	entries []entry
}

// A classTile holds rows of one class.
type classTile struct {
	tile
	class   int
	page    int     // its place among the tiles of its class
	members []int32 // the positions of its rows
}

type entry struct {
	row, col int32
	value    float64
}

func (t *tile) size() int { return len(t.norms) }

// hash is Fibonacci hashing.
func (t *tile) hash(col int32) int { return int(uint64(col) * 0x9e3779b97f4a7c15 >> (t.shift & 63)) }

// set makes the tile a copy of a batch.
func (t *tile) set(b *batch) {
	t.common, t.norms = reshape(&t.memory, b.common.Cols, b.size()), append(t.norms[:0], b.norms...)
	t.rows, t.largestNorm = b.rows, slices.Max(b.norms)
	clear(t.common.Data)
	if b.dense {
		kernel.Transpose(t.common, b.common)
	} else {
		for i := range b.size() {
			places, values := b.packedRow(i)
			for at, place := range places {
				t.common.Row(int(place))[i] = values[at]
			}
		}
	}

	width := max(1, bits.Len(uint(3*len(b.rare.Indices)/2)))
	t.shift = uint8(64 - width)
	// Counting two places ahead lets one array serve as cursors, then as starts.
	t.starts = dense.Resize(t.starts, 1<<width+2)
	clear(t.starts)
	for _, col := range b.rare.Indices {
		t.starts[t.hash(col)+2]++
	}
	for h := 1; h < len(t.starts); h++ {
		t.starts[h] += t.starts[h-1]
	}
	t.entries = dense.Resize(t.entries, len(b.rare.Indices))
	for i := range b.size() {
		for at := b.rare.Starts[i]; at < b.rare.Starts[i+1]; at++ {
			col := b.rare.Indices[at]
			cursor := &t.starts[t.hash(col)+1]
			t.entries[*cursor] = entry{int32(i), col, b.rare.Values[at]}
			*cursor++
		}
	}
}

// products sets row i of dst to the inner products of the batch's row first+i with the tile's rows.
//
// Each sum runs over the common columns in order and then over the rare ones in
// order, and a zero term changes nothing. So its bits depend on its two rows
// alone: not on their batch, their tile, or which of them is on which side.
func (t *tile) products(level kernel.Level, dst kernel.Mat, b *batch, first int) {
	if b.dense {
		level.Mul(dst, b.common.Slice(first, first+dst.Rows), t.common)
	} else {
		level.SparseMul(dst, b.packed.Slice(first, first+dst.Rows), t.common)
	}
	if len(t.entries) == 0 {
		return
	}
	var found [lookupsAtOnce]bucket
	for i := range dst.Rows {
		for at, end := b.rare.Starts[first+i], b.rare.Starts[first+i+1]; at < end; at += lookupsAtOnce {
			part := min(at+lookupsAtOnce, end)
			t.addRare(dst.Row(i), b.rare.Indices[at:part], b.rare.Values[at:part], &found)
		}
	}
}

// A bucket is the entries that may share a column with a row's entry number at.
type bucket struct{ at, start, end int32 }

// addRare adds the products of some rare entries of a row. Whether a bucket is
// empty and whether an entry matches are coin tosses, so it branches on neither.
func (t *tile) addRare(out []float64, cols []int32, values []float64, found *[lookupsAtOnce]bucket) {
	count := 0
	for at, col := range cols {
		h := t.hash(col)
		start, end := t.starts[h], t.starts[h+1]
		found[count] = bucket{int32(at), start, end}
		count += int(uint32(start-end) >> 31)
	}
	for _, b := range found[:count] {
		col, value := cols[b.at], math.Float64bits(values[b.at])
		for _, e := range t.entries[b.start:b.end] {
			differs := uint64(uint32(e.col ^ col))
			out[e.row] += math.Float64frombits(value&uint64(int64(differs-1)>>63)) * e.value
		}
	}
}

// cutTiles divides n rows evenly into the fewest tiles, in whole vectors.
func cutTiles(n int) (size int) {
	count := max(1, (n+tileSize-1)/tileSize)
	return max(1, kernel.Pad((n+count-1)/count))
}
