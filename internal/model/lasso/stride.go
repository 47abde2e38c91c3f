package lasso

import (
	"math"
	"slices"
)

// balanced returns the iterate with its intercepts shifted, so that its correlations are those of its coefficients.
func (n *likelihood) balanced() iterate {
	it := n.Iterate
	it.Coef.Values = slices.Clone(it.Coef.Values)
	for c, shift := range n.Shift {
		if k, listed := slices.BinarySearch(it.Coef.Cols, n.variable(c, interceptColumn)); listed {
			it.Coef.Values[k] += shift
		}
	}
	return it
}

// A stride is the path's last step, from one penalty's fit to the next's.
type stride struct {
	earlier sparse
	// before and now are balanced. Only a tall design has them.
	before, now iterate
}

// lastStride returns nil unless the work on a penalty starts, and the path may go on as it came.
func (n *likelihood) lastStride() *stride {
	earlier, past := n.trend(n.Iterate.Coef.nonzero())
	last := &stride{earlier: earlier}
	if _, isTall := n.design.(*tall); isTall && n.Steps == 0 {
		last.before, last.now = n.Before, n.balanced()
		n.Before = last.now
	}
	if past == nil {
		return nil
	}
	return last
}

// shorterThan reports whether the loss's curvature along the stride is known to be under a limit.
func (s *stride) shorterThan(limit float64) bool {
	if s == nil || len(s.before.Corr) == 0 {
		return false
	}
	curvature := 0.0
	for k, place := range places(s.now.Coef.Cols, s.before.Coef.Cols) {
		if place >= 0 {
			curvature += (s.now.Coef.Values[k] - s.before.Coef.Values[place]) * (s.before.Corr[place] - s.now.Corr[k])
		}
	}
	return curvature > 0 && curvature < limit
}

// slight is the share of the objective that a fit on a path aims to miss at most.
func (n *likelihood) slight() float64 { return n.tol() / 10 }

// fellShort reports whether a step left more than that, by the estimate of one sweep, and another may help.
// The path's loose gap cannot tell. It follows conclude, whose certificate is c.
func (n *likelihood) fellShort(c certificate) bool {
	if c.Value <= n.tol() || n.Monitor.stalled(1) {
		return false
	}
	now, gain := n.Iterate, n.Misfit.Intercept/2
	for k, b := range now.Coef.Values {
		_, j := n.place(now.Coef.Cols[k])
		if j != interceptColumn && n.moments.cols[j].curvature > 0 {
			p := &n.listed.penalties[k]
			violation := p.Violation(b, now.Corr[k])
			gain += violation * violation / (n.moments.stiffness*n.moments.cols[j].curvature + p.L2) / 2
		}
	}
	// The objective is quadratic in the error, so a looser --path-tol than the default allows more.
	return gain > max(n.slight(), math.Pow(n.GetPathTol()/10, 2))*c.Objective
}
