package graph

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	"github.com/blockstep/blockstep/internal/numeric/topk"
)

const (
	// The most of another worker's rows that are held at once.
	batchRows, batchEntries = 4096, 1 << 22
	// SearchBytes is the most memory that a batch and its transpose take on each worker.
	SearchBytes = 2 * 12 * batchEntries
)

// A search finds the nearest neighbours of one worker's rows.
//
// Inner products give every distance quickly, but lose digits where rows are
// close. They only rule rows out, with their rounding allowed for; the others
// are measured directly. So duplicates are at distance zero, and the lists
// depend on neither the batches nor the kernel level.
type search struct {
	cosine   bool
	group    *collective.Group
	level    kernel.Level
	own      *blocks.Block
	squares  []float64   // of the own rows' norms
	rounding float64     // bounds a distance's error, relative to the two squared norms
	nearest  []topk.List // for each own row, scored by minus the squared distance
	scratch  []searchScratch
}

type searchScratch struct {
	rows, products kernel.Strip
	dots           kernel.Mat
	bounds         topk.List
}

// Search fills the lists from the rows of features, and scales those rows in
// place for a cosine graph. Ties go to the lower index. It is collective.
func (l *Lists) Search(level kernel.Level, features *dist.Shard) {
	g, own := features.Axis.Group(), features.Block
	s := &search{cosine: l.cosine, group: g, level: level, own: own, rounding: float64(own.Cols+8) * 0x1p-51}
	farthest := math.Inf(1)
	if l.cosine {
		scaleRows(own)
		farthest = 2 - 4*s.rounding // a right angle, less what rounding can hide
	}
	s.squares = s.squaredNorms(own)
	for range own.Rows {
		empty := slices.Repeat(topk.List{{Score: -farthest, Index: none}}, l.width)
		s.nearest = append(s.nearest, slices.Clip(empty))
	}
	for range g.Threads() {
		rows := min(features.Axis.Len(), batchRows)
		work := searchScratch{dots: kernel.NewMat(kernel.StripRows, rows), bounds: make(topk.List, l.width)}
		if !own.Sparse() {
			work.rows, work.products = kernel.NewStrip(own.Cols), kernel.NewStrip(rows)
		}
		s.scratch = append(s.scratch, work)
	}
	for owner := range g.Size() {
		for lo, hi := features.Axis.OwnedBy(owner); lo < hi; {
			batch := nextBatch(g, owner, own, lo)
			s.compare(batch)
			lo += batch.Rows
		}
	}
	for i, list := range s.nearest {
		list.Sort()
		index, distance := l.of(own.First + i)
		for k, item := range list {
			index[k], distance[k] = item.Index, -item.Score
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
	if s.cosine {
		return slices.Repeat([]float64{1}, b.Rows) // which puts an empty row at right angles to all
	}
	squares := make([]float64, b.Rows)
	for i := range squares {
		_, values := b.Row(i)
		squares[i] = s.level.Dot(values, values)
	}
	return squares
}

// nextBatch gives every worker some of the owner's rows, from global index first on.
func nextBatch(g *collective.Group, owner int, own *blocks.Block, first int) *blocks.Block {
	mine := &blocks.Block{}
	if g.Rank() == owner {
		lo := first - own.First
		hi, most := lo, min(lo+batchRows, own.Rows)
		for entries := 0; hi < most && entries < batchEntries; hi++ {
			_, values := own.Row(hi)
			entries += len(values)
		}
		mine = own.Slice(lo, hi)
	}
	rows := []int{mine.Rows}
	collective.Broadcast(g, owner, rows)
	batch := &blocks.Block{First: first, Rows: rows[0], Cols: own.Cols, Values: collective.Join(g, mine.Values)}
	if own.Sparse() {
		batch.Starts, batch.Indices = collective.Join(g, mine.Starts), collective.Join(g, mine.Indices)
	}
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
		lo, hi := k*height, min((k+1)*height, s.own.Rows)
		dots := work.dots.Slice(0, hi-lo).Columns(0, batch.Rows)
		if !batch.Sparse() {
			work.rows.Load(asMat(s.own).Slice(lo, hi))
			s.level.StripMulT(work.products, work.rows, asMat(batch))
			work.products.Store(dots)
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

func asMat(b *blocks.Block) kernel.Mat {
	return kernel.Mat{Rows: b.Rows, Cols: b.Cols, Stride: b.Cols, Data: b.Values}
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
	list, square := s.nearest[i], s.squares[i]

	// The list will end no farther away than the least upper bounds do.
	copy(work.bounds, list)
	reach := -list.Bar()
	for j, dot := range dots {
		if upper := (square+squares[j])*(1+s.rounding) - 2*dot; upper < reach && j != self {
			work.bounds.Offer(topk.Item{Score: -upper})
			reach = -work.bounds.Bar()
		}
	}
	for j, dot := range dots {
		lower := (square+squares[j])*(1-s.rounding) - 2*dot
		if lower <= reach && max(lower, 0) < -list.Bar() && j != self {
			list.Offer(topk.Item{Score: -squaredDistance(s.own, i, batch, j), Index: int32(batch.First + j)})
		}
	}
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
