package dist

import (
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// tileRows are copied at a time by the functions that work in place, to stay in cache.
const tileRows = 48

// tiles holds a tile of scratch space for each thread.
type tiles []kernel.Mat

func newTiles(p *collective.Panel) tiles { return make(tiles, p.Axis().Group().Threads()) }

func (t tiles) copyOf(thread int, rows kernel.Mat) kernel.Mat {
	if t[thread].Rows == 0 {
		t[thread] = kernel.NewMat(tileRows, rows.Cols)
	}
	copy(t[thread].Data, rows.Data)
	return t[thread].Slice(0, rows.Rows)
}

// MulInPlace multiplies the owned rows of p by a padded matrix that every worker holds. p takes on its width.
func MulInPlace(l kernel.Level, p *collective.Panel, b kernel.Mat) {
	before, scratch := *p, newTiles(p)
	if p.Mat.Stride != kernel.Pad(b.Cols) {
		p.Mat = kernel.NewMat(p.Mat.Rows, b.Cols)
	}
	p.Axis().Each(func(thread int, s collective.Span) {
		for top := s.Lo; top < s.Hi; top += tileRows {
			span := collective.Span{Lo: top, Hi: min(top+tileRows, s.Hi)}
			l.Mul(p.At(span).Columns(0, b.Cols), scratch.copyOf(thread, before.At(span)), b)
		}
	})
	SetWidth(p, b.Cols)
}

// SetWidth is Panel.Resize that allocates only when the padded width changes.
func SetWidth(p *collective.Panel, cols int) {
	if p.Mat.Stride != kernel.Pad(cols) {
		p.Resize(cols)
		return
	}
	if cols < p.Cols() {
		for i := range p.Mat.Rows {
			clear(p.Mat.Row(i)[cols:])
		}
	}
	p.Mat.Cols = cols
}

// ScratchWidth gives p a width and arbitrary values, in the memory that it has if that is enough.
func ScratchWidth(p *collective.Panel, cols int) {
	switch size := p.Mat.Rows * kernel.Pad(cols); {
	case p.Mat.Stride == kernel.Pad(cols):
		SetWidth(p, cols)
	case cap(p.Mat.Data) < size:
		p.Mat = kernel.NewMat(p.Mat.Rows, cols)
	default:
		p.Mat = kernel.Shape(p.Mat.Data[:size], p.Mat.Rows, cols)
		clear(p.Mat.Data)
	}
}

// EachRow calls do, in parallel, with the index and the values of each owned row.
func EachRow(p *collective.Panel, do func(i int, row []float64)) {
	p.Axis().Each(func(_ int, s collective.Span) {
		for i := s.Lo; i < s.Hi; i++ {
			do(i, p.Row(i))
		}
	})
}

// WeightedMisfit sums the squared lengths of the columns of p - q c, each times its weight.
func WeightedMisfit(l kernel.Level, p, q *collective.Panel, c kernel.Mat, weights []float64) float64 {
	scratch := newTiles(p)
	return p.Axis().SumOne(func(thread int, s collective.Span) (sum float64) {
		for top := s.Lo; top < s.Hi; top += tileRows {
			span := collective.Span{Lo: top, Hi: min(top+tileRows, s.Hi)}
			misfit := scratch.copyOf(thread, p.At(span))
			l.MulSub(misfit, q.At(span), c)
			for i := range misfit.Rows {
				for j, value := range misfit.Row(i) {
					sum += weights[j] * value * value
				}
			}
		}
		return sum
	})
}
