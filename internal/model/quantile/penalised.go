package quantile

import (
	"fmt"
	"slices"

	"github.com/blockstep/blockstep/internal/model"
)

const (
	// evaluateEvery spaces the measurements of the gap, which each cost about an iteration.
	evaluateEvery = 25
	// A point of the grid is scored at this gap, or after this many iterations.
	tuningTol, tuningIterations = 1e-3, 2000
)

// penalised is the solver for every case but the ordinary one.
//
// When tuning it walks the grid with warm starts, and then refines it around
// the best point. A rough solve can miss small singular values and
// effects, so a point wins only if it is still the best at the full tolerance.
type penalised struct {
	*admm
	search
	// incumbent and incumbentDual are the fit at the point Incumbent.
	incumbent     iterate
	incumbentDual []float64
}

// A search is the state of a penalised solver, apart from its fits.
type search struct {
	// Grid[Point] is being fitted, and has had Iterations. Without tuning it is the only point.
	Grid       []penalties `cbor:"grid"`
	Point      int         `cbor:"point"`
	Iterations int         `cbor:"iterations"`
	// Scores has an entry for each point that has been fitted, which are the first.
	Scores []score `cbor:"scores"`
	// Incumbent is the best final point, or the best of all while none is final.
	Incumbent int       `cbor:"incumbent"`
	Largest   penalties `cbor:"largest"`
	// Objective is the latest that was measured.
	Objective float64           `cbor:"objective"`
	Balancing residualBalancing `cbor:"balancing"`
}

func newPenalised(p *problem) *penalised {
	s := &penalised{admm: newADMM(p)}
	if p.spec.GetTune() {
		s.incumbentDual = make([]float64, len(p.dual))
	}
	return s
}

func (s *penalised) lambda() penalties { return s.Grid[s.Point] }

// screening reports whether the current point is being fitted roughly, for its first score.
func (s *penalised) screening() bool { return s.spec.GetTune() && s.Point == len(s.Scores) }

func (s *penalised) Start() error {
	if s.spec.GetTune() {
		s.Largest = s.largestPenalties()
	}
	s.Grid = grid(s.spec, s.Largest)
	return nil
}

func (s *penalised) State(state *model.State) {
	model.Shared(state, "search", &s.search)
	model.Shared(state, "iterate", &s.iterate)
	model.Owned(state, "dual", s.axis, s.dual, len(s.regressions))
	if len(s.Scores) > 0 {
		model.Shared(state, "incumbent", &s.incumbent)
		model.Owned(state, "kept.dual", s.axis, s.incumbentDual, len(s.regressions))
	}
}

func (s *penalised) Resume() error { return nil }

func (s *penalised) Step() (model.Progress, error) {
	if err := s.step(s.lambda()); err != nil {
		return model.Progress{}, err
	}
	s.Iterations++
	progress := model.Progress{Objective: s.Objective, Stage: s.stage()}
	if s.Iterations > 1 && s.Iterations%evaluateEvery != 0 {
		return progress, nil
	}
	e := s.evaluate(s.lambda())
	s.Objective, progress.Objective, progress.Certificate = e.objective, e.objective, model.Known(e.gap)
	solved := s.env.Met(e.gap) || s.screening() && (e.gap <= tuningTol || s.Iterations >= tuningIterations)
	switch {
	case solved && s.spec.GetTune():
		s.record(e)
		s.nextPoint()
		if !s.screening() && s.Scores[s.Point].Final {
			progress.Stop = model.Converged
		}
	case solved:
		progress.Stop = model.Converged
	case s.Iterations > 1:
		s.Delta = s.Balancing.update(s.Delta, e)
	}
	return progress, nil
}

func (s *penalised) stage() string {
	switch {
	case s.screening():
		return fmt.Sprintf("penalties %d of %d", s.Point+1, len(s.Grid))
	case s.spec.GetTune():
		return "the best penalties"
	}
	return ""
}

// record scores the current point, and keeps its fit if that beats the incumbent.
func (s *penalised) record(e evaluation) {
	if s.screening() {
		s.Scores = append(s.Scores, score{})
	}
	incumbent, scored := s.Scores[s.Incumbent], score{
		Criterion: s.criterion(e.losses, s.Singular, e.effects), Rank: len(s.Singular), Effects: e.effects,
		Iterations: s.Scores[s.Point].Iterations + s.Iterations, Gap: e.gap, Final: s.env.Met(e.gap),
	}
	s.Scores[s.Point], s.Iterations, s.Balancing = scored, 0, residualBalancing{}
	better := s.Point == s.Incumbent || scored.Criterion < incumbent.Criterion
	if scored.Final && !incumbent.Final || scored.Final == incumbent.Final && better {
		s.Incumbent, s.incumbent = s.Point, s.clone()
		copy(s.incumbentDual, s.dual)
	}
}

// nextPoint moves to the first point that has no score, refining the grid if need be, or else to the best.
func (s *penalised) nextPoint() {
	if len(s.Scores) == len(s.Grid) {
		if s.best() == s.Incumbent {
			s.restoreIncumbent()
		}
		s.Grid = append(s.Grid, s.refinement()...)
	}
	s.Point = len(s.Scores)
	if s.Point == len(s.Grid) {
		s.Point = s.best()
	}
}

// best returns the point with the lowest criterion, and among equals the incumbent.
func (s *search) best() int {
	point := s.Incumbent
	for k, scored := range s.Scores {
		if scored.Criterion < s.Scores[point].Criterion {
			point = k
		}
	}
	return point
}

func (s *penalised) restoreIncumbent() {
	s.Point, s.iterate = s.Incumbent, s.incumbent.clone()
	copy(s.dual, s.incumbentDual)
}

func (s *penalised) Finish(out *model.Output) error {
	if s.screening() {
		out.Warn("the search for penalties stopped after %d of its %d points, so better ones may exist",
			len(s.Scores), len(s.Grid))
		if len(s.Scores) > 0 {
			s.restoreIncumbent()
		}
	}
	if slices.ContainsFunc(s.Scores, func(point score) bool { return point.Gap > max(tuningTol, s.env.Tol()) }) {
		out.Warn("some points of the grid were scored after %d iterations, at a gap above %g; the grid lists each gap",
			tuningIterations, tuningTol)
	}
	r, err := s.newReport(out, s.evaluate(s.lambda()))
	if err != nil {
		return err
	}
	r.addSearch(&s.search)
	r.addParts(&s.iterate)
	return nil
}
