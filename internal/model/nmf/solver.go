package nmf

import (
	"math"

	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/model"
)

// Repeats of the HALS sweep may cost this share of the product with the data; beyond a few they gain little.
const (
	sweepShare = 0.5
	mostSweeps = 6
)

// rounding is the error of the objective, as a share of |A|^2.
const rounding = 2e-15

// A solver fits one rank. With N = A H' and S = H H', a HALS sweep sets each column of W in turn to
//
//	W_k = (W_k + (N_k - W S_k) / S_kk)+,
//
// and H' likewise from A'W and W'W. Each factor is then extrapolated along its change since the last
// iteration. If that raises the objective, the iteration is done again without extrapolation.
//
// An iteration ends with the product that the next one needs for W. That also
// gives W's gradient, so every iteration has an exact certificate at no extra product.
type solver struct {
	*problem
	*matrix
	env  *model.Env
	w, h *factor
	// updatedW is what the method makes of W; trialH is the next H, until it is accepted.
	updatedW, trialH *collective.Panel
	// lastW and lastH are the previous iteration's updates, before extrapolation.
	lastW, lastH *collective.Panel
	state
}

// state is what the solver keeps apart from its panels.
type state struct {
	Stepped   bool                   `cbor:"stepped"`
	Momentum  model.AdaptiveMomentum `cbor:"momentum"`
	Objective float64                `cbor:"objective"`
	// GradientW and GradientH are the squared norms of the scaled projected gradient.
	GradientW float64 `cbor:"gradient_w"`
	GradientH float64 `cbor:"gradient_h"`
}

var version1 = model.Renamed{
	"standing": "state", "standing/Beta": "momentum/weight", "standing/Ceiling": "momentum/ceiling",
	"standing/StepW": "gradient_w", "standing/StepH": "gradient_h",
}

func (family) NewSolver(env *model.Env) (model.Solver, error) {
	params := env.Request.GetNmf()
	if len(params.GetRanks()) > 0 {
		return newSelection(env)
	}
	a, err := newMatrix(env, params)
	if err != nil {
		return nil, err
	}
	return newSolver(env, a, params.GetRank()), nil
}

func newSolver(env *model.Env, a *matrix, rank int32) *solver {
	p := newProblem(env.Group, env.Kernel, env.Request.GetNmf(), env.Dataset)
	p.rank, p.palm = int(rank), env.Method() == methodPALM
	s := &solver{
		problem: p, matrix: a, env: env,
		updatedW: a.rows.Axis.NewPanel(p.rank), trialH: a.cols.Axis.NewWholePanel(p.rank),
		lastW: a.rows.Axis.NewPanel(p.rank), lastH: a.cols.Axis.NewPanel(p.rank),
	}
	s.w, s.h = p.newFactors(a.rows, a.cols)
	return s
}

func (s *solver) State(state *model.State) {
	state.Panel("w", s.w.x)
	state.Panel("h", s.h.x)
	state.Panel("last_w", s.lastW)
	state.Panel("last_h", s.lastH)
	model.Shared(state, "state", &s.state)
}

func (s *solver) Resume() error {
	s.w.share()
	s.h.share()
	s.updateW()
	return nil
}

func (s *solver) Step() (model.Progress, error) { return s.iterate(), nil }

func (s *solver) iterate() model.Progress {
	switch objective := s.trial(s.Momentum.Weight); {
	case !s.Stepped: // The weight was 0.
		s.Objective, s.Stepped, s.Momentum = objective, true, model.NewAdaptiveMomentum()
	case s.descends(objective):
		s.Objective = objective
		s.Momentum.Advance()
	default:
		s.Objective = s.trial(0)
		s.Momentum.Damp()
	}
	s.h.x, s.trialH = s.trialH, s.h.x
	s.GradientH = *s.h.sums.at(sumGradient)
	s.updateW()

	progress := model.Progress{
		Objective: s.objective(), Certificate: model.Known(s.certificate()), RelativeError: model.Known(s.relativeError()),
	}
	if s.env.Met(s.certificate()) && !s.halfDead() {
		progress.Stop = model.Converged
	}
	return progress
}

// trial extrapolates W's update, and sets trialH to H's update for that, extrapolated too. It returns their objective.
func (s *solver) trial(weight float64) float64 {
	w, h := s.w, s.h
	w.write(w.x, func(_ int, block collective.Span, part sums) {
		s.level.Extrapolate(w.x.At(block), s.updatedW.At(block), s.lastW.At(block), weight)
		w.accumulate(part, w.x.At(block))
	})
	h.write(s.trialH, func(thread int, block collective.Span, part sums) {
		for b := range h.batches(thread, block) {
			copy(b.x.Data, h.x.At(b.rows).Data)
			b.update(b.x, s.sweeps(h))
			trial := s.trialH.At(b.rows)
			s.level.Extrapolate(trial, b.x, s.lastH.At(b.rows), weight)
			objective, gradient := b.measure(trial)
			*part.at(sumObjective) += objective
			*part.at(sumGradient) += gradient
			h.accumulate(part, trial)
		}
	})
	return s.norm/2 + *h.sums.at(sumObjective) + w.penalty()
}

// descends judges a trial by its objective, or by its gradient once the objective's change is lost in rounding.
func (s *solver) descends(objective float64) bool {
	if math.Abs(objective-s.Objective) <= rounding*s.norm {
		return *s.h.sums.at(sumGradient) <= s.GradientH
	}
	return objective < s.Objective
}

// updateW sets updatedW, and measures W against the current H.
func (s *solver) updateW() {
	s.GradientW = s.rows.Axis.SumOne(func(thread int, block collective.Span) (total float64) {
		for b := range s.w.batches(thread, block) {
			x, updated := s.w.x.At(b.rows), s.updatedW.At(b.rows)
			copy(updated.Data, x.Data)
			b.update(updated, s.sweeps(s.w))
			_, gradient := b.measure(x)
			total += gradient
		}
		return total
	})
}

// sweeps repeats the HALS sweep where that is cheap beside the product with the data.
func (s *solver) sweeps(f *factor) int {
	perRow := float64(s.env.Dataset.GetSummary().GetNonzeros()) / float64(f.data.Axis.Len())
	return min(mostSweeps, 1+int(sweepShare*perRow/float64(s.rank)))
}

// halfDead reports a component that is zero in one factor alone, while the L1
// penalty still charges for the other. It has no curvature, so the certificate misses it.
func (s *solver) halfDead() bool {
	for k := range s.rank {
		if s.l1 > 0 && (s.w.squaredNorm(k) == 0) != (s.h.squaredNorm(k) == 0) {
			return true
		}
	}
	return false
}

// objective is in the data's own units.
func (s *solver) objective() float64 {
	dataUnit := s.unit * s.unit
	return max(0, s.Objective) * dataUnit * dataUnit
}

func (s *solver) certificate() float64 { return math.Sqrt(ratio(s.GradientW+s.GradientH, s.norm)) }

func (s *solver) relativeError() float64 {
	return math.Sqrt(ratio(2*max(0, s.Objective-s.w.penalty()-s.h.penalty()), s.norm))
}
