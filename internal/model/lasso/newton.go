package lasso

import (
	"slices"

	"github.com/blockstep/blockstep/internal/numeric/prox"
)

// directNewton takes Newton steps by factoring the Gram matrix.
type directNewton struct {
	*descent
	form   *gramForm
	sweeps int
}

func (g *gramForm) newton(d *descent) newton {
	// Factoring costs about this many sweeps, so trying it no sooner at most doubles the work.
	return &directNewton{d, g, min(d.budget, 2+len(d.coef)/16)}
}

func (n *directNewton) interval() int { return n.sweeps }

func (n *directNewton) step() (cost int, helped bool) {
	if !n.safeguarded(n.solveFree) {
		n.sweeps *= 2
		return 0, false
	}
	return n.sweeps, true
}

// solveFree solves for all free coefficients at once. One that meets zero or a
// bound on the way stays there, and the rest go on.
func (n *directNewton) solveFree() {
	var free []int
	for k, b := range n.coef {
		if n.penalties[k].Free(b) {
			free = append(free, k)
		}
	}
	gram := n.form.gram
	hessian := func(i, j int) float64 {
		if i == j {
			return n.curvature[free[i]] + n.penalties[free[i]].L2
		}
		return gram.Data[free[i]*gram.Stride+free[j]]
	}
	var factor cholesky
	if !factor.decompose(n.level, len(free), hessian, n.poll) {
		return
	}
	direction := make([]float64, len(free))
	for range max(fewestSweeps, descentBudget/(1+4*n.form.cost())) {
		n.poll()
		for i, k := range free {
			direction[i] = n.penalties[k].Violation(n.coef[k], n.form.corr[k])
		}
		factor.solve(direction[:len(free)])
		blocking := n.advance(free, direction)
		if blocking < 0 {
			return
		}
		factor.remove(blocking)
		free = slices.Delete(free, blocking, blocking+1)
	}
}

// advance moves the listed coefficients along a direction, as far as all stay
// on their smooth pieces. It returns the place of the one that ended the move, or -1.
func (d *descent) advance(list []int, direction []float64) (blocking int) {
	length, blocking, edge := 1.0, -1, 0.0
	for i, k := range list {
		lo, hi := d.penalties[k].Piece(d.coef[k])
		end := d.coef[k] + length*direction[i]
		if limit := prox.Clip(end, lo, hi); limit != end {
			length, blocking, edge = (limit-d.coef[k])/direction[i], i, limit
		}
	}
	for i, k := range list {
		lo, hi := d.penalties[k].Piece(d.coef[k])
		if i == blocking {
			lo, hi = edge, edge
		}
		d.set(k, prox.Clip(d.coef[k]+length*direction[i], lo, hi))
	}
	return blocking
}
