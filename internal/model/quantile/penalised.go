package quantile

import (
	"fmt"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/prox"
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
// effects, so a point wins only if it is still the choice at the full tolerance.
type penalised struct {
	*admm
	search
	// incumbent and incumbentDual are the fit at the point Incumbent.
	incumbent     iterate
	incumbentDual []float64
	version1      bool
}

// A search is the state of a penalised solver, apart from its fits.
type search struct {
	// Grid[Point] is being fitted, and has had Iterations. Without tuning it is the only point.
	Grid       []penalties `cbor:"grid"`
	Point      int         `cbor:"point"`
	Iterations int         `cbor:"iterations"`
	// Scores has an entry for each point that has been fitted, which are the first.
	Scores []score `cbor:"scores"`
	// Incumbent is the latest point that was the choice when it was scored.
	Incumbent int       `cbor:"incumbent"`
	Largest   penalties `cbor:"largest"`
	// Objective is the latest that was measured.
	Objective float64           `cbor:"objective"`
	Balancing residualBalancing `cbor:"balancing"`
	// Central marks a search that began in version 1. It scores the central levels, and takes the lowest criterion.
	Central bool `cbor:"central"`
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
	s.version1 = state.Version() == 1
	model.Shared(state, "search", &s.search)
	model.Shared(state, "iterate", &s.iterate)
	model.Owned(state, "dual", s.axis, s.dual, len(s.regressions))
	if len(s.Scores) > 0 {
		model.Shared(state, "incumbent", &s.incumbent)
		model.Owned(state, "kept.dual", s.axis, s.incumbentDual, len(s.regressions))
	}
}

// Resume starts again from state of version 1 if its coordinates are in another basis.
func (s *penalised) Resume() error {
	if !s.version1 {
		return nil
	}
	const rounding = 1e-6
	if now := s.dualMoments(); now.Cols == s.Moments.Cols && floats.EqualApprox(now.Data, s.Moments.Data, rounding) {
		s.Central = true
		return nil
	}
	clear(s.dual)
	*s = *newPenalised(s.problem)
	return s.Start()
}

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
	solved := s.met(e.gap) || s.screening() && (e.gap <= tuningTol || s.Iterations >= tuningIterations)
	switch {
	case solved && s.spec.GetTune():
		s.record(e)
		s.nextPoint()
		if s.Point == s.Incumbent && s.Scores[s.Point].Final {
			progress.Stop = model.Converged
		}
	case solved:
		progress.Stop = model.Converged
	case s.Iterations > 1:
		s.Delta = s.Balancing.update(s.Delta, e)
	}
	return progress, nil
}

// met leaves room in the tolerance for the rounding of the coefficients.
func (s *penalised) met(gap float64) bool {
	const epsilon = 0x1p-52
	return s.env.Met(gap + min(s.env.Tol()/2, epsilon*s.x.condition))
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

// record scores the current point, unless its score is final, and keeps its fit if it is the choice.
func (s *penalised) record(e evaluation) {
	if s.screening() {
		s.Scores = append(s.Scores, score{})
	}
	scored := &s.Scores[s.Point]
	scored.Iterations += s.Iterations
	if !scored.Final {
		scored.Rank, scored.Effects, scored.Parameters = len(s.Singular), e.effects, s.parameters(e.effects)
		scored.Criterion = s.criterion(e)
		scored.Gap, scored.Final = e.gap, s.met(e.gap)
	}
	s.Iterations, s.Balancing = 0, residualBalancing{}
	if s.Point == s.Incumbent || s.Point == s.choice() {
		s.Incumbent, s.incumbent = s.Point, s.clone()
		copy(s.incumbentDual, s.dual)
	}
}

// nextPoint moves to the first point that has no score, refining the grid if need be, or else to the choice.
func (s *penalised) nextPoint() {
	if len(s.Scores) == len(s.Grid) {
		if s.choice() == s.Incumbent {
			s.restoreIncumbent()
		}
		s.Grid = append(s.Grid, s.refinement()...)
	}
	s.Point = len(s.Scores)
	if s.Point == len(s.Grid) {
		s.Point = s.choice()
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
	e, parts := s.evaluate(s.lambda()), s.parts()
	if s.sensitive() && len(s.Singular) > 0 {
		written, err := prox.Nuclear(s.writtenCoords(parts.lowRank, false), 0)
		if err != nil {
			return err
		}
		e.penalty += s.lambda().Rank * (floats.Sum(written) - floats.Sum(s.Singular))
	}
	r, err := s.newReport(out, e, s.coords, parts.coef)
	if err != nil {
		return err
	}
	// Outliers do not move the minimiser, but they flatter the gap and the criterion.
	if g := r.outliers(e.losses); g >= 0 {
		out.Warn("a few extreme values of %q make up most of the objective, so the gap and the criterion say "+
			"little about the other rows: clip those values, which leaves the best fit as it is while they stay "+
			"on their side of it", shorten(r.responses[g]))
	}
	r.addSearch(&s.search)
	r.addParts(&s.iterate, parts)
	return s.warnUnlessUseful(out, e)
}
