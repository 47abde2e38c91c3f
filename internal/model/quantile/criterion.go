package quantile

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"
)

const (
	// A component under weakShare of the largest is charged twice. A lower penalty
	// also shrinks the true components less, and at the single price that gain
	// often pays for a weak, spurious one.
	weakShare = 0.05
	// chanceGain, over n m, is what an idle parameter takes off the logarithm of a median's loss, with Gaussian noise.
	chanceGain = math.Pi / 4
)

// criterion is the generalised information criterion. The logarithm of the loss has no floor as a fit
// comes to pass through every entry, so past half as many degrees of freedom the price rises without bound.
func (s *penalised) criterion(e evaluation) float64 {
	price := s.price()
	if !s.Central {
		freedom := len(s.Singular)*(s.x.rank()-1) + e.effects + s.y.count
		price *= max(1, s.entries()/2/max(0.5, s.entries()-float64(freedom)))
	}
	return s.logLoss(e.losses) + price*float64(s.parameters(e.effects))
}

// logLoss is a mean over the levels of the logarithm of each one's loss, so that a tail counts although
// its loss is small. A tail also gains more by chance, as its efficiency beside the median is low.
// It gets less weight where that would outweigh the K parameters that an effect is charged.
func (s *penalised) logLoss(losses []float64) (mean float64) {
	taus, byLevel := s.spec.GetTaus(), make([]float64, len(s.basis.levels))
	for c, at := range s.regressions {
		byLevel[c/s.y.count] += s.y.weight[at.response] * losses[c]
	}
	if s.Central {
		return centralLogLoss(taus, byLevel)
	}
	for l, tau := range taus {
		density := distuv.UnitNormal.Prob(distuv.UnitNormal.Quantile(tau))
		efficiency := 2 * chanceGain * density * density / (tau * (1 - tau))
		weight := min(1, float64(s.basis.knots)*efficiency)
		mean += weight * math.Log(max(byLevel[l], math.SmallestNonzeroFloat64)) / float64(len(taus))
	}
	return mean
}

// centralLogLoss sums the levels from 0.4 to 0.6, or all if none lies there.
func centralLogLoss(taus, byLevel []float64) float64 {
	central := func(tau float64) bool { return tau >= 0.4 && tau <= 0.6 }
	loss := math.SmallestNonzeroFloat64
	for l, tau := range taus {
		if central(tau) || !slices.ContainsFunc(taus, central) {
			loss += byLevel[l]
		}
	}
	return math.Log(loss)
}

// entries is n m.
func (p *problem) entries() float64 { return float64(p.axis.Len()) * float64(p.y.count) }

// price has floors that keep it positive on tiny problems.
func (s *penalised) price() float64 {
	predictors := s.x.terms() - 1
	if !s.Central {
		predictors -= len(s.x.constant())
	}
	return math.Log(float64(max(2, predictors))) * math.Log(math.Log(float64(max(3, s.axis.Len())))) / (2 * s.entries())
}

func (a *admm) parameters(effects int) int {
	components := len(a.Singular)
	for _, value := range a.Singular {
		if value < weakShare*a.Singular[0] {
			components++
		}
	}
	return components*max(a.x.rank()-1, a.y.count) + a.basis.knots*effects
}

// choice returns the point of fewest parameters whose criterion is within one standard error of the best, and which
// has neither a higher rank nor more effects. Between such nested fits, the gain in logLoss is chanceGain times a
// noncentral chi-square, which gives the error.
func (s *penalised) choice() int {
	point := s.best()
	if s.Central {
		return point
	}
	best, price := s.Scores[point], s.price()
	for k, scored := range s.Scores {
		chosen, excess := s.Scores[point], scored.Criterion-best.Criterion
		gain := excess + price*float64(best.Parameters-scored.Parameters)
		nested := scored.Rank <= best.Rank && scored.Effects <= best.Effects
		simpler := cmp.Or(scored.Parameters-chosen.Parameters, cmp.Compare(scored.Criterion, chosen.Criterion)) < 0
		if nested && simpler && excess <= 2*math.Sqrt(gain*chanceGain/s.entries()) {
			point = k
		}
	}
	return point
}
