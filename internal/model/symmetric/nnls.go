package symmetric

import (
	"math"

	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// nnls minimises x S x'/2 - <b, x> over x >= 0 exactly, for a positive definite
// S, by block principal pivoting. It starts from the
// support of x, so a row that keeps its support costs one small Cholesky solve.
type nnls struct {
	level  kernel.Level
	free   []bool // the variables that may be positive,
	listed []int  // and their numbers
	factor kernel.Mat
	z      []float64
	slope  []float64
}

func newNNLS(level kernel.Level, n int) *nnls {
	z, slope := make([]float64, n), make([]float64, n)
	return &nnls{level: level, free: make([]bool, n), factor: kernel.NewMat(n, n), z: z, slope: slope}
}

func (q *nnls) solve(x, b []float64, s kernel.Mat) {
	const (
		chances  = 3     // to exchange all at once without improving
		rounding = 1e-13 // of a slope, relative to b
	)
	largest := 0.0
	for k := range x {
		q.free[k], largest = x[k] > 0, max(largest, math.Abs(b[k]))
	}
	wrong := func(k int) bool { return x[k] < 0 || !q.free[k] && q.slope[k] < -rounding*largest }
	fewest, left := len(x)+1, chances
	// Pivoting ends in exact arithmetic; the bound is for cycles that rounding causes.
	for range 10*len(x) + 10 {
		q.solveFree(x, b, s)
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
		x[k] = max(x[k], 0)
	}
}

// solveFree sets x to the minimum over the free variables, the others being zero, and slope to S x - b.
func (q *nnls) solveFree(x, b []float64, s kernel.Mat) {
	q.listed = q.listed[:0]
	for k, free := range q.free {
		x[k], q.slope[k] = 0, -b[k]
		if free {
			q.listed = append(q.listed, k)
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
		z[i] = (b[k] - q.level.Dot(row[:i], z)) / row[i]
	}
	for i := len(z) - 1; i >= 0; i-- {
		row, k := q.factor.Row(i), q.listed[i]
		x[k] = z[i] / row[i]
		q.level.Axpy(z, -x[k], row[:i])
		q.level.Axpy(q.slope, x[k], s.Row(k))
	}
}
