package quantile

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/numeric/dense"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	"github.com/blockstep/blockstep/internal/numeric/prox"
)

// mildCondition is the largest at which rounding the coefficients, in the data's units, cannot show in the gap.
const mildCondition = 1e5

// sensitive reports whether a fit must be measured again as it is written, on the data as it is given.
func (p *problem) sensitive() bool {
	condition := p.x.condition
	for g, median := range p.y.median {
		condition = max(condition, math.Abs(median)/p.y.unit[g])
	}
	return condition > mildCondition || p.x.active()
}

// standardCoefficients returns the smallest coefficients, by term, that have these coordinates.
func (p *problem) standardCoefficients(coords kernel.Mat) kernel.Mat {
	scaled := dense.Clone(coords)
	for row := range scaled.Rows {
		floats.Div(scaled.Row(row), p.x.singular)
	}
	return dense.Product(p.env.Kernel, scaled, p.x.vT)
}

// inDataUnits lays standardised coefficients out as knots x terms x responses.
// One part of a fit carries the responses' medians in its intercepts.
func (p *problem) inDataUnits(standard kernel.Mat, withMedians bool) []float64 {
	values := make([]float64, standard.Rows*p.x.terms())
	for at := 0; withMedians && at < len(values); at += p.x.terms() * p.y.count {
		copy(values[at:], p.y.median)
	}
	p.addInDataUnits(values, standard)
	return values
}

// addInDataUnits lets each intercept make up for the rounding of its slopes, at the predictors' means.
func (p *problem) addInDataUnits(values []float64, standard kernel.Mat) {
	m, terms := p.y.count, p.x.terms()
	for row := range standard.Rows {
		unit, from, to := p.y.unit[row%m], standard.Row(row), values[row/m*terms*m+row%m:]
		intercept := dense.Compensated{Sum: to[0]}
		intercept.Add(unit, from[0]-floats.Dot(from, p.x.drift))
		for j := 1; j < terms; j++ {
			intercept.Add(to[j*m], p.x.mean[j])
			to[j*m] += unit * from[j] * p.x.gain[j]
			intercept.Add(-to[j*m], p.x.mean[j])
		}
		to[0] = intercept.Value()
	}
}

// coefficients gives an ordinary fit in the data's units, after a step of iterative refinement if that may matter.
func (s *ordinary) coefficients() []float64 {
	coef := s.inDataUnits(s.standardCoefficients(s.Coords), true)
	if s.sensitive() {
		missing := s.writtenCoords(coef, true)
		floats.SubTo(missing.Data, s.Coords.Data, missing.Data)
		s.addInDataUnits(coef, s.standardCoefficients(missing))
	}
	if s.x.active() {
		s.zeroRounding(coef)
	}
	return coef
}

// writtenFit inverts inDataUnits in twice the precision: it gives the fit of row i for a (knot, response) pair.
func (p *problem) writtenFit(values []float64, withMedians bool) func(i, pair int) float64 {
	m, terms := p.y.count, p.x.terms()
	pairs := kernel.NewMat(len(values)/terms, terms)
	for at, value := range values {
		pairs.Row(at/(terms*m)*m + at%m)[at/m%terms] = value
	}
	return func(i, pair int) float64 {
		g, coef := pair%m, pairs.Row(pair)
		intercept := dense.Compensated{Sum: coef[0]}
		if withMedians {
			intercept.Add(-1, p.y.median[g])
		}
		return p.x.affine(intercept, p.env.Rows.Block, i, coef[1:]) / p.y.unit[g]
	}
}

// writtenLosses returns each regression's summed loss with the coefficients coef.
func (p *problem) writtenLosses(coef []float64) []float64 {
	fit := p.writtenFit(coef, true)
	return p.sum(kernel.Mat{}, len(p.regressions), func(o *observation) {
		for c, at := range p.regressions {
			o.sums[c] += prox.CheckLoss(o.y[at.response]-fit(o.row, c), at.tau)
		}
	})
}

// writtenCoords returns the coordinates of what writtenFit gives.
func (p *problem) writtenCoords(values []float64, withMedians bool) kernel.Mat {
	fit, coords := p.writtenFit(values, withMedians), kernel.NewMat(len(values)/p.x.terms(), p.x.rank())
	p.moments(coords, kernel.Mat{}, func(o *observation) {
		for pair := range o.out {
			o.out[pair] = fit(o.row, pair)
		}
	})
	return coords
}

// pinballLoss returns the mean loss of what Predict gives for these rows, which is sorted where quantiles cross.
func (p *problem) pinballLoss(coords kernel.Mat, coef []float64) float64 {
	b, m, sensitive := len(p.basis.levels), p.y.count, p.sensitive()
	predictor := newPredictor(p.spec.GetTaus(), &blocks.Block{Rows: b, Cols: len(coef) / b, Values: coef}, m)
	scratch := kernel.NewMat(p.env.Group.Threads(), b*m+b+kernel.Lanes) // threads share no line of the cache
	return p.sum(coords, 1, func(o *observation) {
		weight := p.x.weight(o.row)
		if weight == 0 {
			return
		}
		row, sorted := scratch.Row(o.thread)[:b*m], scratch.Row(o.thread)[b*m:][:b]
		if sensitive {
			predictor.apply(p.env.Rows.Block, o.local, row)
		}
		for g, y := range o.y {
			quantiles, unit, median := row[g*b:][:b], p.y.unit[g], p.y.median[g]
			for l := 0; l < b && !sensitive; l++ {
				quantiles[l] = unit*p.regressions[l*m+g].between(o.fitted) + median
			}
			predictor.uncross(quantiles, sorted)
			for l, tau := range predictor.taus {
				o.sums[0] += prox.CheckLoss(unit*y-weight*(quantiles[l]-median), tau)
			}
		}
	})[0] / (p.count() * float64(m))
}
