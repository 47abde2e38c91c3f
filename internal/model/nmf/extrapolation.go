package nmf

import (
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

const (
	// No error shrinks faster than by the weight in an iteration. If the certificate
	// comes within this share of the way from 1 to that rate, the weight is what holds it back.
	nearRate = 0.2
	// While plain steps shrink the certificate at this rate, a weight could add little.
	quickRate = 0.75
	// damping is what is left of the age after either that or an overshoot.
	damping = 0.7
)

// A relaxation is the weight w of successive over-relaxation, by which x goes past its update u, to u + w (u - x).
// That suits two blocks that are each all but solved. The weight rises from 0 towards 1 with the age.
type relaxation struct {
	Age float64 `cbor:"age"`
}

func (r relaxation) weight() float64 { return r.Age / (r.Age + 2) }

// weight is that of the next iteration. PALM's short steps need momentum, as over-relaxation could only double them.
func (s *solver) weight() float64 {
	if s.palm {
		return s.Momentum.Weight
	}
	return s.Relaxation.weight()
}

// extrapolate takes some rows x of a factor past their update, and clips them at
// zero. Over-relaxation takes the direction from x, and momentum from the last update, which it keeps.
func (s *solver) extrapolate(x, updated kernel.Mat, last *collective.Panel, rows collective.Span, weight float64) {
	from := x
	if s.palm {
		from = last.At(rows)
	}
	s.level.Extrapolate(x, updated, from, weight)
}

// adaptWeight follows an iteration, given the state before it, and whether it had to be done again without a weight.
func (s *solver) adaptWeight(before state, overshot bool) {
	switch {
	case !s.palm:
		s.adaptRelaxation(before, overshot)
	case !before.Stepped:
		s.Momentum = model.NewAdaptiveMomentum()
	case overshot:
		s.Momentum.Damp()
	default:
		s.Momentum.Advance()
	}
}

func (s *solver) adaptRelaxation(before state, overshot bool) {
	r, w := &s.Relaxation, s.weight()
	rate := ratio(s.gradient(), before.gradient())
	switch {
	case !before.Stepped:
		r.Age = 1
	case w == 0 && rate < quickRate:
	case w > 0 && !overshot && s.plainStepsWouldDo(before.Objective-s.Objective):
		r.Age = 0
	case overshot || rate < w+nearRate*(1-w):
		r.Age *= damping
	default:
		r.Age++
	}
}

// plainStepsWouldDo reports whether only the overshooting keeps the certificate above the tolerance. A plain step
// lowers the objective by half the squared gradient, and one with the weight w by (1 + w) / (1 - w) times that.
func (s *solver) plainStepsWouldDo(fall float64) bool {
	w, tol := s.weight(), s.env.Tol()
	return s.certificate() > tol && 2*max(fall, rounding*s.norm)*(1-w)/(1+w) < tol*tol*s.norm
}
