package nmf

import (
	"math"

	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/model"
)

// The weight of extrapolation follows Ang and Gillis (2019): it grows while
// steps succeed, up to a ceiling that a failure lowers to the weight that failed.
const (
	firstBeta     = 0.5
	betaGrowth    = 1.05
	ceilingGrowth = 1.01
	betaCut       = 1.5
)

// Repeats of the HALS sweep may cost this share of the product with the data; beyond a few they gain little.
const (
	sweepShare = 0.5
	mostSweeps = 6
)

// rounding is the error of the objective, as a share of |A|^2.
const rounding = 2e-15

// A solver alternates between the factors. Each is improved by the method, and
// then carried further along its change since the last iteration. If that raises
// the objective, the iteration is done again without extrapolation, so the
// objective never rises.
//
// An iteration ends with the product that the next one needs for W. That also
// gives W's gradient, so every iteration has an exact certificate at no extra product.
type solver struct {
	*problem
	env     *model.Env
	w, h    *factor
	holdout *holdout // nil if there is none
	norm    float64  // |A|^2 on the entries to fit

	// improvedW is what the method makes of W; trialH is the next H, until it is accepted.
	improvedW, trialH *collective.Panel
	// lastW and lastH are the previous iteration's improved factors.
	lastW, lastH *collective.Panel
	standing
}

// standing is the solver's state apart from its panels.
type standing struct {
	Stepped   bool    `cbor:"stepped"`
	Beta      float64 `cbor:"beta"`
	Ceiling   float64 `cbor:"ceiling"`
	Objective float64 `cbor:"objective"`
	// StepW and StepH are the halves of the squared certificate.
	StepW float64 `cbor:"step_w"`
	StepH float64 `cbor:"step_h"`
}

func (family) NewSolver(env *model.Env) (model.Solver, error) {
	params, rows, cols := env.Request.GetNmf(), env.Rows, env.Cols
	p := newProblem(env.Group, env.Kernel, params, env.Dataset.GetSummary().GetMaxAbs())
	p.palm = env.Method() == methodPALM
	p.rescale(rows)
	p.rescale(cols)
	s := &solver{
		problem: p, env: env,
		w: p.newFactor(rows), h: p.newFactor(cols),
		improvedW: rows.Axis.NewPanel(p.rank), trialH: cols.Axis.NewWholePanel(p.rank),
		lastW: rows.Axis.NewPanel(p.rank), lastH: cols.Axis.NewPanel(p.rank),
	}
	s.w.other, s.h.other = s.h, s.w
	if params.GetHoldout() > 0 {
		if s.holdout = holdOut(env); s.holdout.cells == 0 {
			return nil, fault.Inputf("nmf.holdout", "the matrix has so few entries that a share of %g holds out none: raise --holdout, or give one --rank", params.GetHoldout())
		}
	}
	for _, f := range []*factor{s.w, s.h} {
		if masks(params, env.Dataset) {
			f.mask = p.newMask(f.data)
		}
		f.other.halo = f.data.Halo(f.other.data.Axis)
		f.sweeps = s.sweepsFor(f)
	}
	s.norm = rows.Axis.SumOne(func(_ int, block collective.Span) float64 {
		values := valuesOf(rows, block)
		return p.level.Dot(values, values)
	})
	return s, nil
}

// sweepsFor repeats the HALS sweep where that is cheap beside the product with the data.
func (s *solver) sweepsFor(f *factor) int {
	perRow := float64(s.env.Dataset.GetSummary().GetNonzeros()) / float64(f.data.Axis.Len())
	return min(mostSweeps, 1+int(sweepShare*perRow/float64(s.rank)))
}

func (s *solver) State(state *model.State) {
	state.Panel("w", s.w.x)
	state.Panel("h", s.h.x)
	state.Panel("last_w", s.lastW)
	state.Panel("last_h", s.lastH)
	model.Shared(state, "standing", &s.standing)
}

func (s *solver) Resume() error {
	s.w.publish(func(collective.Span) {})
	s.h.publish(func(collective.Span) {})
	s.improveW()
	return nil
}

func (s *solver) Step() (model.Progress, error) {
	switch objective := s.try(s.Beta); {
	case !s.Stepped: // Beta was 0.
		s.Objective, s.Stepped, s.Beta, s.Ceiling = objective, true, firstBeta, 1
	case s.succeeded(objective):
		s.Objective = objective
		s.Beta, s.Ceiling = min(s.Ceiling, s.Beta*betaGrowth), min(1, s.Ceiling*ceilingGrowth)
	default:
		s.Objective = s.try(0)
		s.Beta, s.Ceiling = s.Beta/betaCut, s.Beta
	}
	s.h.x, s.trialH = s.trialH, s.h.x
	s.StepH = *s.h.totals.at(totalStep)
	s.improveW()

	progress := model.Progress{Objective: s.objective(), Certificate: model.Known(s.certificate()), RelativeError: model.Known(s.relativeError())}
	if s.env.Met(s.certificate()) && !s.halfDead() {
		progress.Stop = model.Converged
	}
	return progress, nil
}

// try sets W and trialH with the given weight of extrapolation, and returns their objective.
func (s *solver) try(beta float64) float64 {
	w, h := s.w, s.h
	w.publish(func(block collective.Span) {
		s.level.Extrapolate(w.x.At(block), s.improvedW.At(block), s.lastW.At(block), beta)
	})
	h.face()
	h.write(s.trialH, func(thread int, block collective.Span, part totals) {
		for b := range h.batches(thread, block) {
			copy(b.x.Data, h.x.At(b.rows).Data)
			b.improve(b.x, b.cross, b.spare, h.sweeps)
			trial := s.trialH.At(b.rows)
			s.level.Extrapolate(trial, b.x, s.lastH.At(b.rows), beta)
			objective, step := b.measure(trial, b.cross)
			*part.at(totalObjective) += objective
			*part.at(totalStep) += step
			h.tally(part, trial)
		}
	})
	return s.norm/2 + *h.totals.at(totalObjective) + w.penalty()
}

// succeeded judges a trial by its objective, or by its gradient once the objective's change is lost in rounding.
func (s *solver) succeeded(objective float64) bool {
	if math.Abs(objective-s.Objective) <= rounding*s.norm {
		return *s.h.totals.at(totalStep) <= s.StepH
	}
	return objective < s.Objective
}

// improveW measures W against the current H, and sets improvedW.
func (s *solver) improveW() {
	w := s.w
	w.face()
	s.StepW = w.data.Axis.SumOne(func(thread int, block collective.Span) (total float64) {
		for b := range w.batches(thread, block) {
			x, improved := w.x.At(b.rows), s.improvedW.At(b.rows)
			copy(improved.Data, x.Data)
			b.improve(improved, b.cross, b.spare, w.sweeps)
			_, step := b.measure(x, b.cross)
			total += step
		}
		return total
	})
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

func (s *solver) certificate() float64 { return math.Sqrt(ratio(s.StepW+s.StepH, s.norm)) }

func (s *solver) relativeError() float64 {
	return math.Sqrt(ratio(2*max(0, s.Objective-s.w.penalty()-s.h.penalty()), s.norm))
}
