package prox

import "testing"

func TestCheckDualGivesTheProximalPointOfCheckLoss(t *testing.T) {
	const tau, step = 0.25, 2
	for x := -4.0; x <= 4; x += 0.25 {
		cost := func(e float64) float64 { return step*CheckLoss(e, tau) + (e-x)*(e-x)/2 }
		e := x - step*CheckDual(x/step, tau)
		if cost(e) >= min(cost(e-1e-3), cost(e+1e-3)) {
			t.Errorf("at %g, %g is not the minimiser", x, e)
		}
	}
}
