package glm

import "math"

// farBound is a bound too far away to help the dual, and often a user's way to write none.
const farBound = 1e20

// DualityGap returns the smaller gap of two dual points, each t times the loss's
// gradient. One is shrunk until no correlation is above its L1, unless a bound
// blocks that coefficient. The other leaves to a ridge term or a bound all that
// they can take. lossGap is the rows' part of the gap. No term is negative, so none cancels.
func DualityGap(penalties []Penalty, coef, corr []float64, lossGap func(t float64) float64) float64 {
	withinL1, feasible := 1.0, 1.0
	for k := range penalties {
		p, size := &penalties[k], math.Abs(corr[k])
		// The first test spares the rest to all but the largest so far.
		if size*feasible > p.L1*(1-0x1p-49) && size > p.L1 && !p.Blocked(coef[k], corr[k]) {
			t := p.L1 / size * (1 - 0x1p-51)
			withinL1 = min(withinL1, t)
			if p.L2 == 0 && (corr[k] > 0 && p.Hi >= farBound || corr[k] < 0 && p.Lo <= -farBound) {
				feasible = min(feasible, t)
			}
		}
	}
	gapAt := func(t, limit float64) float64 {
		gap := lossGap(t)
		for k := 0; k < len(penalties) && gap < limit; k++ {
			gap += penalties[k].ConjugateGap(coef[k], t*corr[k])
		}
		return min(gap, limit)
	}
	gap := gapAt(withinL1, math.MaxFloat64)
	if feasible > withinL1 {
		gap = gapAt(feasible, gap)
	}
	return gap
}

// A Misfit sums up the rows, to bound their part of a duality gap without reading them again.
//
// That part is the mean Kullback-Leibler divergence of u = (1 - t) y + t m' from the fitted means m, where m' is m
// moved by a Newton step of the intercepts, so that the dual point y - u sums to zero. A divergence is at most
// its chi-square, and it is convex.
type Misfit struct {
	// Pearson is the mean chi-square of the residuals. A row where that is no useful bound adds its loss to Outlying.
	Pearson  float64 `cbor:"pearson"`
	Outlying float64 `cbor:"outlying"`
	// Intercept is the chi-square of m', and infinite if m' is no mean.
	Intercept float64 `cbor:"intercept"`
}

// Add counts a row by its weight.
func (m *Misfit) Add(weight, loss, pearson float64) {
	if pearson < 1000*loss {
		m.Pearson += weight * pearson
	} else {
		m.Outlying += weight * loss
	}
}

// Gap is the lossGap of DualityGap.
func (m Misfit) Gap(t float64) float64 {
	root := (1-t)*math.Sqrt(m.Pearson) + math.Sqrt(m.Intercept)
	return root*root + (1-t)*m.Outlying + m.Intercept
}
