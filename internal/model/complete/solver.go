package complete

import (
	"fmt"
	"math"

	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/lowrank"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// A solver steps a method, certifies it now and then, and moves its goal along the hold-out path.
type solver struct {
	*problem
	// entries is the problem's data, unless that is general measurements.
	entries  *entries
	scale    *pb.CompleteScale
	method   method
	spectrum *lowrank.Spectrum
	watch    watch
	path     path
}

func (family) NewSolver(env *model.Env) (model.Solver, error) {
	params := env.Request.GetComplete()
	p := &problem{env: env, maxRank: int(params.GetMaxRank()), exact: params.GetExact()}
	s := &solver{problem: p}
	if params.GetShape() != nil {
		data, err := newMeasurements(env)
		if err != nil {
			return nil, err
		}
		p.data = data
	} else {
		s.entries = newEntries(env)
		if p.data = s.entries; !p.exact {
			s.scale = s.entries.ratingScale()
		}
	}
	p.residual, s.spectrum = p.data.newVector(), p.newSpectrum()
	switch env.Method() {
	case methodFPC:
		s.method = newFPC(p)
	case methodFPCA:
		s.method = newFPCA(p)
	case methodAAL:
		s.method = newAAL(p)
	case methodSDP:
		s.method = newSDP(newRowByRow(p, s.entries, s.spectrum))
	default:
		s.method = newRBR(newRowByRow(p, s.entries, s.spectrum))
	}
	return s, nil
}

func (s *solver) Start() error {
	if params := s.env.Request.GetComplete(); params.GetHoldout() > 0 {
		s.startPath()
	} else {
		s.measureData()
		s.aim(params.GetMu())
	}
	return nil
}

// measureData centres the observations that are in use, and finds their size.
// The first time, it leaves their leading singular vectors in the probes, as a start.
func (s *solver) measureData() {
	if s.env.Request.GetComplete().GetCenter() == centerBoth {
		s.entries.center()
	}
	zero := s.newMatrix()
	s.data.residual(s.residual, zero)
	s.Size = math.Sqrt(s.data.dot(s.residual, s.residual))
	if s.Top == 0 {
		s.Top = s.spectrum.Largest(s.data.adjoint(s.residual), zero, lowrank.Search{Probes: s.firstProbes()})
	}
}

func (s *solver) aim(mu float64) {
	if s.Mu, s.watch = mu, (watch{}); s.Top > 0 {
		s.method.aim()
	}
}

func (s *solver) State(state *model.State) {
	model.Shared(state, "goal", &s.goal)
	model.Shared(state, "watch", &s.watch)
	model.Shared(state, "path", &s.path)
	s.spectrum.State(state, "spectrum")
	s.method.state(state)
	if s.entries != nil {
		s.entries.offsetState(state)
	}
}

func (s *solver) Resume() error {
	if s.entries != nil {
		for _, side := range s.entries.sides() {
			collective.Share(side.Axis, side.offsets, 1)
		}
	}
	if s.path.Active {
		s.entries.holdOut(s.env.Request.GetComplete().GetHoldout())
	}
	s.method.resume()
	return nil
}

// tolerance returns that of the present goal.
func (s *solver) tolerance() float64 {
	if s.path.Active {
		return max(pathTol, s.env.Tol())
	}
	return s.env.Tol()
}

func (s *solver) Step() (model.Progress, error) {
	w, tol := &s.watch, s.tolerance()
	w.Steps++
	o := outcome{checkEvery: 1} // If Top is 0, X = 0 is all that there is to find.
	if s.Top > 0 {
		o = s.method.step()
	}
	progress := model.Progress{Objective: o.objective, RelativeError: model.Known(o.misfit), Stage: s.stage()}
	firstFit := s.exact && o.misfit <= tol && w.Last.Misfit > tol
	due := w.due(o, firstFit)
	if !due && !w.settled(o) {
		return progress, nil
	}
	x := s.solution()
	if !due && s.grows() && x.Rank() < w.Offered {
		// A method that drops some of what it was offered lacks nothing for now.
		w.Offered, s.spectrum.Outside = 0, nil
		return progress, nil
	}

	v := s.certify(x, false)
	met := func() bool { return tol > 0 && v.Value <= tol }
	if met() && !s.path.Active {
		v = s.certify(x, true)
	}
	stalled := w.record(v, o, tol, s.maxRank)
	progress.Objective, progress.RelativeError, progress.Certificate = v.Objective, model.Known(v.Misfit), model.Known(v.Value)
	switch {
	case s.path.Active:
		if met() || stalled || w.Steps >= pathSteps {
			s.advancePath(x)
		}
	case met():
		progress.Stop = model.Converged
	case stalled:
		progress.Stop = model.Stalled
	}
	return progress, nil
}

func (s *solver) solution() *lowrank.LowRank {
	if s.Top > 0 {
		return s.method.solution()
	}
	zero := s.newMatrix()
	s.data.residual(s.residual, zero)
	return zero
}

func (s *solver) stage() string {
	switch {
	case s.path.Active:
		return fmt.Sprintf("hold-out, mu %.3g", s.Mu)
	case len(s.path.Points) > 0:
		return fmt.Sprintf("final fit, mu %.3g", s.Mu)
	}
	return ""
}
