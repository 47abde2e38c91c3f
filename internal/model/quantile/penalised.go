package quantile

import (
	"fmt"
	"slices"

	"github.com/blockstep/blockstep/internal/model"
)

const (
	// reviewEvery spaces the measurements of the gap, which each cost about an iteration.
	reviewEvery = 25
	// A point of the grid is scored at this gap, or after this many iterations.
	tuningTol        = 1e-3
	tuningIterations = 2000
)

// penalised is the solver for every case but the ordinary one.
//
// When tuning it walks the grid, each point starting from the last, and then
// searches around the best point. A rough solve can miss small singular values
// and effects, so a point wins only if it is still the best at the full tolerance.
type penalised struct {
	*admm
	now    iterate
	search search
	// kept and keptDual are the fit at the point search.Kept.
	kept     iterate
	keptDual []float64
}

// A search is where a penalised solver stands.
type search struct {
	// Grid[Point] is being fitted, and has had Age iterations. Without tuning it is the only point.
	Grid  []penalties `cbor:"grid"`
	Point int         `cbor:"point"`
	Age   int         `cbor:"age"`
	// Scores has an entry for each point that has been fitted, which are the first.
	Scores []score `cbor:"scores"`
	// Kept is the best final point, or the best of all while none is final.
	Kept    int       `cbor:"kept"`
	Largest penalties `cbor:"largest"`
	// Objective is the latest that was measured.
	Objective float64 `cbor:"objective"`
	Balance   balance `cbor:"balance"`
}

// best returns the point with the lowest criterion, and among equals the one that is kept.
func (s *search) best() int {
	point := s.Kept
	for k, scored := range s.Scores {
		if scored.Criterion < s.Scores[point].Criterion {
			point = k
		}
	}
	return point
}

func newPenalised(p *problem) *penalised {
	s := &penalised{admm: newADMM(p)}
	if p.spec.GetTune() {
		s.keptDual = make([]float64, len(p.dual))
	}
	return s
}

func (s *penalised) lambda() penalties { return s.search.Grid[s.search.Point] }

// exploring reports whether the current point is being fitted roughly, for its first score.
func (s *penalised) exploring() bool {
	return s.spec.GetTune() && s.search.Point == len(s.search.Scores)
}

func (s *penalised) Start() (err error) {
	s.now = s.start()
	if s.spec.GetTune() {
		s.search.Largest, err = s.largestPenalties()
	}
	s.search.Grid = grid(s.spec, s.search.Largest)
	return err
}

func (s *penalised) State(state *model.State) {
	model.Shared(state, "search", &s.search)
	model.Shared(state, "iterate", &s.now)
	model.Owned(state, "dual", s.axis, s.dual, len(s.curves))
	if len(s.search.Scores) > 0 {
		model.Shared(state, "kept.iterate", &s.kept)
		model.Owned(state, "kept.dual", s.axis, s.keptDual, len(s.curves))
	}
}

func (s *penalised) Resume() error { return nil }

func (s *penalised) Step() (model.Progress, error) {
	at := &s.search
	if err := s.step(&s.now, s.lambda()); err != nil {
		return model.Progress{}, err
	}
	at.Age++
	progress := model.Progress{Objective: at.Objective, Stage: s.stage()}
	if at.Age > 1 && at.Age%reviewEvery != 0 {
		return progress, nil
	}
	r, err := s.review(&s.now, s.lambda())
	if err != nil {
		return model.Progress{}, err
	}
	at.Objective, progress.Objective, progress.Certificate = r.objective, r.objective, model.Known(r.gap)
	switch met := s.env.Met(r.gap); {
	case met || s.exploring() && (r.gap <= tuningTol || at.Age >= tuningIterations):
		if !s.spec.GetTune() || !s.moveOn(r) {
			progress.Stop = model.Converged
		}
	case at.Age > 1:
		s.now.Delta *= at.Balance.factor(r)
	}
	return progress, nil
}

func (s *penalised) stage() string {
	switch {
	case s.exploring():
		return fmt.Sprintf("penalties %d of %d", s.search.Point+1, len(s.search.Grid))
	case s.spec.GetTune():
		return "the best penalties"
	}
	return ""
}

// moveOn scores the current point and chooses the next. It reports false once the best is final, and is the current fit.
func (s *penalised) moveOn(r review) bool {
	at := &s.search
	if s.exploring() {
		at.Scores = append(at.Scores, score{})
	}
	kept, scored := at.Scores[at.Kept], score{
		Criterion: s.criterion(r.losses, s.now.Singular, r.effects), Rank: len(s.now.Singular), Effects: r.effects,
		Iterations: at.Scores[at.Point].Iterations + at.Age, Gap: r.gap, Final: s.env.Met(r.gap),
	}
	at.Scores[at.Point], at.Age, at.Balance = scored, 0, balance{}
	if scored.Final && !kept.Final || scored.Final == kept.Final && (at.Point == at.Kept || scored.Criterion < kept.Criterion) {
		at.Kept, s.kept = at.Point, s.now.clone()
		copy(s.keptDual, s.dual)
	}
	if len(at.Scores) < len(at.Grid) {
		at.Point = len(at.Scores)
		return true
	}
	best := at.best()
	if best == at.Kept {
		s.returnToKept()
	}
	if at.Grid = append(at.Grid, s.morePoints()...); len(at.Scores) < len(at.Grid) {
		at.Point = len(at.Scores)
		return true
	}
	at.Point = best
	return !at.Scores[best].Final
}

func (s *penalised) returnToKept() {
	s.search.Point, s.now = s.search.Kept, s.kept.clone()
	copy(s.dual, s.keptDual)
}

func (s *penalised) Finish(out *model.Output) error {
	at := &s.search
	if s.exploring() {
		out.Warn("the search for penalties stopped after %d of its %d points, so better ones may exist", len(at.Scores), len(at.Grid))
		if len(at.Scores) > 0 {
			s.returnToKept()
		}
	}
	if slices.ContainsFunc(at.Scores, func(point score) bool { return point.Gap > max(tuningTol, s.env.Tol()) }) {
		out.Warn("some points of the grid were scored after %d iterations, at a gap above %g; the grid lists each gap", tuningIterations, tuningTol)
	}
	r, err := s.review(&s.now, s.lambda())
	if err != nil {
		return err
	}
	names, err := s.names()
	if err != nil {
		return err
	}
	s.warnOfWildValues(out, names, r)
	details := s.report(out, names, r)
	s.describeSearch(details)
	s.reportParts(out, names, details)
	return nil
}
