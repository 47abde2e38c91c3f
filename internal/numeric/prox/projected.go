package prox

// ProjectedSquares returns the squared norm of the least subgradient under x >= 0:
// the gradient without the elements that only push a zero of x against its bound.
func ProjectedSquares(x, gradient []float64) (sum float64) {
	for at, slope := range gradient {
		if x[at] > 0 || slope < 0 {
			sum += slope * slope
		}
	}
	return sum
}
