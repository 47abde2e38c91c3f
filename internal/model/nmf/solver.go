package nmf

import (
	"math"

	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/model"
)

// Over-relaxation magnifies what one HALS sweep leaves unsolved, so there are two. Further
// ones may cost this share of the product with the data; beyond a few they gain little.
const (
	sweepShare              = 0.5
	leastSweeps, mostSweeps = 2, 6
)

// rounding is the error of the objective, as a share of |A|^2.
const rounding = 2e-15

// The certificate is relative to |A|, so it says little about a close fit: one whose residual is a small part of that.
// Large columns, large rows or a baseline may have settled while the rest has far to go. From a certificate of
// exactFrom, such a fit solves each row exactly, until the objective falls by under tol an iteration over a window.
const (
	closeFit  = 0.05
	exactFrom = 1e-4
	window    = 10
)

// A solver fits one rank by least squares. With N = A H' and S = H H', a HALS sweep sets each column of W in turn to
//
//	W_k = (W_k + (N_k - W S_k) / S_kk)+,
//
// and H' likewise from A'W and W'W. Each factor is then extrapolated past its update.
// If that raises the objective, the iteration is done again without extrapolation.
//
// An iteration ends with the product that the next one needs for W. That also
// gives W's gradient, so every iteration has an exact certificate at no extra product.
type solver struct {
	*factors
	// updatedW is what the method makes of W; trialH is the next H, until it is accepted.
	updatedW, trialH *collective.Panel
	// lastW and lastH are PALM's previous updates, for its momentum.
	lastW, lastH *collective.Panel
	state
}

// state is what the solver keeps apart from its panels.
type state struct {
	Stepped bool `cbor:"stepped"`
	// Momentum sets the weight of PALM's extrapolation, and Relaxation that of HALS.
	Momentum   model.AdaptiveMomentum `cbor:"momentum"`
	Relaxation relaxation             `cbor:"relaxation"`
	Objective  float64                `cbor:"objective"`
	// Misfit is |A - W H|^2, and Noise the variance that sets the shrinkage, or 0 if there is none.
	Misfit float64 `cbor:"misfit"`
	Noise  float64 `cbor:"noise"`
	// Exact is set once rows are solved exactly. Monitor follows the objective from then.
	Exact   bool          `cbor:"exact"`
	Monitor model.Monitor `cbor:"monitor"`
	// GradientW and GradientH are the squared norms of the scaled projected gradient.
	GradientW float64 `cbor:"gradient_w"`
	GradientH float64 `cbor:"gradient_h"`
}

// gradient is the certificate before it is divided by |A|.
func (s state) gradient() float64 { return math.Sqrt(s.GradientW + s.GradientH) }

var version1 = model.Renamed{
	"standing": "state", "standing/Beta": "momentum/weight", "standing/Ceiling": "momentum/ceiling",
	"standing/StepW": "gradient_w", "standing/StepH": "gradient_h",
}

func newSolver(f *factors) *solver {
	s := &solver{factors: f, updatedW: f.rows.Axis.NewPanel(f.rank), trialH: f.cols.NewPanel(f.rank)}
	if s.palm {
		s.lastW, s.lastH = f.rows.Axis.NewPanel(f.rank), f.cols.Axis.NewPanel(f.rank)
	}
	return s
}

func (s *solver) State(state *model.State) {
	state.Panel("w", s.w.x)
	state.Panel("h", s.h.x)
	if s.palm {
		state.Panel("last_w", s.lastW)
		state.Panel("last_h", s.lastH)
	}
	model.Shared(state, "state", &s.state)
}

func (s *solver) Resume() error {
	s.setShrinkage()
	s.w.share()
	s.h.share()
	s.updateW()
	return nil
}

func (s *solver) Step() (model.Progress, error) { return s.iterate(), nil }

func (s *solver) iterate() model.Progress {
	if s.noiseFell() { // The objective falls with it, so the last one still bounds this.
		s.Noise = s.noise(s.Misfit)
		s.setShrinkage()
	}
	before := s.state
	s.trial(s.weight())
	objective, misfit := s.evaluate(s.trialH)
	overshot := s.Stepped && !s.descends(objective)
	if overshot {
		s.trial(0)
		objective, misfit = s.evaluate(s.trialH)
	}
	s.h.x, s.trialH, s.Stepped = s.trialH, s.h.x, true
	s.Objective, s.Misfit, s.GradientH = objective, misfit, *s.h.sums.at(sumGradient)
	if s.Exact {
		s.Monitor.Observe(s.Objective, 1-window*s.env.Tol(), 1)
	}
	s.updateW()
	s.adaptWeight(before, overshot)
	if !s.Exact && s.close() && s.env.Tol() > 0 && s.certificate() <= max(exactFrom, s.env.Tol()) {
		s.Exact = true
		s.updateW()
	}
	return s.progress()
}

func (s *solver) progress() model.Progress {
	progress := model.Progress{
		Objective: s.objective(), Certificate: model.Known(s.certificate()), RelativeError: model.Known(s.relativeError()),
	}
	if s.env.Met(s.certificate()) && s.settled() && !s.halfDead() {
		progress.Stop = model.Converged
	}
	return progress
}

func (s *solver) close() bool { return 2*s.Objective < closeFit*closeFit*s.norm }

func (s *solver) noiseFell() bool { return s.Stepped && s.Noise > 0 && s.noise(s.Misfit) < s.Noise }

// trial extrapolates W's update, and sets trialH to H's update for that, extrapolated too.
func (s *solver) trial(weight float64) {
	w, h := s.w, s.h
	w.write(w.x, func(_ int, block collective.Span, part sums) {
		s.extrapolate(w.x.At(block), s.updatedW.At(block), s.lastW, block, weight)
		w.accumulate(part, block, w.x.At(block))
	})
	product := h.product()
	h.write(s.trialH, func(thread int, block collective.Span, part sums) {
		for b := range h.batches(product, thread, block) {
			copy(b.x.Data, h.x.At(b.rows).Data)
			copy(s.trialH.At(b.rows).Data, b.x.Data)
			b.update(b.x, s.sweeps(h), s.Exact)
			s.extrapolate(s.trialH.At(b.rows), b.x, s.lastH, b.rows, weight)
			h.measure(part, b, s.trialH.At(b.rows))
		}
	})
}

// evaluate returns the objective and the misfit of W and the H that was last measured.
func (s *solver) evaluate(h *collective.Panel) (objective, misfit float64) {
	shrinkage, constant := s.w.shrinkagePenalty()
	objective = s.norm/2 + *s.h.sums.at(sumObjective) + s.w.penalty() + constant
	misfit = 2 * (objective - s.w.penalty() - s.h.penalty() - shrinkage)
	if misfit < leastGramMisfit*s.norm {
		misfit = s.w.misfit(h)
		objective = misfit/2 + s.w.penalty() + s.h.penalty() + shrinkage
	}
	return objective, misfit
}

// descends judges a trial by its objective, or by its gradient once the objective's change is lost in rounding.
func (s *solver) descends(objective float64) bool {
	size := s.norm
	if s.Misfit < leastGramMisfit*s.norm {
		size = math.Sqrt(2 * s.Objective * s.norm)
	}
	if math.Abs(objective-s.Objective) <= rounding*size {
		return *s.h.sums.at(sumGradient) <= s.GradientH
	}
	return objective < s.Objective
}

// updateW sets updatedW, and measures W against the current H.
func (s *solver) updateW() {
	product := s.w.product()
	s.GradientW = s.rows.Axis.SumOne(func(thread int, block collective.Span) (total float64) {
		for b := range s.w.batches(product, thread, block) {
			x, updated := s.w.x.At(b.rows), s.updatedW.At(b.rows)
			copy(updated.Data, x.Data)
			b.update(updated, s.sweeps(s.w), s.Exact)
			_, gradient := b.measure(x)
			total += gradient
		}
		return total
	})
}

// sweeps repeats the HALS sweep where that is cheap beside the product with the data.
func (s *solver) sweeps(f *factor) int {
	perRow := float64(s.env.Dataset.GetSummary().GetNonzeros()) / float64(f.data.Axis.Len())
	return min(mostSweeps, leastSweeps+int(sweepShare*perRow/float64(s.rank)))
}

// halfDead reports a component that is zero in one factor alone, while the L1
// penalty still charges for the other. It has no curvature, so the certificate misses it.
func (s *solver) halfDead() bool {
	for k := range s.rank {
		inW, inH := s.w.squaredNorm(k) > 0, s.h.squaredNorm(k) > 0
		if inW && !inH && s.w.l1 > 0 || inH && !inW && s.h.l1 > 0 {
			return true
		}
	}
	return false
}

// objective is in the data's own units.
func (s *solver) objective() float64 {
	dataUnit := s.unit * s.unit
	return s.Objective * dataUnit * dataUnit
}

func (s *solver) certificate() float64 { return ratio(s.gradient(), math.Sqrt(s.norm)) }

func (s *solver) relativeError() float64 { return math.Sqrt(ratio(s.Misfit, s.norm)) }
