package quantile

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/dense"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

const (
	// checkEvery spaces the passes that measure the residuals, to adapt delta and to test the preliminary fits.
	checkEvery = 4
	// mostPreliminary iterations end the wait for those: larger reduced problems then make up for it.
	mostPreliminary = 100
	// deltaOverMedian is delta times the median size of the residuals.
	deltaOverMedian = 1.5
	// deviations of a preliminary fit's latest move must stay among the rows of its reduced problem.
	deviations = 2
)

// ordinary solves the problem without penalties or a shared basis, in which each
// regression is a linear programme of its own, and has its own row of coordinates.
//
// Iterations on all of them at once, of L-BFGS or the ADMM, give the preliminary fits that Portnoy and Koenker's
// preprocessing needs. After that each Step takes a batch to their exact vertices: see preprocess.
type ordinary struct {
	*problem
	ordinaryState
	// leverage is the length of each owned row of Q, as a multiple of the typical length.
	leverage []float64
	version1 bool
	// final spares Finish a second evaluation of the vertices.
	final *evaluation
}

// ordinaryState is all that changes, apart from the multipliers. Its slices have an entry for each regression.
type ordinaryState struct {
	Coords kernel.Mat `cbor:"coords"`
	Losses []float64  `cbor:"losses"`

	// Preliminary counts the iterations until the fits are Near enough for preprocessing.
	Preliminary int  `cbor:"preliminary"`
	Near        bool `cbor:"near"`
	// Hessians is nil once the ADMM has taken over from L-BFGS. Previous is then Coords at the latest check.
	Hessians []inverseHessian `cbor:"hessians"`
	Previous kernel.Mat       `cbor:"previous"`
	Moments  kernel.Mat       `cbor:"moments"`
	Deltas   []float64        `cbor:"deltas"`

	// Sizes is how many rows the next reduced problem takes, and 0 for a regression that is done.
	Sizes []int `cbor:"sizes"`
	Exact int   `cbor:"exact"`
}

func newOrdinary(p *problem) *ordinary {
	s := &ordinary{problem: p, leverage: make([]float64, p.x.q.Mat.Rows)}
	typical := float64(p.x.rank()) / float64(p.axis.Len())
	dist.EachRow(p.x.q, func(i int, row []float64) {
		s.leverage[i-p.y.first] = math.Sqrt(p.env.Kernel.Dot(row, row) / typical)
	})
	return s
}

func (s *ordinary) State(state *model.State) {
	model.Shared(state, "ordinary", &s.ordinaryState)
	model.Owned(state, "dual", s.axis, s.dual, len(s.regressions))
	s.version1 = state.Version() == 1
}

// Resume starts again from state of version 1, whose coordinates may be in another basis.
func (s *ordinary) Resume() error {
	if !s.version1 {
		return nil
	}
	clear(s.dual)
	return s.Start()
}

func (s *ordinary) Step() (model.Progress, error) {
	if !s.Near {
		s.preliminaryStep()
		return model.Progress{Objective: s.weigh(s.Losses), Stage: "approaching"}, nil
	}
	s.preprocess(s.nextBatch())
	stage := fmt.Sprintf("%d of %d fits exact", s.Exact, len(s.regressions))
	progress := model.Progress{Objective: s.weigh(s.Losses), Stage: stage}
	if slices.Max(s.Sizes) > 0 {
		return progress, nil
	}
	s.final = new(s.evaluate())
	gap := s.final.gap
	progress.Certificate, progress.Stop = model.Known(gap), model.Converged
	if s.env.Tol() > 0 && !s.env.Met(gap) {
		progress.Stop = model.Stalled
	}
	return progress, nil
}

// admmStep sets the coordinates to those of Y - E + U/delta, as there is no penalty.
func (s *ordinary) admmStep() {
	before := dense.Clone(s.Moments)
	s.updateDual(s.Moments, s.Coords, s.Deltas)
	for c, delta := range s.Deltas {
		floats.AddScaled(s.Coords.Row(c), 2/delta, s.Moments.Row(c))
		floats.AddScaled(s.Coords.Row(c), -1/delta, before.Row(c))
	}
}

// preliminaryStep improves every fit, and now and then sees whether all are near enough.
func (s *ordinary) preliminaryStep() {
	if s.Hessians != nil {
		s.secantStep()
		return
	}
	s.admmStep()
	s.Preliminary++
	if s.Preliminary%checkEvery != 0 {
		return
	}
	n, near := s.axis.Len(), true
	for c, h := range s.measure() {
		moved := floats.Distance(s.Coords.Row(c), s.Previous.Row(c), 2) / math.Sqrt(float64(n))
		near = near && deviations*moved <= h.radius(min(s.Sizes[c], n/2))
	}
	copy(s.Previous.Data, s.Coords.Data)
	// Where a reduced problem is much of the data, an iteration is cheap beside the pivots that it saves.
	least := s.x.rank() * s.Sizes[0] / n
	s.Near = s.Preliminary >= least && near || s.Preliminary >= least+mostPreliminary
}

// measure sets the losses, and the ADMM's step sizes, from the residuals.
func (s *ordinary) measure() []histogram {
	histograms := s.histograms(s.regressions, s.Coords)
	for c, h := range histograms {
		s.Losses[c], s.Deltas[c] = h.loss(), deltaOverMedian/h.radius(s.axis.Len()/2)
	}
	return histograms
}

func (s *ordinary) evaluate() evaluation { return s.certify(s.Losses, 0, s.dualMoments(), penalties{}) }

func (s *ordinary) Finish(out *model.Output) error {
	if slices.Max(s.Sizes) > 0 {
		s.Losses, _ = s.losses(s.Coords)
	}
	if s.final == nil {
		s.final = new(s.evaluate())
	}
	r, err := s.newReport(out, *s.final, s.Coords, s.coefficients())
	if err != nil {
		return err
	}
	r.details.Ordinary, r.details.ExactFits = true, int32(s.Exact)
	if s.Exact == len(s.regressions) && s.x.rank() > 1 && s.x.rank() < s.axis.Len() && !s.x.active() {
		s.warnOfOverfitting(r)
	}
	return nil
}

// warnOfOverfitting estimates the loss on new rows. Fitting a row draws the fit towards it, so each
// coefficient lowers the summed loss by about tau (1-tau) over the density of the residuals at 0.
func (s *ordinary) warnOfOverfitting(r *report) {
	const ample = 10 // times what a coefficient could gain by chance makes the estimate needless
	n, rank := s.axis.Len(), s.x.rank()
	tail := min(slices.Min(s.spec.GetTaus()), 1-slices.Max(s.spec.GetTaus()))
	loss, baseline := s.weigh(s.Losses), s.weigh(s.baseline)
	if loss*(1+ample*float64(rank)/(tail*float64(n))) < baseline || r.outliers(s.baseline) >= 0 {
		return
	}
	heldOut := slices.Clone(s.Losses)
	for c, h := range s.histograms(s.regressions, s.Coords) {
		tau := s.regressions[c].tau
		// The density is that of the nearest rows, after those that the fit passes through.
		nearest := min(max(rank, int(math.Sqrt(float64(n)))), n-rank)
		density := float64(nearest) / (2 * h.radius(rank+nearest) * float64(n))
		heldOut[c] += float64(rank-1) * tau * (1 - tau) / density
	}
	if s.weigh(heldOut) >= baseline && baseline > 0 {
		r.out.Warn("on new rows the fit is likely to be no better than the marginal quantiles, as %d coefficients "+
			"gain about this much on %d rows by chance: use --tune, or fewer predictors", rank, n)
	}
}
