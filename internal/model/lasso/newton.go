package lasso

import (
	"slices"

	"github.com/blockstep/blockstep/internal/numeric/prox"
)

// direct takes Newton steps by factoring the Gram matrix.
type direct struct {
	*descent
	sweeps int
}

func (n *direct) wait() int { return n.sweeps }

func (n *direct) step() (cost int, helped bool) {
	if helped = n.solveFree(); !helped {
		n.sweeps *= 2
	}
	return n.sweeps, helped
}

// solveFree solves for all free coefficients at once, if the loss has a Gram
// matrix, and reports whether that helped. A coefficient that meets zero or a
// bound on the way stays there, and the rest go on.
func (d *descent) solveFree() bool {
	g, ok := d.loss.(*gramLoss)
	if !ok {
		return false
	}
	free := d.freeList()
	hessian := func(i, j int) float64 {
		if i == j {
			return d.terms[free[i]].curvature + d.terms[free[i]].l2
		}
		return g.gram.Data[free[i]*g.gram.Stride+free[j]]
	}
	var factor cholesky
	if len(free) == 0 || !factor.decompose(d.level, len(free), hessian, d.poll) {
		return false
	}
	return d.leap(func() {
		direction := make([]float64, len(free))
		for stops := max(fewestSweeps, descentBudget/(4*g.cost())); stops > 0; stops-- {
			d.poll()
			for i, k := range free {
				direction[i] = d.terms[k].slope(d.coef[k], g.corr[k])
			}
			factor.solve(direction[:len(free)])
			stopped := d.advance(free, direction)
			if stopped < 0 {
				return
			}
			factor.remove(stopped)
			free = slices.Delete(free, stopped, stopped+1)
		}
	})
}

// advance moves the listed coefficients along a direction, as far as all stay
// on their smooth pieces. It returns the place of the one that ended the move, or -1.
func (d *descent) advance(list []int, direction []float64) int {
	length, stopped, edge := 1.0, -1, 0.0
	for i, k := range list {
		lo, hi := d.terms[k].piece(d.coef[k])
		end := d.coef[k] + length*direction[i]
		if limit := prox.Clip(end, lo, hi); limit != end {
			length, stopped, edge = (limit-d.coef[k])/direction[i], i, limit
		}
	}
	for i, k := range list {
		lo, hi := d.terms[k].piece(d.coef[k])
		if i == stopped {
			d.set(k, edge)
		} else {
			d.set(k, prox.Clip(d.coef[k]+length*direction[i], lo, hi))
		}
	}
	return stopped
}
