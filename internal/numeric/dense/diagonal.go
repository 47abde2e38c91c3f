package dense

import "github.com/blockstep/blockstep/internal/numeric/kernel"

// Trace returns the sum of a square matrix's diagonal.
func Trace(a kernel.Mat) (sum float64) {
	for k := range a.Rows {
		sum += a.Row(k)[k]
	}
	return sum
}

// AddToDiagonal adds shift times the identity to a square matrix.
func AddToDiagonal(a kernel.Mat, shift float64) {
	for k := range a.Rows {
		a.Row(k)[k] += shift
	}
}
