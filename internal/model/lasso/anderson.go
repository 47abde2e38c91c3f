package lasso

import (
	"github.com/blockstep/blockstep/internal/numeric/dense"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// andersonDepth is the number of past sweeps that an extrapolation combines.
const andersonDepth = 8

// anderson accelerates a descent. After each sweep it finds the combination of
// recent sweeps whose changes cancel best, and steps to the same combination of
// their outcomes. Only its memory outlives a reset.
type anderson struct {
	// change is where the descent writes what its sweep did.
	change []float64
	last   outcome
	// differences between consecutive outcomes form a ring.
	differences [andersonDepth]outcome
	products    [andersonDepth][andersonDepth]float64 // of the differences' changes, below the diagonal
	sweeps      int
	factor      cholesky
}

// An outcome is what a sweep changed, and where it ended.
type outcome struct{ change, coef, state []float64 }

func (a *anderson) reset(d *descent) { a.change, a.sweeps = dense.Resize(a.change, len(d.coef)), 0 }

func (a *anderson) extrapolate(d *descent) {
	depth := a.record(d.level, outcome{a.change, d.coef, d.loss.state()})
	product := func(i, j int) float64 { return a.products[i][j] }
	if depth == 0 || !a.factor.decompose(d.level, depth, product, d.poll) {
		return
	}
	var buffer [andersonDepth]float64
	mix := buffer[:depth]
	for i := range mix {
		mix[i] = d.level.Dot(a.differences[i].change, a.change)
	}
	a.factor.solve(mix)
	kept := d.safeguarded(func() {
		for i, share := range mix {
			d.level.Axpy(d.coef, -share, a.differences[i].coef)
			d.level.Axpy(d.loss.state(), -share, a.differences[i].state)
		}
	})
	if !kept {
		a.sweeps = 1 // the support has changed, and older sweeps mislead
	}
}

// record adds a sweep, and returns the number of differences at hand.
func (a *anderson) record(l kernel.Level, now outcome) int {
	depth := min(a.sweeps, andersonDepth)
	if depth > 0 {
		newest := (a.sweeps - 1) % andersonDepth
		difference := &a.differences[newest]
		// The last outcome's memory becomes last - now, and then the sign is immaterial.
		*difference, a.last = a.last, *difference
		l.Axpy(difference.change, -1, now.change)
		l.Axpy(difference.coef, -1, now.coef)
		l.Axpy(difference.state, -1, now.state)
		for i := range depth {
			a.products[max(i, newest)][min(i, newest)] = l.Dot(a.differences[i].change, difference.change)
		}
	}
	a.last.change = append(a.last.change[:0], now.change...)
	a.last.coef = append(a.last.coef[:0], now.coef...)
	a.last.state = append(a.last.state[:0], now.state...)
	a.sweeps++
	return depth
}
