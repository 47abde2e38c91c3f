package kernel

import "math"

// Exp replaces each x by e^x, to within a few units of rounding. Results below
// 1e-307 may become 0, and those above 1e308 infinite. An element's bits do not
// depend on its place.
func (l Level) Exp(x []float64) {
	if l == Generic {
		for i, value := range x {
			x[i] = math.Exp(value)
		}
		return
	}
	whole := len(x) / Lanes * Lanes
	if whole > 0 {
		l.expAsm(&x[0], whole)
	}
	if whole < len(x) {
		var tail [Lanes]float64
		copy(tail[:], x[whole:])
		l.expAsm(&tail[0], Lanes)
		copy(x[whole:], tail[:])
	}
}

// Gaussian turns inner products into exp(-gamma |x - z_j|^2), where dots[j] is
// <x, z_j>, norms[j] is |z_j|^2 and norm is |x|^2. An element's bits depend
// neither on its place nor on which of the two points is x.
func (l Level) Gaussian(dots, norms []float64, norm, gamma float64) {
	norms = norms[:len(dots)]
	if l == Generic {
		for j, dot := range dots {
			dots[j] = math.Exp(gamma * min(0, (dot+dot)-(norm+norms[j])))
		}
		return
	}
	whole := len(dots) / Lanes * Lanes
	if whole > 0 {
		l.gaussianAsm(&dots[0], &norms[0], norm, gamma, whole)
	}
	if whole < len(dots) {
		var tail, tailNorms [Lanes]float64
		copy(tail[:], dots[whole:])
		copy(tailNorms[:], norms[whole:])
		l.gaussianAsm(&tail[0], &tailNorms[0], norm, gamma, Lanes)
		copy(dots[whole:], tail[:])
	}
}

// AddSquares returns sum plus the squares of x, rounded just as Mul and SparseMul
// round the product of x with itself. A point's distance from itself is then exactly 0.
func (l Level) AddSquares(sum float64, x []float64) float64 {
	if l == Generic {
		for _, value := range x {
			sum += value * value
		}
		return sum
	}
	for _, value := range x {
		sum = math.FMA(value, value, sum)
	}
	return sum
}
