package quantile

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	"github.com/blockstep/blockstep/internal/numeric/prox"
)

// exactFit is the share of the baseline loss below which a gap is no longer
// measured against the objective, which is only rounding when the fit is perfect.
const exactFit = 1e-4

// penalties are those of the stated objective. An infinite Rank means no low-rank part.
type penalties struct {
	Rank  float64 `cbor:"rank"`
	Group float64 `cbor:"group"`
}

// A proof turns the multipliers into a point that is feasible for the dual problem:
// it subtracts the fit of correction from them, and multiplies each response's by its shrink.
type proof struct {
	correction kernel.Mat
	shrink     []float64
	// bound is that point's value: no fit has a lower objective.
	bound float64
}

// prove needs the moments of the multipliers as they stand.
func (p *problem) prove(moments kernel.Mat, lambda penalties) (proof, error) {
	found := proof{correction: p.correction(moments, lambda)}
	corrected := p.newCoords()
	p.env.Kernel.Mul(byKnot(corrected, p.basis.knots), p.knotGram, byKnot(found.correction, p.basis.knots))
	floats.SubTo(corrected.Data, moments.Data, corrected.Data)

	products, excess := p.measureDual(found.correction)
	groups, total := p.largestGroups(corrected), p.sumKnots(corrected)
	for g := range excess {
		if lambda.Group > 0 {
			excess[g] = max(excess[g], groups[g]/lambda.Group)
		}
		found.shrink = append(found.shrink, 1/excess[g])
		floats.Scale(found.shrink[g], total.Row(g))
	}
	if lambda.Rank > 0 && !math.IsInf(lambda.Rank, 1) {
		spectral, err := p.spectralNorm(total)
		if err != nil {
			return proof{}, err
		}
		floats.Scale(min(1, lambda.Rank/spectral), found.shrink)
	}
	for c, at := range p.curves {
		products[c] *= found.shrink[at.response]
	}
	if found.bound = p.weigh(products); !(found.bound > 0) {
		found.bound = 0 // multipliers of zero do better
		clear(found.shrink)
	}
	return found, nil
}

// measureDual returns the corrected multipliers' product with Y for each curve,
// and for each response how many times they exceed their intervals, which is at least 1.
func (p *problem) measureDual(correction kernel.Mat) (products, excess []float64) {
	m := p.y.count
	products, excess = make([]float64, len(p.curves)), make([]float64, m)
	byBlock := slices.Repeat([]float64{1}, p.axis.Blocks()*m)
	p.pass(correction, products, func(t tile) {
		worst := byBlock[t.block*m:]
		for i := range t.fitted.Rows {
			y, correction := p.y.row(t.first+i), t.fitted.Row(i)
			for c, u := range p.dualRow(t.first + i) {
				at := &p.curves[c]
				u -= at.between(correction)
				t.sums[c] += u * y[at.response]
				if times := worst[at.response]; u > times*at.tau || u < times*(at.tau-1) {
					worst[at.response] = max(u/at.tau, u/(at.tau-1))
				}
			}
		}
	})
	p.axis.Max(excess, func(_ int, s collective.Span, part []float64) { copy(part, byBlock[s.Block*m:]) })
	return products, excess
}

// correction returns the coordinates of the multipliers' projection on all that
// no penalty restrains: the intercepts, and whichever part has a penalty of zero.
func (p *problem) correction(moments kernel.Mat, lambda penalties) kernel.Mat {
	knots, m := p.basis.knots, p.y.count
	rotated, correction := p.newCoords(), p.newCoords()
	p.env.Kernel.Mul(byKnot(rotated, knots), p.knotAxes, byKnot(moments, knots))
	for k, value := range p.knotValues {
		if row := byKnot(rotated, knots).Row(k); value > 0 {
			floats.Scale(1/value, row)
		} else {
			clear(row)
		}
	}
	p.env.Kernel.Mul(byKnot(correction, knots), transposed(p.knotAxes), byKnot(rotated, knots))
	if lambda.Group == 0 {
		return correction
	}
	total := p.sumKnots(moments)
	for row := range correction.Rows {
		if predictors := correction.Row(row)[1:]; lambda.Rank == 0 {
			floats.ScaleTo(predictors, 1/float64(len(p.basis.levels)), total.Row(row % m)[1:])
		} else {
			clear(predictors)
		}
	}
	return correction
}

// sumKnots adds each response's rows. Of moments, that gives Q' sum_l U_l.
func (p *problem) sumKnots(a kernel.Mat) kernel.Mat {
	total := kernel.NewMat(p.y.count, a.Cols)
	for row := range a.Rows {
		floats.Add(total.Row(row%p.y.count), a.Row(row))
	}
	return total
}

// spectralNorm returns the least rank penalty that multipliers are feasible for,
// given sumKnots of their moments. It clears the intercepts' part of that.
func (p *problem) spectralNorm(total kernel.Mat) (float64, error) {
	for g := range total.Rows {
		total.Row(g)[0] = 0
	}
	norm, err := prox.SpectralNorm(total)
	return norm / p.count(), err
}

// largestGroups returns, for each response, the least group penalty that multipliers with these moments are feasible for.
func (p *problem) largestGroups(moments kernel.Mat) []float64 {
	along, byTerm := cloned(moments), kernel.NewMat(p.width(), p.x.terms())
	for row := range along.Rows {
		floats.Mul(along.Row(row), p.x.singular)
	}
	p.env.Kernel.Mul(byTerm, along, p.x.directions)
	norms, largest := p.groupNorms(byTerm), make([]float64, p.y.count)
	for g := range largest {
		largest[g] = slices.Max(norms.Row(g)) / p.count()
	}
	return largest
}

// groups views one response's groups as columns, without the intercept's.
func (p *problem) groups(theta kernel.Mat, response int) kernel.Mat {
	return kernel.Mat{Rows: p.basis.knots, Cols: theta.Cols - 1, Stride: p.y.count * theta.Stride, Data: theta.Data[response*theta.Stride+1:]}
}

// groupNorms has a row for each response and a column for each term. The intercept's is 0.
func (p *problem) groupNorms(theta kernel.Mat) kernel.Mat {
	norms := kernel.NewMat(p.y.count, theta.Cols)
	for g := range p.y.count {
		prox.ColumnNorms(p.groups(theta, g), norms.Row(g)[1:])
	}
	return norms
}

// relativeGap is the certificate's value.
func (p *problem) relativeGap(objective, bound float64) float64 {
	baseline := p.weigh(p.baseline)
	if baseline == 0 {
		baseline = slices.Max(p.y.weight) // the responses are constant
	}
	return max(0, objective-bound) / max(objective, exactFit*baseline)
}

// provenDual returns this worker's rows of the feasible point, in the stated objective's units.
func (p *problem) provenDual(found proof) []float64 {
	dual := make([]float64, len(p.dual))
	p.pass(found.correction, make([]float64, 1), func(t tile) {
		for i := range t.fitted.Rows {
			row := dual[(t.first+i-p.x.first)*len(p.curves):]
			for c, u := range p.dualRow(t.first + i) {
				at := &p.curves[c]
				row[c] = (u - at.between(t.fitted.Row(i))) * found.shrink[at.response] / p.count()
			}
		}
	})
	return dual
}
