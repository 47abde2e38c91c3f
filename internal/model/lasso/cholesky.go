package lasso

import (
	"math"
	"slices"

	"github.com/blockstep/blockstep/internal/numeric/dense"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// cholesky is a lower triangular L with L L' = A plus a trace of its diagonal,
// which lets A be singular. Unlike gonum's, it can drop a row and a column.
type cholesky struct {
	level  kernel.Level
	rows   [][]float64
	memory []float64
}

// decompose factors the n x n matrix with the given entries, and reports whether it could.
func (c *cholesky) decompose(l kernel.Level, n int, entry func(i, j int) float64, poll func()) bool {
	c.resize(l, n)
	for ridge := 1e-14; ridge < 1e-7; ridge *= 1000 {
		if c.attempt(ridge, entry, poll) {
			return true
		}
	}
	return false
}

func (c *cholesky) resize(l kernel.Level, n int) {
	c.level, c.rows, c.memory = l, c.rows[:0], dense.Resize(c.memory, n*(n+1)/2)
	for i := range n {
		c.rows = append(c.rows, c.memory[i*(i+1)/2:][:i+1])
	}
}

// attempt factors A plus ridge times its diagonal.
func (c *cholesky) attempt(ridge float64, entry func(i, j int) float64, poll func()) bool {
	const band = 16 // rows that share one reading of all those above them
	for top := 0; top < len(c.rows); top += band {
		poll()
		end := min(top+band, len(c.rows))
		for j, above := range c.rows[:end] {
			if j >= top {
				pivot := entry(j, j)*(1+ridge) - c.level.Dot(above[:j], above)
				if !(pivot > entry(j, j)*max(0, ridge/2)) {
					return false
				}
				above[j] = math.Sqrt(pivot)
			}
			for i := max(top, j+1); i < end; i++ {
				c.rows[i][j] = (entry(i, j) - c.level.Dot(above[:j], c.rows[i])) / above[j]
			}
		}
	}
	return true
}

// solve replaces b with the solution of L L' x = b.
func (c *cholesky) solve(b []float64) {
	for i, row := range c.rows {
		b[i] = (b[i] - c.level.Dot(row[:i], b)) / row[i]
	}
	for i, row := range slices.Backward(c.rows) {
		b[i] /= row[i]
		c.level.Axpy(b, -b[i], row[:i])
	}
}

// remove drops row and column k of A. Each later row of L is then one too long,
// and rotations of neighbouring columns fold the excess in.
func (c *cholesky) remove(k int) {
	c.rows = slices.Delete(c.rows, k, k+1)
	type rotation struct{ cos, sin float64 }
	rotations := make([]rotation, 0, len(c.rows)-k)
	for i := k; i < len(c.rows); i++ {
		row := c.rows[i]
		for j, r := range rotations {
			a, b := row[k+j], row[k+j+1]
			row[k+j], row[k+j+1] = r.cos*a+r.sin*b, r.cos*b-r.sin*a
		}
		length := math.Hypot(row[i], row[i+1])
		rotations = append(rotations, rotation{row[i] / length, row[i+1] / length})
		row[i], c.rows[i] = length, row[:i+1]
	}
}
