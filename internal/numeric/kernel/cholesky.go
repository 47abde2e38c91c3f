package kernel

import "math"

// SolveShifted solves (A + shift I) x = b by Cholesky's method, for a positive
// semidefinite A and shift > 0, and returns b'x. system is the padded matrix
// [A b]; only its upper triangle counts, and all of it is spoilt.
func (l Level) SolveShifted(x []float64, system Mat, shift float64) float64 {
	system.mustBePadded()
	n, stride, a := system.Rows, system.Stride, system.Data
	for i := range n {
		a[i*stride+i] += shift
	}
	// A + shift I = U'U. Each panel of rows ends as those of [U y], where U'y = b,
	// with U's diagonal inverted. No true pivot is below shift.
	for top := 0; top < n; top += Lanes {
		rows, corner := min(Lanes, n-top), a[top*stride+top:]
		l.crossStrip(corner, stride, a[top:], stride, top, rows, n+1-top, subtract)
		if l == Generic {
			eliminateGeneric(corner, stride, rows, n+1-top, shift)
		} else {
			l.eliminateAsm(&corner[0], stride, rows, l.vectors(n+1-top), shift, 1)
		}
	}
	x = x[:n]
	var energy float64
	for end := n; end > 0; {
		top := (end - 1) &^ (Lanes - 1)
		for i := top; i < end; i++ {
			row := a[i*stride : i*stride+n+1]
			energy += row[n] * row[n]
			x[i] = row[n]
			if end < n {
				x[i] -= l.Dot(x[end:], row[end:])
			}
		}
		for j := end - 1; j >= top; j-- {
			solved := x[j] * a[j*stride+j]
			x[j] = solved
			for i := top; i < j; i++ {
				x[i] -= solved * a[i*stride+j]
			}
		}
		end = top
	}
	return energy
}

func eliminateGeneric(a []float64, stride, rows, cols int, floor float64) {
	for j := range rows {
		row := a[j*stride:][:cols]
		root := math.Sqrt(1 / max(row[j], floor))
		for k := j + 1; k < cols; k++ {
			row[k] *= root
		}
		row[j] = root
		for i := j + 1; i < rows; i++ {
			axpyGeneric(a[i*stride+i:], -row[i], row[i:])
		}
	}
}

// crossStrip updates dst with the first rows of b'b, where b is inner x cols.
// It skips the checks and the blocking of Cross, which cost as much as these small products.
func (l Level) crossStrip(dst []float64, dstStride int, b []float64, bStride, inner, rows, cols int, how update) {
	if inner == 0 {
		return
	}
	if l == Generic {
		productGeneric(Mat{rows, cols, dstStride, dst}, operand{rows, inner, 1, bStride, b}, Mat{inner, cols, bStride, b},
			how)
		return
	}
	for at, left := 0, l.vectors(cols); left > 0; {
		vectors := min(left, panelVectors)
		if left == panelVectors+1 {
			vectors = 2
		}
		l.productAsm(&dst[at], dstStride, &b[0], 1, bStride, &b[at], bStride, 0, rows, inner, 1, vectors, int(how))
		at, left = at+vectors*l.lanes(), left-vectors
	}
}
