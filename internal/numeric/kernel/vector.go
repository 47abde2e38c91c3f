package kernel

// Dot returns the inner product of x and the first len(x) elements of y. Its
// bits depend on the values alone, not on where they lie in memory.
func (l Level) Dot(x, y []float64) float64 {
	y = y[:len(x)]
	if l == Generic || len(x) == 0 {
		return dotGeneric(x, y)
	}
	return l.dotAsm(&x[0], &y[0], len(x))
}

// Axpy adds alpha x to the first len(x) elements of y. An element's bits do not depend on its place.
func (l Level) Axpy(y []float64, alpha float64, x []float64) {
	y = y[:len(x)]
	if l == Generic || len(x) == 0 {
		axpyGeneric(y, alpha, x)
	} else {
		l.axpyAsm(&y[0], alpha, &x[0], len(x))
	}
}

func dotGeneric(x, y []float64) float64 {
	var s0, s1, s2, s3 float64
	for ; len(x) >= 4 && len(y) >= 4; x, y = x[4:], y[4:] {
		s0 += x[0] * y[0]
		s1 += x[1] * y[1]
		s2 += x[2] * y[2]
		s3 += x[3] * y[3]
	}
	for i, value := range x {
		s0 += value * y[i]
	}
	return (s0 + s1) + (s2 + s3)
}

func axpyGeneric(y []float64, alpha float64, x []float64) {
	y = y[:len(x)]
	for i, value := range x {
		y[i] += alpha * value
	}
}
