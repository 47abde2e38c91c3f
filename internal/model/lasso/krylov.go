package lasso

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/model"
)

// A linearSystem is S H S x = b, for a quadratic's Hessian H and a diagonal S. It spoils the quadratic's state.
type linearSystem struct {
	env   *model.Env
	loss  quadratic
	scale []float64
}

// solve runs conjugate gradients from zero, until done holds of the norms of
// the residual and of x, or for so many iterations. It replaces b with that residual.
func (s linearSystem) solve(b []float64, limit int, done func(residual, x float64) bool) (x []float64) {
	l, direction := s.env.Kernel, slices.Clone(b)
	x, product := make([]float64, len(b)), make([]float64, len(b))
	square := l.Dot(b, b)
	for range limit {
		s.env.Group.Poll()
		clear(s.loss.state())
		s.loss.moveAll(floats.MulTo(product, s.scale, direction))
		s.loss.correlations(product)
		floats.Mul(product, s.scale) // this is -S H S direction
		length := -square / l.Dot(direction, product)
		if !(length > 0 && length < math.MaxFloat64) {
			break
		}
		l.Axpy(x, length, direction)
		l.Axpy(b, length, product)
		last := square
		square = l.Dot(b, b)
		if done(math.Sqrt(square), math.Sqrt(l.Dot(x, x))) {
			break
		}
		floats.Scale(square/last, direction)
		l.Axpy(direction, 1, b)
	}
	return x
}

// convexity draws a Gaussian u and solves G x = u, for the correlation matrix G. If v is the eigenvector
// of the least eigenvalue, that is at least (|v'u| - |u - G x|) / |x|, and |v'u| > 1e-6 but once in a million.
func (r *residualForm) convexity(env *model.Env, norms []float64) float64 {
	const overlap, useless, mostIterations, stream = 1e-6, 1e7, 5000, 1
	random, u, scale := env.Rand(stream, 0), make([]float64, len(norms)), make([]float64, len(norms))
	for k := range u {
		u[k], scale[k] = random.NormFloat64(), 1/norms[k]
	}
	done := func(residual, x float64) bool { return residual < overlap/4 || x > useless }
	x := linearSystem{env, r, scale}.solve(u, mostIterations, done)
	if size := math.Sqrt(r.env.Kernel.Dot(x, x)); r.env.Kernel.Dot(u, u) < overlap*overlap/16 && size <= useless {
		return overlap / 2 / size
	}
	return 0
}

// smallestStep is an iteration of least squares with more columns than rows. Conjugate gradients
// without a preconditioner stay in the span of the rows, where the solution of least norm lies.
func (s squared) smallestStep() sparse {
	// Further on, rounding would lead out of that span. The next scan starts afresh.
	const reduction, fewestIterations = 1e-7, 200
	set := s.varyingSet(s.Iterate)
	loss, l := s.design.restrict(set), s.env.Kernel
	goal := reduction * math.Sqrt(l.Dot(set.Corr, set.Corr))
	system := linearSystem{s.env, loss, slices.Repeat([]float64{1}, len(set.Corr))}
	limit := max(fewestIterations, min(20*s.moments.rows, descentBudget/(1+loss.cost())))
	l.Axpy(set.Coef.Values, 1, system.solve(set.Corr, limit, func(residual, _ float64) bool { return residual <= goal }))
	return set.Coef.nonzero()
}

// varyingSet returns an iterate that lists every varying column, and no other.
func (s *solver) varyingSet(from iterate) iterate {
	cols := s.moments.varying
	return iterate{Coef: sparse{cols, from.Coef.at(cols)}, Corr: sparse{from.Coef.Cols, from.Corr}.at(cols)}
}
