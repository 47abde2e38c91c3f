package nmf

import (
	"math"

	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

const (
	// palmMargin keeps PALM's step below one over the Lipschitz constant, as its proof needs.
	palmMargin = 1.1
	// powerSteps bring the bound on that constant within a few percent of it.
	powerSteps = 4
	// slightCurvature lets a sweep drive to zero a column on which only the L1 penalty acts.
	slightCurvature = 1e-150
)

// A quadratic is what a row x of one factor minimises while the other is fixed:
//
//	x gram x'/2 - <cross, x>  over x >= 0.
//
// Rows that observe the same columns share gram, which includes l2. Each has its
// own cross, which includes l1.
type quadratic struct {
	*problem
	gram kernel.Mat
	// root holds the square roots of gram's diagonal, and inverse one over them, or 0.
	root, inverse []float64
	// stepSize is PALM's.
	stepSize float64
	// blind is set for a row that observes nothing.
	blind bool
}

func (p *problem) newQuadratic() *quadratic {
	vectors := kernel.NewMat(2, p.rank)
	return &quadratic{problem: p, gram: kernel.NewMat(p.rank, p.rank), root: vectors.Row(0), inverse: vectors.Row(1)}
}

// complete follows the setting of gram to the other factor's Gram matrix.
func (q *quadratic) complete() {
	for k := range q.rank {
		diagonal := &q.gram.Row(k)[k]
		if *diagonal += q.l2; q.l1 > 0 {
			*diagonal = max(*diagonal, slightCurvature)
		}
	}
	if q.palm {
		q.stepSize = 1 / (palmMargin * max(q.largestEigenvalue(), slightCurvature))
	}
	for k := range q.rank {
		q.root[k], q.inverse[k] = math.Sqrt(q.gram.Row(k)[k]), 0
		if q.root[k] > 0 {
			q.inverse[k] = 1 / q.root[k]
		}
	}
}

// largestEigenvalue is an upper bound. For a nonnegative matrix G and any
// positive v, no eigenvalue exceeds the largest (G v)[k] / v[k].
func (q *quadratic) largestEigenvalue() (bound float64) {
	v, image := q.root, q.inverse // free until complete fills them
	for k := range v {
		v[k] = 1
	}
	for range powerSteps {
		bound = 0
		for k := range v {
			image[k] = q.level.Dot(q.gram.Row(k), v)
			bound = max(bound, image[k]/v[k])
		}
		for k := range v {
			v[k] = max(ratio(image[k], bound), 1e-9)
		}
	}
	return bound
}

// improve lowers the objective of each row of x. spare is as large as x.
func (q *quadratic) improve(x, cross, spare kernel.Mat, sweeps int) {
	switch {
	case q.blind:
		clear(x.Data)
	case q.palm:
		copy(spare.Data, cross.Data)
		q.level.MulSub(spare, x, q.gram)
		for i, descent := range spare.Data {
			x.Data[i] = max(0, x.Data[i]+q.stepSize*descent)
		}
	default:
		q.level.HALS(x, cross, q.gram, sweeps)
	}
}

// measure returns the rows' objective, and the squared length of their scaled
// projected-gradient step. It overwrites cross with minus the gradient.
func (q *quadratic) measure(x, cross kernel.Mat) (objective, step float64) {
	linear := q.level.Dot(x.Data, cross.Data)
	q.level.MulSub(cross, x, q.gram)
	return -(linear + q.level.Dot(x.Data, cross.Data)) / 2, q.level.StepNorm(x, cross, q.root, q.inverse)
}

// solve sweeps until each row's step is within tol of the size of its fit, and
// returns how many rows had not got there after the given number of sweeps.
func (q *quadratic) solve(x, cross, spare kernel.Mat, tol float64, sweeps int) (unsolved int) {
	const between = 10 // sweeps for each test, which costs about as much as two
	for ; sweeps > 0; sweeps -= between {
		q.group.Poll()
		q.level.HALS(x, cross, q.gram, between)
		copy(spare.Data, cross.Data)
		q.level.MulSub(spare, x, q.gram)
		unsolved = 0
		for i := range x.Rows {
			step := q.level.StepNorm(x.Slice(i, i+1), spare.Slice(i, i+1), q.root, q.inverse)
			if step > tol*tol*q.level.Dot(x.Row(i), cross.Row(i)) {
				unsolved++
			}
		}
		if unsolved == 0 {
			break
		}
	}
	return unsolved
}
