package nmf

import (
	"math"

	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

const (
	// oversampling is the least number of spare columns in the sketch; padding adds more at no cost.
	oversampling = 2
	// powerPasses with A A' sharpen the sketch. A start needs only rough singular vectors.
	powerPasses = 2
	// A singular value below this share of the largest is rounding.
	negligibleValue = 1e-12
)

// nndsvd starts each component from a singular pair (Boutsidis and Gallopoulos,
// 2008), and returns how many pairs the data has. Entries that are not observed
// count as zeros, which shrinks the singular values by about the observed share.
func (s *solver) nndsvd(observed float64) (found int) {
	u, values, v := s.leadingPairs()
	// To a fit with shrinkage those zeros are noise, whose spectrum reaches about this far (Bandeira and
	// van Handel, 2016). A pair within it would start its component in a poor local minimum.
	noise := 0.0
	if s.Noise > 0 {
		noise = math.Sqrt(1-observed) * (s.w.longestRow() + s.h.longestRow())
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
func (s *solver) leadingPairs() (u *collective.Panel, values []float64, v *collective.Panel) {
	rows, cols := s.rows.Axis, s.cols.Axis
	width := min(kernel.Pad(s.rank+oversampling), rows.Len(), cols.Len())
	u, v = rows.NewWholePanel(width), cols.NewWholePanel(width)
	s.env.DrawUniform(u, streamSketch, 0, -0.5, 0.5)
	for range powerPasses {
		s.h.multiply(v, u)
		s.w.multiply(u, v)
		dist.Orthonormalize(s.level, u)
	}
	s.h.multiply(v, u)
	values, rotation := dist.ThinSVD(s.level, v)
	dist.MulInPlace(s.level, u, rotation)
	return u, values, v
}

// longestRow returns the largest norm of a row of the factor's data. It is collective.
func (f *factor) longestRow() float64 {
	return f.data.Axis.MaxOne(func(_ int, block collective.Span) (longest float64) {
		for i := block.Lo; i < block.Hi; i++ {
			_, values := f.data.Row(i)
			longest = max(longest, math.Sqrt(f.level.Dot(values, values)))
		}
		return longest
	})
}

// multiply sets dst to the factor's data times b.
func (f *factor) multiply(dst, b *collective.Panel) {
	f.other.data.halo.Share(b)
	dist.Mul(f.level, dst, f.data.Shard, b)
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
		for k, scale := range scales {
			row[k] = max(0, scale*vectors.Row(i)[k])
		}
	})
}
