package quantile

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

const (
	// With secantRows for each coordinate the loss is nearly quadratic, and up to mostSecantSteps come before the ADMM.
	secantRows, mostSecantSteps = 200, 16
	// keptSecants is the memory of L-BFGS.
	keptSecants = 6
)

// An inverseHessian is the L-BFGS estimate for one regression. In an orthonormal
// design with identically distributed noise, the true one is the sparsity times the identity.
type inverseHessian struct {
	// Sparsity is the reciprocal of the residuals' density at 0.
	Sparsity float64 `cbor:"sparsity"`
	// Steps and Changes are the latest moves of the coordinates and of the gradient, oldest first.
	Steps   [][]float64 `cbor:"steps"`
	Changes [][]float64 `cbor:"changes"`
}

// update takes in a secant, unless no row changed its sign along it.
func (h *inverseHessian) update(l kernel.Level, step, change []float64) {
	curvature := l.Dot(step, change)
	if !(curvature > 0) {
		return
	}
	h.Sparsity = curvature / l.Dot(change, change)
	old := max(0, len(h.Steps)+1-keptSecants)
	h.Steps, h.Changes = append(h.Steps[old:], step), append(h.Changes[old:], change)
}

// times is the two-loop recursion.
func (h *inverseHessian) times(l kernel.Level, v []float64) []float64 {
	product, alphas := slices.Clone(v), make([]float64, len(h.Steps))
	for k, step := range slices.Backward(h.Steps) {
		alphas[k] = l.Dot(step, product) / l.Dot(step, h.Changes[k])
		l.Axpy(product, -alphas[k], h.Changes[k])
	}
	floats.Scale(h.Sparsity, product)
	for k, step := range h.Steps {
		l.Axpy(product, alphas[k]-l.Dot(h.Changes[k], product)/l.Dot(step, h.Changes[k]), step)
	}
	return product
}

// secantStep is one step of L-BFGS, in one pass. It converges in a few, where the ADMM waits for the
// multipliers of the rows near the fit. But the loss has kinks, so the ADMM takes over if they do not suffice.
//
// Previous is the best point so far, with Losses and Moments, and Coords is the next to try.
// One that is worse still gives a secant, which shortens the next step.
func (s *ordinary) secantStep() {
	l, n, moments := s.env.Kernel, float64(s.axis.Len()), s.newCoords()
	losses := s.pass(s.Coords, moments, len(s.regressions), func(o *observation) { signRow(s.regressions, o) })
	size, near := min(s.Sizes[0], closeSize(s.axis.Len(), s.x.rank())), true
	for c := range s.regressions {
		h, tried, best, descent := &s.Hessians[c], s.Coords.Row(c), s.Previous.Row(c), s.Moments.Row(c)
		h.update(l, difference(tried, best), difference(descent, moments.Row(c)))
		if s.Preliminary == 0 || losses[c] <= s.Losses[c] {
			s.Losses[c] = losses[c]
			copy(best, tried)
			copy(descent, moments.Row(c))
		}
		move := h.times(l, descent)
		floats.AddTo(tried, best, move)
		radius := h.Sparsity * float64(size) / (2 * n)
		near = near && deviations*math.Sqrt(l.Dot(move, move)/n) <= radius
	}
	s.Preliminary++
	if near {
		s.Near, s.Hessians, s.Sizes = true, nil, slices.Repeat([]int{size}, len(s.Sizes))
	} else if s.Preliminary == mostSecantSteps {
		copy(s.Coords.Data, s.Previous.Data)
		s.Hessians, s.Moments = nil, s.dualMoments()
		s.measure()
	}
}

func difference(a, b []float64) []float64 { return floats.SubTo(make([]float64, len(a)), a, b) }

// signRow sets a row's multipliers by the signs of its residuals, and adds its losses.
func signRow(regressions []regression, o *observation) {
	count := len(regressions)
	y, fitted, dual, out, losses := o.y, o.fitted[:count], o.dual[:count], o.out[:count], o.sums[:count]
	for c := range regressions {
		at := &regressions[c]
		residual := y[at.response] - fitted[c]
		u := psi(residual, at.tau)
		dual[c], out[c] = u, u
		losses[c] += u * residual
	}
}
