package nmf

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

const (
	// oversampling is the least number of spare columns in the sketch; padding adds more at no cost.
	oversampling = 2
	// powerPasses with A A' sharpen the sketch. A start needs only rough singular vectors, and
	// with a mask they are rough in any case, as holes count as zeros.
	powerPasses, maskedPowerPasses = 3, 2
	// Multiplicative updates stay nearer to their start, so exact vectors repay their cost.
	klOversampling, klPowerPasses = 10, 5
	// A singular value below this share of the largest is rounding.
	negligibleValue = 1e-12
)

// nndsvd starts each component from a singular pair (Boutsidis and Gallopoulos,
// 2008), and returns how many pairs the data has. Entries that are not observed
// count as zeros, which shrinks the singular values by about the observed share.
func (s *factors) nndsvd(observed float64, shrunk bool) (found int) {
	u, values, v := s.leadingPairs()
	// To a fit with shrinkage those zeros are noise, whose spectrum reaches about this far (Bandeira and
	// van Handel, 2016). A pair within it would start its component in a poor local minimum.
	noise := 0.0
	if shrunk {
		noise = math.Sqrt(1-observed) * (s.rows.longestRow() + s.cols.longestRow())
	}
	for found < min(s.rank, len(values)) && values[found] > max(noise, negligibleValue*values[0]) {
		found++
	}
	// u v' has two nonnegative parts, from the positive entries of both and from the negative. The larger is kept.
	partsU, partsV := partNorms(u, found), partNorms(v, found)
	scaleU, scaleV := make([]float64, found), make([]float64, found)
	for k := range found {
		part, sign := 2*k, 1.0
		if partsU[part+1]*partsV[part+1] > partsU[part]*partsV[part] {
			part, sign = part+1, -1
		}
		length := sign * math.Sqrt(values[k]/observed*partsU[part]*partsV[part])
		scaleU[k], scaleV[k] = ratio(length, partsU[part]), ratio(length, partsV[part])
	}
	keepPart(s.w.x, u, scaleU)
	keepPart(s.h.x, v, scaleV)
	return found
}

// leadingPairs approximates A by u diag(values) v', by subspace iteration from a random sketch.
func (s *factors) leadingPairs() (u *collective.Panel, values []float64, v *collective.Panel) {
	spare, passes := oversampling, powerPasses
	if isKL(s.env.Request.GetNmf()) {
		spare, passes = klOversampling, klPowerPasses
	} else if s.rows.masked {
		passes = maskedPowerPasses
	}
	width := min(kernel.Pad(s.rank+spare), s.rows.Axis.Len(), s.cols.Axis.Len())
	u, v = s.rows.NewPanel(width), s.cols.NewPanel(width)
	s.env.DrawUniform(u, streamSketch, 0, -0.5, 0.5)
	for range passes {
		s.cols.Mul(s.level, v, u)
		s.rows.Mul(s.level, u, v)
		dist.Orthonormalize(s.level, u)
	}
	s.cols.Mul(s.level, v, u)
	values, rotation := dist.ThinSVD(s.level, v)
	dist.MulInPlace(s.level, u, rotation)
	return u, values, v
}

// longestRow returns the largest norm of a line. It is collective.
func (s *side) longestRow() float64 {
	return math.Sqrt(s.Axis.MaxOne(func(_ int, block collective.Span) float64 {
		block = s.Lines.Local(block)
		return floats.Max(s.squares[block.Lo:block.Hi])
	}))
}

// partNorms returns the norms of the positive and of the negative entries of each leading column, in pairs.
func partNorms(p *collective.Panel, cols int) []float64 {
	norms := make([]float64, 2*cols)
	p.Axis().Sum(norms, func(_ int, block collective.Span, part []float64) {
		for i := block.Lo; i < block.Hi; i++ {
			for k, value := range p.Row(i)[:cols] {
				part[2*k+int(math.Float64bits(value)>>63)] += value * value
			}
		}
	})
	for k := range norms {
		norms[k] = math.Sqrt(norms[k])
	}
	return norms
}

// keepPart sets the leading columns of x to those of vectors, scaled and clipped at zero.
func keepPart(x, vectors *collective.Panel, scales []float64) {
	dist.EachRow(x, func(i int, row []float64) {
		for k, value := range vectors.Row(i)[:len(scales)] {
			row[k] = max(0, scales[k]*value)
		}
	})
}
