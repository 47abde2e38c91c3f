package quantile

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	"github.com/blockstep/blockstep/internal/numeric/prox"
)

const (
	// surveyEvery spaces the passes that measure the residuals, to adapt delta and to see whether the fits have settled.
	surveyEvery = 4
	// mostWarmIterations ends the wait for that: wider bands then make up for it.
	mostWarmIterations = 100
	// deltaOverMedian is delta times the median size of the residuals.
	deltaOverMedian = 1.5
	// settledWithin standard deviations of the fit's latest move must stay inside the band.
	settledWithin = 2
	// With leapRows for each coordinate, up to mostLeaps come before the ADMM.
	leapRows, mostLeaps = 200, 24
)

// ordinary solves the problem without penalties or a shared basis, in which each
// curve is a linear programme of its own, and has its own row of coordinates.
//
// Iterations on all curves at once bring them near. After that each Step
// takes a batch of curves to their exact vertices: see polish.
type ordinary struct {
	*problem
	course
	// leverage is the length of each owned row of Q, as a multiple of the typical length.
	leverage []float64
	fresh    kernel.Mat // scratch for new moments
}

// A course is the ordinary solver's state, apart from the multipliers. Its slices have an entry for each curve.
type course struct {
	Coords kernel.Mat `cbor:"coords"`
	Losses []float64  `cbor:"losses"`

	// Warm counts the iterations before the polish, until Settled.
	Warm    int  `cbor:"warm"`
	Settled bool `cbor:"settled"`
	// Surveyed is Coords at the latest survey.
	Surveyed kernel.Mat `cbor:"surveyed"`
	Moments  kernel.Mat `cbor:"moments"`
	Deltas   []float64  `cbor:"deltas"`

	// Bands is how many rows the next try takes, and 0 for a curve that is done.
	Bands []int `cbor:"bands"`
	Exact int   `cbor:"exact"`
}

func newOrdinary(p *problem) *ordinary {
	s := &ordinary{problem: p, leverage: make([]float64, p.x.q.Rows), fresh: p.newCoords()}
	for i := range s.leverage {
		row := p.x.q.Row(i)
		s.leverage[i] = math.Sqrt(p.env.Kernel.Dot(row, row) * float64(p.axis.Len()) / float64(p.x.rank()))
	}
	return s
}

func (s *ordinary) Start() error {
	s.course = course{
		Coords: s.newCoords(), Surveyed: s.newCoords(), Moments: s.newCoords(), Losses: slices.Clone(s.baseline),
		Deltas: slices.Repeat([]float64{deltaOverMedian}, len(s.curves)),
		Bands:  slices.Repeat([]int{firstBand(s.axis.Len(), s.x.rank())}, len(s.curves)),
	}
	for c, marginal := range s.y.marginals {
		s.Coords.Row(c)[0] = marginal.value * s.x.singular[0]
	}
	// The check loss pulls no harder from afar, so a strong signal would take many iterations to find.
	squares := s.leastSquares()
	for c, found := range s.survey(s.allCurves(), squares) {
		if found.loss() < s.Losses[c] {
			s.Losses[c], s.Deltas[c] = found.loss(), deltaOverMedian/found.radius(s.axis.Len()/2)
			copy(s.Coords.Row(c), squares.Row(c))
		}
	}
	copy(s.Surveyed.Data, s.Coords.Data)
	return nil
}

// leastSquares returns Q'Y for each curve, with wild values clipped.
func (s *ordinary) leastSquares() kernel.Mat {
	coords := s.newCoords()
	s.passMoments(s.Coords, coords, func(t tile) {
		for i := range t.weights.Rows {
			y, weights := s.y.row(t.first+i), t.weights.Row(i)
			for c := range weights {
				weights[c] = prox.Clip(y[s.curves[c].response], -wildDistance, wildDistance)
			}
		}
	})
	return coords
}

func (s *ordinary) allCurves() []int {
	all := make([]int, len(s.curves))
	for c := range all {
		all[c] = c
	}
	return all
}

func (s *ordinary) State(state *model.State) {
	model.Shared(state, "course", &s.course)
	model.Owned(state, "dual", s.axis, s.dual, len(s.curves))
}

func (s *ordinary) Resume() error { return nil }

func (s *ordinary) Step() (model.Progress, error) {
	if !s.Settled {
		s.approach()
		return model.Progress{Objective: s.weigh(s.Losses), Stage: "approaching"}, nil
	}
	s.polish(s.nextBatch())
	progress := model.Progress{Objective: s.weigh(s.Losses), Stage: fmt.Sprintf("%d of %d fits exact", s.Exact, len(s.curves))}
	if slices.Max(s.Bands) > 0 {
		return progress, nil
	}
	r, err := s.review()
	if err != nil {
		return model.Progress{}, err
	}
	progress.Certificate, progress.Stop = model.Known(r.gap), model.Converged
	if s.env.Tol() > 0 && !s.env.Met(r.gap) {
		progress.Stop = model.Stalled
	}
	return progress, nil
}

// iterate is one ADMM iteration. Without penalties the coordinates simply become those of Y - E + U/delta.
func (s *ordinary) iterate() {
	s.ascend(s.Coords, s.Deltas, s.fresh)
	for c, delta := range s.Deltas {
		floats.AddScaled(s.Coords.Row(c), 2/delta, s.fresh.Row(c))
		floats.AddScaled(s.Coords.Row(c), -1/delta, s.Moments.Row(c))
	}
}

// leap is a gradient step. On tall data the loss is nearly quadratic, and these
// converge linearly, where the ADMM waits for the multipliers of rows near the
// fit. They have no guarantee, so the ADMM takes over if they do not settle.
func (s *ordinary) leap() {
	const (
		saturation = 64  // times delta takes nearly every multiplier to an end of its interval
		length     = 2.5 // over delta is about half a Newton step for Gaussian noise
	)
	s.ascend(s.Coords, floats.ScaleTo(make([]float64, len(s.Deltas)), saturation, s.Deltas), s.fresh)
	for c, delta := range s.Deltas {
		floats.AddScaled(s.Coords.Row(c), length/delta, s.fresh.Row(c))
	}
}

// approach brings every curve nearer, and now and then sees whether all have settled.
func (s *ordinary) approach() {
	if s.Warm < mostLeaps && s.axis.Len() >= leapRows*s.x.rank() {
		s.leap()
	} else {
		s.iterate()
	}
	copy(s.Moments.Data, s.fresh.Data)
	if s.Warm++; s.Warm%surveyEvery != 0 {
		return
	}
	n, settled := s.axis.Len(), true
	for c, found := range s.survey(s.allCurves(), s.Coords) {
		s.Losses[c] = found.loss()
		s.Deltas[c] = deltaOverMedian / found.radius(n/2)
		moved := floats.Distance(s.Coords.Row(c), s.Surveyed.Row(c), 2) / math.Sqrt(float64(n))
		settled = settled && settledWithin*moved <= found.radius(min(s.Bands[c], n/2))
	}
	copy(s.Surveyed.Data, s.Coords.Data)
	// Where a band is much of the data, an iteration is cheap beside the pivots that it saves.
	least := s.x.rank() * s.Bands[0] / n
	s.Settled = s.Warm >= least && settled || s.Warm >= least+mostWarmIterations
}

func (s *ordinary) review() (review, error) {
	found, err := s.prove(s.moments(), penalties{})
	objective := s.weigh(s.Losses)
	return review{losses: s.Losses, objective: objective, gap: s.relativeGap(objective, found.bound), proof: found}, err
}

func (s *ordinary) Finish(out *model.Output) error {
	if !s.Settled {
		s.Losses, _ = s.losses(s.Coords)
	}
	r, err := s.review()
	if err != nil {
		return err
	}
	names, err := s.names()
	if err != nil {
		return err
	}
	details := s.report(out, names, r)
	details.Ordinary, details.ExactFits = true, int32(s.Exact)
	s.writeByLevel(out, coefArray, s.inDataUnits(s.standardCoefficients(s.Coords), true))
	return nil
}
