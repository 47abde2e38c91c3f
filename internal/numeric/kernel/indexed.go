package kernel

// GatherDot returns the inner product of x with a sparse vector, whose indices
// rise strictly from 0 or more.
func (l Level) GatherDot(indices []int32, values, x []float64) float64 {
	if len(indices) == 0 {
		return 0
	}
	// The last index is the largest, so this is the bounds check that assembly lacks.
	values, x = values[:len(indices)], x[:indices[len(indices)-1]+1:len(x)]
	if l.x86() {
		return l.gatherDotAsm(&indices[0], &values[0], &x[0], len(indices))
	}
	return gatherDotGeneric(indices, values, x)
}

// ScatterAxpy adds alpha times such a sparse vector to y. An element's bits do not depend on its place.
func (l Level) ScatterAxpy(y []float64, alpha float64, indices []int32, values []float64) {
	if len(indices) == 0 {
		return
	}
	values, y = values[:len(indices)], y[:indices[len(indices)-1]+1:len(y)]
	if l.x86() {
		l.scatterAxpyAsm(&y[0], alpha, &indices[0], &values[0], len(indices))
		return
	}
	for k, i := range indices {
		y[i] += alpha * values[k]
	}
}

func gatherDotGeneric(indices []int32, values, x []float64) float64 {
	var even, odd float64
	for ; len(indices) >= 2 && len(values) >= 2; indices, values = indices[2:], values[2:] {
		even += values[0] * x[indices[0]]
		odd += values[1] * x[indices[1]]
	}
	if len(indices) == 1 {
		even += values[0] * x[indices[0]]
	}
	return even + odd
}
