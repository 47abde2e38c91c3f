// Package nnls solves small nonnegative least squares problems exactly, from their normal equations.
package nnls

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// A Solver minimises d S d'/2 - <b, d> over d >= lower, for a positive definite S, by block principal pivoting.
// It starts from the support of x, so a row that keeps that costs one small Cholesky solve.
// It serves one thread.
type Solver struct {
	level              kernel.Level
	free               []bool // the variables that may leave their bounds,
	listed             []int  // and their numbers
	factor             kernel.Mat
	lower, d, z, slope []float64
}

// New returns a solver for n variables.
func New(level kernel.Level, n int) *Solver {
	v := kernel.NewMat(4, n)
	return &Solver{
		level: level, free: make([]bool, n), factor: kernel.NewMat(n, n),
		lower: v.Row(0), d: v.Row(1), z: v.Row(2), slope: v.Row(3),
	}
}

// Solve sets x to the minimum of x S x'/2 - <b, x> over x >= 0.
func (q *Solver) Solve(x, b []float64, s kernel.Mat) {
	clear(q.lower)
	q.pivot(x, b, s)
	copy(x, q.d)
}

// Step returns the d that minimises d S d'/2 - <descent, d> over x + d >= 0, which is valid until the next call,
// and twice the fall to there. Unlike Solve, it keeps the digits of a step that is small beside x S.
func (q *Solver) Step(x, descent []float64, s kernel.Mat) (d []float64, gain float64) {
	floats.ScaleTo(q.lower, -1, x)
	q.pivot(x, descent, s)
	return q.d, max(0, q.level.Dot(q.d, descent)-q.level.Dot(q.d, q.slope))
}

func (q *Solver) pivot(x, b []float64, s kernel.Mat) {
	const (
		chances  = 3     // to exchange all at once without improving
		rounding = 1e-13 // of a slope, relative to b
	)
	largest := 0.0
	for k := range x {
		q.free[k], largest = x[k] > 0, max(largest, math.Abs(b[k]))
	}
	wrong := func(k int) bool { return q.d[k] < q.lower[k] || !q.free[k] && q.slope[k] < -rounding*largest }
	fewest, left := len(x)+1, chances
	// Pivoting ends in exact arithmetic; the bound is for cycles that rounding causes.
	for range 10*len(x) + 10 {
		q.solveFree(b, s)
		count, last := 0, 0
		for k := range x {
			if wrong(k) {
				count, last = count+1, k
			}
		}
		if count == 0 {
			return
		}
		left--
		if count < fewest {
			fewest, left = count, chances
		}
		for k := range x {
			if wrong(k) && (left >= 0 || k == last) {
				q.free[k] = !q.free[k]
			}
		}
	}
	for k := range x {
		q.d[k] = max(q.d[k], q.lower[k])
	}
}

// solveFree sets d to the minimum over the free variables, the others being at their bounds, and slope to S d - b.
func (q *Solver) solveFree(b []float64, s kernel.Mat) {
	q.listed = q.listed[:0]
	floats.ScaleTo(q.slope, -1, b)
	for k, free := range q.free {
		q.d[k] = q.lower[k]
		if free {
			q.listed = append(q.listed, k)
		} else if q.d[k] != 0 {
			q.level.Axpy(q.slope, q.d[k], s.Row(k))
		}
	}
	// The factorisation L L' and the solve with L go row by row together.
	z := q.z[:len(q.listed)]
	for i, k := range q.listed {
		row, given := q.factor.Row(i), s.Row(k)
		for j, other := range q.listed[:i] {
			above := q.factor.Row(j)
			row[j] = (given[other] - q.level.Dot(row[:j], above)) / above[j]
		}
		row[i] = math.Sqrt(max(given[k]-q.level.Dot(row[:i], row), 0x1p-52*given[k]))
		z[i] = (-q.slope[k] - q.level.Dot(row[:i], z)) / row[i]
	}
	for i := len(z) - 1; i >= 0; i-- {
		row, k := q.factor.Row(i), q.listed[i]
		q.d[k] = z[i] / row[i]
		q.level.Axpy(z, -q.d[k], row[:i])
		q.level.Axpy(q.slope, q.d[k], s.Row(k))
	}
}
