package lasso

import "github.com/blockstep/blockstep/internal/numeric/kernel"

// A loss is half the mean squared residual, as a function of a working set's coefficients.
type loss interface {
	// correlation returns minus the derivative along coefficient k.
	correlation(k int) float64
	// move records that coefficient k grew by delta.
	move(k int, delta float64)
	// moveAll is move for every coefficient.
	moveAll(step []float64)
	// state returns all that move changes. It is affine in the coefficients, so it can be extrapolated with them.
	state() []float64
	// rise returns how much the loss has grown since an earlier state, given the coefficients' step since then.
	rise(earlier, step []float64) float64
	// cost is about the nanoseconds of one sweep. It is a count, not a timing.
	cost() int
}

// gramLoss keeps every correlation up to date. A move costs one row of the Gram matrix.
type gramLoss struct {
	level kernel.Level
	gram  kernel.Mat
	corr  []float64
}

func (g *gramLoss) correlation(k int) float64 { return g.corr[k] }
func (g *gramLoss) move(k int, delta float64) { g.level.Axpy(g.corr, -delta, g.gram.Row(k)) }
func (g *gramLoss) state() []float64          { return g.corr }
func (g *gramLoss) cost() int                 { return len(g.corr) * (len(g.corr)/4 + 50) }

func (g *gramLoss) moveAll(step []float64) {
	for k, delta := range step {
		if delta != 0 {
			g.move(k, delta)
		}
	}
}

func (g *gramLoss) rise(earlier, step []float64) float64 {
	return -(g.level.Dot(step, earlier) + g.level.Dot(step, g.corr)) / 2
}
