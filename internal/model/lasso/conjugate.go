package lasso

import (
	"math"

	"github.com/blockstep/blockstep/internal/model/glm"
	"github.com/blockstep/blockstep/internal/numeric/prox"
)

// An implicit quadratic has no Gram matrix, but fast products with one.
type implicit interface {
	quadratic
	columns() []column
	// multiply finds what a step would change, and returns the loss's curvature along that step.
	multiply(step []float64) (curvature float64)
	// moveAndCorrelate is moveAll by a multiple of the step last multiplied, and then correlations.
	moveAndCorrelate(length float64, corr []float64)
	// precondition returns a preconditioner for a descent's free coefficients.
	precondition(d *descent) *preconditioner
}

// truncatedNewton takes Newton steps without a Gram matrix, by preconditioned
// conjugate gradients. An iteration reads as much as a sweep, but faster, and
// unlike a sweep it can use several threads.
type truncatedNewton struct {
	*descent
	form implicit
	// limit bounds the iterations of a step, and sweeps come between two: at least fewest.
	limit, sweeps, fewest int

	// The rest is set up by the first step, since an easy problem is solved before it.
	preconditioner *preconditioner
	// pieces has each penalty's present smooth piece, with a signed L1: its derivative is L1 + L2 b.
	pieces []glm.Penalty
	// These have a number for each of the working set. The last two are zero unless it is free.
	freeCorr, slope, lastSlope, scaled, direction []float64
}

// newTruncatedNewton leaves sparse columns to the sweeps while they may be enough, unless it is eager.
// Rare columns that share their rows are nearly collinear, which slows conjugate gradients far more.
func newTruncatedNewton(d *descent, form implicit, rows int, eager bool) newton {
	const sparseSweeps = 150
	fewest := 1
	if !eager && 4*entries(form.columns()) < len(d.coef)*rows {
		fewest = min(sparseSweeps, d.budget/2)
	}
	return &truncatedNewton{
		descent: d, form: form, limit: max(fewestSweeps, d.budget/2), sweeps: max(2, fewest), fewest: fewest,
	}
}

func (n *truncatedNewton) interval() int { return n.sweeps }

func (n *truncatedNewton) step() (cost int, helped bool) {
	if n.preconditioner == nil {
		n.preconditioner, n.pieces = n.form.precondition(n.descent), make([]glm.Penalty, len(n.coef))
		for _, vector := range []*[]float64{&n.freeCorr, &n.slope, &n.lastSlope, &n.scaled, &n.direction} {
			*vector = make([]float64, len(n.coef))
		}
	}
	if n.safeguarded(func() { cost = n.conjugateGradients() }) {
		n.sweeps = max(n.fewest, n.sweeps/2)
		return cost, true
	}
	// The support is still far off, or it is singular: leave more to the sweeps.
	n.sweeps, n.limit = 4*n.sweeps, max(fewestSweeps/2, n.limit/4)
	return cost, false
}

// forcing is how far one step lowers the slope, before a sweep may change the support.
const forcing = 0.1

// conjugateGradients moves the free coefficients, and returns the iterations that it took.
// One that passes zero or a bound is put back there, and is no longer free.
func (n *truncatedNewton) conjugateGradients() int {
	l := n.level
	for k, b := range n.coef {
		p := &n.penalties[k]
		lo, hi := p.Piece(b)
		n.pieces[k] = glm.Penalty{Lo: lo, Hi: hi}
		if p.Free(b) {
			n.pieces[k].L1, n.pieces[k].L2 = math.Copysign(p.L1, b), p.L2
		}
		n.preconditioner.setFree(k, p.Free(b))
	}
	clear(n.direction)
	n.form.correlations(n.corr)
	var first, last, worthChecking float64
	for done := range n.limit {
		n.poll()
		n.slope, n.lastSlope = n.lastSlope, n.slope
		for k, p := range n.pieces {
			n.slope[k] = n.corr[k] - p.L2*n.coef[k] - p.L1
		}
		n.preconditioner.solve(n.scaled, n.slope)
		size := l.Dot(n.scaled, n.slope)
		if done == 0 {
			first, last, worthChecking = size, math.Inf(1), size/4
		}
		if !(size > forcing*forcing*first) {
			return done + 1
		}
		if size <= worthChecking {
			// A certificate can cost as much as an iteration. It falls about as the root of size does.
			share := 0.9 * n.tol / n.certifyFree().Value
			if share >= 1 {
				return done + 1
			}
			worthChecking = size * min(0.7, 2*share*share)
		}
		// Polak and Ribiere's rule stays sound when the free set changes under it.
		beta := max(0, (size-l.Dot(n.scaled, n.lastSlope))/last)
		last = size
		ridge := 0.0
		for k, scaled := range n.scaled {
			along := scaled + beta*n.direction[k]
			n.direction[k] = along
			ridge += n.pieces[k].L2 * along * along
		}
		length := l.Dot(n.slope, n.direction) / (n.form.multiply(n.direction) + ridge)
		if !(math.Abs(length) < largestValue) {
			return done + 1
		}
		l.Axpy(n.coef, length, n.direction)
		for k, p := range n.pieces {
			if b := n.coef[k]; b < p.Lo || b > p.Hi {
				n.set(k, prox.Clip(b, p.Lo, p.Hi))
				n.preconditioner.setFree(k, false)
				n.direction[k] = 0
			}
		}
		n.form.moveAndCorrelate(length, n.corr)
	}
	return n.limit
}

// certifyFree returns the certificate as it would be if only the free coefficients counted.
func (n *truncatedNewton) certifyFree() certificate {
	copy(n.freeCorr, n.corr)
	for k, b := range n.coef {
		if n.preconditioner.weights[k] == 0 {
			n.freeCorr[k] = n.penalties[k].Subgradient(b, 0)
		}
	}
	return n.certify(n.coef, n.freeCorr, n.mse)
}
