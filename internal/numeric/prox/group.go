package prox

import (
	"math"

	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// GroupColumns applies the proximal operator of t times the sum of the columns'
// Euclidean norms to a, in place: a column shorter than t becomes exactly zero.
// It leaves the new norms in norms.
func GroupColumns(a kernel.Mat, t float64, norms []float64) {
	ColumnNorms(a, norms)
	for j, norm := range norms {
		norms[j] = max(0, norm-t)
		for i := range a.Rows {
			if entry := &a.Data[i*a.Stride+j]; norm > t {
				*entry *= 1 - t/norm
			} else {
				*entry = 0
			}
		}
	}
}

// ColumnNorms sets norms to the Euclidean norm of each column of a.
func ColumnNorms(a kernel.Mat, norms []float64) {
	clear(norms)
	for i := range a.Rows {
		for j, value := range a.Row(i) {
			norms[j] += value * value
		}
	}
	for j, square := range norms {
		norms[j] = math.Sqrt(square)
	}
}
