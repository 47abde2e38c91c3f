package graph

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// The most of another worker's rows that are held at once.
const (
	batchRows    = 4096
	batchEntries = 1 << 22
)

// SearchBytes is the most memory that a batch and its transpose take on each worker.
const SearchBytes = 2 * 12 * batchEntries

// A search finds the nearest neighbours of one worker's rows.
//
// Inner products give every distance quickly, but lose digits where rows are
// close. They only rule rows out, with their rounding allowed for; the others
// are measured directly. So duplicates are at distance zero, and the lists
// depend on neither the batches nor the kernel level.
type search struct {
	lists    *Lists
	group    *collective.Group
	level    kernel.Level
	own      *blocks.Block
	squares  []float64 // of the own rows' norms
	rounding float64   // bounds a distance's error, relative to the two squared norms
	scratch  []searchScratch
}

type searchScratch struct {
	rows, products kernel.Strip
	dots           kernel.Mat
	bounds         []float64
}

// Search fills the lists from the rows of features, and scales those rows in
// place for a cosine graph. Ties go to the lower index. It is collective.
func (l *Lists) Search(level kernel.Level, features *dist.Shard) {
	g, own := features.Axis.Group(), features.Block
	s := &search{lists: l, group: g, level: level, own: own, rounding: float64(own.Cols+8) * 0x1p-51}
	farthest := math.Inf(1)
	if l.cosine {
		scaleRows(own)
		farthest = 2 - 4*s.rounding // a right angle, less what rounding can hide
	}
	s.squares = s.squaredNorms(own)
	for at := own.First * l.width; at < (own.First+own.Rows)*l.width; at++ {
		l.index[at], l.distance[at] = none, farthest
	}
	s.scratch = make([]searchScratch, g.Threads())
	for owner := range g.Size() {
		for lo, hi := features.Axis.OwnedBy(owner); lo < hi; {
			batch := nextBatch(g, owner, own, lo)
			s.compare(batch)
			lo += batch.Rows
		}
	}
	l.share(features.Axis)
}

func scaleRows(b *blocks.Block) {
	for i := range b.Rows {
		_, values := b.Row(i)
		if norm := floats.Norm(values, 2); norm > 0 {
			for k := range values {
				values[k] /= norm
			}
		}
	}
}

func (s *search) squaredNorms(b *blocks.Block) []float64 {
	squares := make([]float64, b.Rows)
	for i := range squares {
		// Counting an empty row as a unit vector puts it at right angles to all.
		if squares[i] = 1; !s.lists.cosine {
			_, values := b.Row(i)
			squares[i] = s.level.Dot(values, values)
		}
	}
	return squares
}

// nextBatch gives every worker some of the owner's rows, from global index first on.
func nextBatch(g *collective.Group, owner int, own *blocks.Block, first int) *blocks.Block {
	var batch *blocks.Block
	var size [2]int // rows and entries
	if g.Rank() == owner {
		lo := first - own.First
		for ; lo+size[0] < own.Rows && size[0] < batchRows && size[1] < batchEntries; size[0]++ {
			_, values := own.Row(lo + size[0])
			size[1] += len(values)
		}
		batch = own.Slice(lo, lo+size[0])
	}
	collective.Broadcast(g, owner, size[:])
	if g.Rank() != owner {
		batch = &blocks.Block{First: first, Rows: size[0], Cols: own.Cols, Values: make([]float64, size[1])}
		if own.Sparse() {
			batch.Starts, batch.Indices = make([]int, size[0]+1), make([]int32, size[1])
		}
	}
	collective.Broadcast(g, owner, batch.Starts)
	collective.Broadcast(g, owner, batch.Indices)
	collective.Broadcast(g, owner, batch.Values)
	return batch
}

// compare offers a batch to the list of every own row.
func (s *search) compare(batch *blocks.Block) {
	const height = kernel.StripRows
	squares := s.squaredNorms(batch)
	var byColumn *blocks.Block
	if batch.Sparse() {
		byColumn = batch.Transpose()
	}
	s.group.Parallel((s.own.Rows+height-1)/height, func(thread, k int) {
		work := &s.scratch[thread]
		if work.dots.Cols < batch.Rows {
			work.dots, work.products = kernel.NewMat(height, batch.Rows), kernel.NewStrip(batch.Rows)
		}
		lo, hi := k*height, min((k+1)*height, s.own.Rows)
		dots := work.dots.Slice(0, hi-lo).Columns(0, batch.Rows)
		if !batch.Sparse() {
			s.denseDots(work, dots, s.own.Slice(lo, hi), batch)
		}
		for i := lo; i < hi; i++ {
			row := dots.Row(i - lo)
			if batch.Sparse() {
				row = dots.Row(0) // which stays in cache
				s.sparseDots(row, i, byColumn)
			}
			s.offer(work, i, batch, squares, row)
		}
	})
}

func (s *search) denseDots(work *searchScratch, dots kernel.Mat, rows, batch *blocks.Block) {
	asMat := func(b *blocks.Block) kernel.Mat {
		return kernel.Mat{Rows: b.Rows, Cols: b.Cols, Stride: b.Cols, Data: b.Values}
	}
	if work.rows == nil {
		work.rows = kernel.NewStrip(rows.Cols)
	}
	work.rows.Load(asMat(rows))
	s.level.StripMulT(work.products, work.rows, asMat(batch))
	work.products.Store(dots)
}

func (s *search) sparseDots(dots []float64, i int, byColumn *blocks.Block) {
	clear(dots)
	columns, values := s.own.Row(i)
	for k, column := range columns {
		rows, others := byColumn.Row(int(column))
		value, others := values[k], others[:len(rows)]
		for at, j := range rows {
			dots[j] += value * others[at]
		}
	}
}

// offer puts the batch's rows that belong there on own row i's list. Batches come in order of index.
func (s *search) offer(work *searchScratch, i int, batch *blocks.Block, squares, dots []float64) {
	self := s.own.First + i - batch.First
	index, distance := s.lists.of(s.own.First + i)
	last, square := len(distance)-1, s.squares[i]

	// The list will end no farther away than the least upper bounds do.
	bounds := append(work.bounds[:0], distance...)
	work.bounds = bounds
	for j, dot := range dots {
		if upper := (square+squares[j])*(1+s.rounding) - 2*dot; upper < bounds[last] && j != self {
			insert(bounds, place(bounds, upper), upper)
		}
	}
	for j, dot := range dots {
		lower := (square+squares[j])*(1-s.rounding) - 2*dot
		if lower > bounds[last] || max(lower, 0) >= distance[last] || j == self {
			continue
		}
		if d := squaredDistance(s.own, i, batch, j); d < distance[last] {
			at := place(distance, d)
			insert(distance, at, d)
			insert(index, at, int32(batch.First+j))
		}
	}
}

// place returns where a value that is below the last of a sorted list goes: after its equals.
func place(sorted []float64, value float64) int {
	return slices.IndexFunc(sorted, func(other float64) bool { return other > value })
}

// insert drops the list's last element to make room.
func insert[T any](list []T, at int, value T) {
	copy(list[at+1:], list[at:])
	list[at] = value
}

func squaredDistance(a *blocks.Block, i int, b *blocks.Block, j int) (sum float64) {
	if a.Sparse() {
		union(a, i, b, j, func(_ int32, x, y float64) { sum += (x - y) * (x - y) })
		return sum
	}
	_, x := a.Row(i)
	_, y := b.Row(j)
	for k := range x {
		sum += (x[k] - y[k]) * (x[k] - y[k])
	}
	return sum
}
