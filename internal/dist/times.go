package dist

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// quantized is what a tile needs for its products. By Cauchy and Schwarz, the terms of line i times
// column k add up to less than s_i t_k, the powers of two above their norms. That sets their quantum.
type quantized struct {
	starts   []float64 // 3 s_i, by local line
	partials kernel.Mat
}

// Fix follows the last change to the entries and comes before the first product. A tile's entries
// may change in their last bit. It returns the squared norm of each local line, and is collective.
func (s *Side) Fix() (squares []float64) {
	if !s.tile {
		return s.squares()
	}
	s.Axis.Group().Parallel(len(s.Slabs), func(_, k int) { kernel.MakeOdd(s.Slabs[k].Values) })
	squares = s.squares()
	s.starts = make([]float64, len(squares))
	for i, square := range squares {
		s.starts[i] = 3 * kernel.PowerAbove(math.Sqrt(square))
	}
	return squares
}

// A Product sets dst to some owned rows of a product, on any thread. It holds until its
// factor changes, or the side takes another product.
type Product func(dst kernel.Mat, rows collective.Span)

// Times returns the product with a shared panel on Reads, whose columns' squared norms
// a tile needs. Rows that need nothing from others are computed when they are asked for, so that
// they are used while in cache. It is collective.
func (s *Side) Times(l kernel.Level, b *collective.Panel, squares []float64) Product {
	if s.Whole != nil {
		return func(dst kernel.Mat, rows collective.Span) { MulBlock(l, dst, s.Whole, rows, b.Mat) }
	}
	if !s.tile {
		return s.timesByBlock(l, b)
	}
	powers := kernel.NewMat(1, b.Cols())
	for k, square := range squares {
		powers.Data[k] = kernel.PowerAbove(math.Sqrt(square))
	}
	if s.Lines.Alone() && len(s.Slabs) == 1 {
		return func(dst kernel.Mat, rows collective.Span) {
			rows = s.Lines.Local(rows)
			s.multiply(l, dst, rows.Lo, b.Mat, powers)
		}
	}
	s.resizePartials(b.Cols())
	multiply := func(_, lo, hi int) { s.multiply(l, s.partials.Slice(lo, hi), lo, b.Mat, powers) }
	s.Lines.Reduce(s.partials, s.runs, multiply, floats.Add)
	return s.copyPartials
}

func (s *Side) timesByBlock(l kernel.Level, b *collective.Panel) Product {
	s.resizePartials(b.Cols())
	s.SumByLine(s.partials.Slice(s.Lines.Own()), func(_ int, p Piece, out kernel.Mat) {
		if s.Sparse() {
			l.SparseMul(out, p.CSR, Rows(b, p.Across))
		} else {
			l.Mul(out, p.dense(), Rows(b, p.Across))
		}
	})
	return s.copyPartials
}

func (s *Side) resizePartials(cols int) {
	if s.partials.Cols != cols {
		s.partials = kernel.NewMat(s.Lines.Len(), cols)
	}
}

func (s *Side) copyPartials(dst kernel.Mat, rows collective.Span) {
	rows = s.Lines.Local(rows)
	copy(dst.Data, s.partials.Slice(rows.Lo, rows.Hi).Data)
}

// multiply sets dst to this worker's part of the product, for the local lines from first on.
func (s *Side) multiply(l kernel.Level, dst kernel.Mat, first int, b, powers kernel.Mat) {
	starts := kernel.Column(s.starts[first : first+dst.Rows])
	l.Mul(dst, starts, powers)
	for k := range s.Slabs {
		s.Axis.Group().Poll()
		p := s.piece(k, first, first+dst.Rows)
		if across := b.Slice(p.Across.Lo, p.Across.Hi); s.Sparse() {
			l.SparseMulAddQuantized(dst, p.CSR, across)
		} else {
			l.MulAddQuantized(dst, p.dense(), across)
		}
	}
	l.MulSub(dst, starts, powers)
}

// Mul shares b, and sets the owned rows of dst to the product with it. It is collective.
func (s *Side) Mul(l kernel.Level, dst, b *collective.Panel) {
	var squares []float64
	if s.tile {
		b.ShareWhile(func() { squares = columnSquares(b) })
	} else {
		b.Share()
	}
	s.Times(l, b, squares).Into(dst)
}

func columnSquares(p *collective.Panel) []float64 {
	squares := make([]float64, p.Cols())
	p.Axis().Sum(squares, func(_ int, block collective.Span, part []float64) {
		for i := block.Lo; i < block.Hi; i++ {
			for k, value := range p.Row(i)[:len(part)] {
				part[k] += value * value
			}
		}
	})
	return squares
}

// Into sets all the owned rows of dst.
func (p Product) Into(dst *collective.Panel) {
	dst.Axis().Each(func(_ int, block collective.Span) { p(dst.At(block), block) })
}
