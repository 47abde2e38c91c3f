package lasso

import (
	"math"

	"github.com/blockstep/blockstep/internal/numeric/prox"
)

// A conjugate takes Newton steps without a Gram matrix, by preconditioned
// conjugate gradients. An iteration reads as much as a sweep, but faster, and
// unlike a sweep it can use several threads.
type conjugate struct {
	*descent
	residual *residualLoss
	target   float64
	// limit bounds the iterations of a step, and sweeps come between two.
	limit, sweeps int

	// The first step makes the rest, since an easy problem is solved before it.
	metric *metric
	// These have a number for each of the working set. The last two are zero unless it is free.
	pieces                                     []smooth
	balanced, slope, before, scaled, direction []float64
}

// smooth is a term on its present piece, from lo to hi, where its derivative is l1 + l2 b.
type smooth struct{ l1, l2, lo, hi float64 }

func (c *conjugate) wait() int { return c.sweeps }

func (c *conjugate) step() (cost int, helped bool) {
	if size := len(c.coef); c.metric == nil {
		c.metric, c.pieces = &c.residual.metric, make([]smooth, size)
		c.metric.reset(c.descent, c.residual)
		for _, vector := range []*[]float64{&c.balanced, &c.slope, &c.before, &c.scaled, &c.direction} {
			*vector = make([]float64, size)
		}
	}
	if helped = c.leap(func() { cost = c.iterate() }); helped {
		c.sweeps = max(1, c.sweeps/2)
	} else {
		// The support is still far off, or it is singular: leave more to the sweeps.
		c.sweeps, c.limit = 4*c.sweeps, max(fewestSweeps/2, c.limit/4)
	}
	return cost, helped
}

// fall is how far one step lowers the slope, before a sweep may change the support.
const fall = 0.1

// iterate moves the free coefficients, and returns the iterations that it took.
// One that passes zero or a bound is put back there, and is no longer free.
func (c *conjugate) iterate() int {
	l := c.level
	for k, b := range c.coef {
		t := &c.terms[k]
		if c.pieces[k] = (smooth{lo: b, hi: b}); t.free(b) {
			lo, hi := t.piece(b)
			c.pieces[k] = smooth{math.Copysign(t.l1, b), t.l2, lo, hi}
		}
		c.metric.cover(k, t.free(b))
	}
	clear(c.direction)
	c.residual.correlations(c.seen, 0)
	var first, last, worthChecking float64
	for done := range c.limit {
		c.slope, c.before = c.before, c.slope
		for k, p := range c.pieces {
			c.slope[k] = c.seen[k] - p.l2*c.coef[k] - p.l1
		}
		c.metric.solve(c.scaled, c.slope)
		size := l.Dot(c.scaled, c.slope)
		if done == 0 {
			first, last, worthChecking = size, math.Inf(1), size/4
		}
		if !(size > fall*fall*first) {
			return done + 1
		}
		if size <= worthChecking {
			// A certificate can cost as much as an iteration. It falls about as the root of size does.
			share := c.target / c.certifyFree().Value
			if share >= 1 {
				return done + 1
			}
			worthChecking = size * min(0.7, 2*share*share)
		}
		// Polak and Ribiere's rule stays sound when the free set changes under it.
		keep := max(0, (size-l.Dot(c.scaled, c.before))/last)
		last = size
		ridge := 0.0
		for k, scaled := range c.scaled {
			along := scaled + keep*c.direction[k]
			c.direction[k] = along
			ridge += c.pieces[k].l2 * along * along
		}
		curvature := c.residual.image(c.direction)
		length := l.Dot(c.slope, c.direction) / (curvature + ridge)
		if !(math.Abs(length) < largestValue) {
			return done + 1
		}
		l.Axpy(c.coef, length, c.direction)
		for k, p := range c.pieces {
			if b := c.coef[k]; b < p.lo || b > p.hi {
				c.set(k, prox.Clip(b, p.lo, p.hi))
				c.metric.cover(k, false)
				c.direction[k] = 0
			}
		}
		c.residual.correlations(c.seen, length)
	}
	return c.limit
}

// certifyFree returns the certificate as it would be if only the free coefficients counted.
func (c *conjugate) certifyFree() certificate {
	for k, b := range c.coef {
		if c.balanced[k] = c.seen[k]; c.metric.weights[k] == 0 {
			c.balanced[k] = c.terms[k].balance(b, 0)
		}
	}
	return c.certify(c.coef, c.balanced, c.mse)
}
