package quantile

import (
	"cmp"
	"math"
	"slices"

	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/numeric/dense"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	"github.com/blockstep/blockstep/internal/numeric/prox"
)

// startRows is about how many rows judge the starts of ordinary fits.
const startRows = 1 << 12

// Start takes the better of least squares and no slopes at all, with the intercept at the residuals'
// quantile. The check loss pulls no harder from afar, so a strong signal would take many iterations to find.
func (s *ordinary) Start() error {
	n, m, count := s.axis.Len(), s.y.count, len(s.regressions)
	s.ordinaryState = ordinaryState{
		Coords: s.newCoords(), Moments: s.newCoords(), Losses: slices.Repeat([]float64{math.Inf(1)}, count),
		Deltas: make([]float64, count), Hessians: make([]inverseHessian, count),
		Sizes: slices.Repeat([]int{firstSize(n, s.x.rank())}, count),
	}
	leastSquares := kernel.NewMat(m, s.x.rank())
	s.pass(kernel.Mat{}, leastSquares, 0, func(o *observation) {
		for g, y := range o.y {
			o.out[g] = prox.Clip(y, -outlierDistance, outlierDistance)
		}
	})
	for g := range m {
		for _, fit := range [][]float64{make([]float64, s.x.rank()), leastSquares.Row(g)} {
			residuals := s.sampleResiduals(g, fit)
			for c := g; c < count; c += m {
				s.considerStart(c, fit, residuals)
			}
		}
	}
	s.Previous = dense.Clone(s.Coords)
	if n < secantRows*s.x.rank() {
		s.Hessians = nil
		s.measure()
	}
	return nil
}

// sampleResiduals returns those of one response, sorted.
func (s *ordinary) sampleResiduals(response int, fit []float64) []float64 {
	stride := max(1, s.axis.Len()/startRows)
	residuals := collective.Collect(s.axis, func(_ int, span collective.Span) (own []float64) {
		for i := (span.Lo + stride - 1) / stride * stride; i < span.Hi; i += stride {
			own = append(own, s.y.row(i)[response]-s.env.Kernel.Dot(s.x.q.Row(i), fit))
		}
		return own
	})
	slices.Sort(residuals)
	return residuals
}

// considerStart shifts a fit to the level of regression c, and keeps it if the sample's loss is the least so far.
func (s *ordinary) considerStart(c int, fit, residuals []float64) {
	tau, shift, loss := s.regressions[c].tau, 0.0, 0.0
	if !s.x.active() { // or the intercept's column is not one of ones
		shift = marginalOf(residuals, tau).value
	}
	for _, residual := range residuals {
		loss += prox.CheckLoss(residual-shift, tau)
	}
	if loss >= s.Losses[c] {
		return
	}
	s.Losses[c] = loss
	copy(s.Coords.Row(c), fit)
	s.Coords.Row(c)[0] += shift * s.x.singular[0]
	// Siddiqui's difference quotient. Where ties make it 0, the responses' unit stands in.
	h := min(tau, 1-tau) / 4
	s.Hessians[c].Sparsity = cmp.Or((marginalOf(residuals, tau+h).value-marginalOf(residuals, tau-h).value)/(2*h), 1)
}
