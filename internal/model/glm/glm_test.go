package glm

import (
	"math"
	"math/rand/v2"
	"testing"
)

// largest maximises a concave function on an interval by ternary search.
func largest(f func(float64) float64, lo, hi float64) (at, value float64) {
	for range 200 {
		if a, b := lo+(hi-lo)/3, hi-(hi-lo)/3; f(a) < f(b) {
			lo = a
		} else {
			hi = b
		}
	}
	return lo, f(lo)
}

func mustBeNear(t *testing.T, what string, got, want float64) {
	t.Helper()
	if !(math.Abs(got-want) < 1e-6) {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

func TestALossAgreesWithItsValue(t *testing.T) {
	const y, eta, share, h = 1.5, -0.25, 0.3, 1e-4
	var loss Loss = Squared{}
	slope := loss.Gradient(y, eta)
	mustBeNear(t, "the gradient", slope, (loss.Value(y, eta+h)-loss.Value(y, eta-h))/(2*h))
	mustBeNear(t, "the curvature", loss.Curvature(y, eta), (loss.Gradient(y, eta+h)-loss.Gradient(y, eta-h))/(2*h))
	_, conjugate := largest(func(e float64) float64 { return share*slope*e - loss.Value(y, e) }, -10, 10)
	mustBeNear(t, "the gap", loss.ConjugateGap(y, eta, share), loss.Value(y, eta)+conjugate-share*slope*eta)
}

func TestAPenaltyAgreesWithItsValue(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		lo, z := random.NormFloat64()-1, 3*random.NormFloat64()
		p := Penalty{L1: float64(random.IntN(3)), L2: float64(random.IntN(2)), Lo: lo, Hi: lo + 2}
		best, _ := largest(func(b float64) float64 { return z*b - b*b - p.Value(b) }, p.Lo, p.Hi)
		b := p.Prox(z, 2)
		mustBeNear(t, "the prox", b, best)
		mustBeNear(t, "its violation", p.Violation(b, z-2*b), 0)
		mustBeNear(t, "the change", p.Change(lo, b), p.Value(b)-p.Value(lo))
		_, conjugate := largest(func(b float64) float64 { return z*b - p.Value(b) }, p.Lo, p.Hi)
		mustBeNear(t, "the gap", p.ConjugateGap(b, z), p.Value(b)+conjugate-z*b)
	}
}

// With one row, x = 1 and y = 3, the optimum of the lasso at 1 is 2.5, at b = 2.
func TestTheGapBoundsTheExcessAndClosesAtTheOptimum(t *testing.T) {
	p := Penalty{L1: 1, Lo: math.Inf(-1), Hi: math.Inf(1)}
	for _, b := range []float64{-1, 0, 1.9, 2, 2.5} {
		lossGap := func(share float64) float64 { return Squared{}.ConjugateGap(3, b, share) }
		gap := DualityGap([]Penalty{p}, []float64{b}, []float64{3 - b}, lossGap)
		if excess := (Squared{}).Value(3, b) + p.Value(b) - 2.5; gap < excess-1e-12 || b == 2 && gap > 1e-12 {
			t.Errorf("at %v the gap is %v and the excess %v", b, gap, excess)
		}
	}
}
