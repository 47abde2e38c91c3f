package quantile

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/numeric/dense"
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

// An evaluation is a fit's objective with its certificate, the relative duality gap.
type evaluation struct {
	losses                  []float64
	penalty, objective, gap float64
	dual                    dualPoint
	// slackness is the part of the gap that comes from the primal residual. Only the ADMM sets these two.
	slackness float64
	effects   int
}

// A dualPoint is feasible for the dual problem. It is the multipliers less the
// fit of projection, with each response's multiplied by its scale.
type dualPoint struct {
	projection kernel.Mat
	scale      []float64
	// bound is its value: no fit has a lower objective.
	bound float64
}

// certify needs the moments of the multipliers as they stand.
func (p *problem) certify(losses []float64, penalty float64, moments kernel.Mat, lambda penalties) evaluation {
	e := evaluation{losses: losses, penalty: penalty, dual: p.feasibleDual(moments, lambda)}
	p.setGap(&e)
	return e
}

func (p *problem) setGap(e *evaluation) {
	e.objective = p.weigh(e.losses) + p.y.weight[0]*e.penalty
	baseline := cmp.Or(p.weigh(p.baseline), slices.Max(p.y.weight)) // constant responses have no loss
	e.gap = max(0, e.objective-e.dual.bound) / max(e.objective, exactFit*baseline)
}

func (p *problem) feasibleDual(moments kernel.Mat, lambda penalties) dualPoint {
	dual, projected := dualPoint{projection: p.projection(moments, lambda)}, p.newCoords()
	p.mixKnots(projected, p.basis.gram, dual.projection)
	floats.SubTo(projected.Data, moments.Data, projected.Data)

	products, excess := p.measureDual(dual.projection)
	groups, total := p.largestGroups(projected), p.sumKnots(projected)
	for g := range excess {
		if lambda.Group > 0 {
			excess[g] = max(excess[g], groups[g]/lambda.Group)
		}
		dual.scale = append(dual.scale, 1/excess[g])
		floats.Scale(dual.scale[g], total.Row(g))
	}
	if lambda.Rank > 0 && !math.IsInf(lambda.Rank, 1) {
		floats.Scale(min(1, lambda.Rank/p.spectralNorm(total)), dual.scale)
	}
	for c, at := range p.regressions {
		products[c] *= dual.scale[at.response]
	}
	if bound := p.weigh(products); bound > 0 {
		dual.bound = bound
	} else {
		clear(dual.scale) // multipliers of zero do better
	}
	return dual
}

// measureDual returns the projected multipliers' product with Y for each regression,
// and for each response how many times they exceed their intervals, which is at least 1.
func (p *problem) measureDual(projection kernel.Mat) (products, excess []float64) {
	m := p.y.count
	byBlock := slices.Repeat([]float64{1}, p.axis.Blocks()*m)
	products = p.sum(projection, len(p.regressions), func(o *observation) {
		worst := byBlock[o.block*m:]
		for c, u := range o.dual {
			at := &p.regressions[c]
			u -= at.between(o.fitted)
			o.sums[c] += u * o.y[at.response]
			if times := worst[at.response]; u > times*at.tau || u < times*(at.tau-1) {
				worst[at.response] = max(u/at.tau, u/(at.tau-1))
			}
		}
	})
	excess = make([]float64, m)
	p.axis.Max(excess, func(_ int, s collective.Span, part []float64) { copy(part, byBlock[s.Block*m:]) })
	return products, excess
}

// projection returns the coordinates of the multipliers' projection on all that
// no penalty restrains: the intercepts, and whichever part has a penalty of zero.
func (p *problem) projection(moments kernel.Mat, lambda penalties) kernel.Mat {
	m, rotated, projection := p.y.count, p.newCoords(), p.newCoords()
	p.mixKnots(rotated, p.basis.oT, moments)
	for row := range rotated.Rows {
		floats.Scale(1/cmp.Or(p.basis.eigenvalues[row/m], math.Inf(1)), rotated.Row(row)) // the pseudo-inverse
	}
	p.mixKnots(projection, p.basis.o, rotated)
	if lambda.Group == 0 {
		return projection
	}
	total := p.sumKnots(moments)
	for row := range projection.Rows {
		if predictors := projection.Row(row)[1:]; lambda.Rank == 0 {
			floats.ScaleTo(predictors, 1/float64(len(p.basis.levels)), total.Row(row % m)[1:])
		} else {
			clear(predictors)
		}
	}
	return projection
}

// sumKnots adds each response's rows, without the intercept. Of moments, that gives Q' sum_l U_l.
func (p *problem) sumKnots(a kernel.Mat) kernel.Mat {
	total := kernel.NewMat(p.y.count, a.Cols)
	for row := range a.Rows {
		floats.Add(total.Row(row % p.y.count)[1:], a.Row(row)[1:])
	}
	return total
}

// spectralNorm returns the least rank penalty that multipliers are feasible for, given sumKnots of their moments.
func (p *problem) spectralNorm(total kernel.Mat) float64 {
	norm, err := prox.SpectralNorm(total)
	if err != nil {
		return math.Inf(1) // they are not finite, so there is none
	}
	return norm / p.count()
}

// largestGroups returns each response's least group penalty that multipliers with these moments are feasible for.
func (p *problem) largestGroups(moments kernel.Mat) (largest []float64) {
	scaled := dense.Clone(moments)
	for row := range scaled.Rows {
		floats.Mul(scaled.Row(row), p.x.singular)
	}
	norms := p.groupNorms(dense.Product(p.env.Kernel, scaled, p.x.vT))
	for g := range norms.Rows {
		largest = append(largest, slices.Max(norms.Row(g))/p.count())
	}
	return largest
}

// groups views one response's groups as columns, without the intercept's.
func (p *problem) groups(theta kernel.Mat, response int) kernel.Mat {
	data := theta.Data[response*theta.Stride+1:]
	return kernel.Mat{Rows: p.basis.knots, Cols: theta.Cols - 1, Stride: p.y.count * theta.Stride, Data: data}
}

// groupNorms has a row for each response and a column for each term. The intercept's is 0.
func (p *problem) groupNorms(theta kernel.Mat) kernel.Mat {
	norms := kernel.NewMat(p.y.count, theta.Cols)
	for g := range p.y.count {
		prox.ColumnNorms(p.groups(theta, g), norms.Row(g)[1:])
	}
	return norms
}

// dualValues returns a dual point on this worker's rows of the data, in the stated objective's units.
func (p *problem) dualValues(dual dualPoint) []float64 {
	values := make([]float64, len(p.dual))
	p.sum(dual.projection, 1, func(o *observation) {
		for c, u := range o.dual {
			at := &p.regressions[c]
			u = p.x.weight(o.row) * (u - at.between(o.fitted))
			values[o.local*len(o.dual)+c] = u * dual.scale[at.response] / p.count()
		}
	})
	return values[:min(len(values), max(0, p.x.rows-p.y.first)*len(p.regressions))]
}
