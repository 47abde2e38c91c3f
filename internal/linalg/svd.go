package linalg

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/blockstep/blockstep/internal/collective"
	"github.com/blockstep/blockstep/internal/kernel"
)

// ThinSVD replaces p by the U of p = U diag(values) v', with the values largest
// first. Beyond p's rank the values and the columns of U are zero; v is square
// and orthogonal. It writes the owned rows only, and is collective.
func ThinSVD(l kernel.Level, p *collective.Panel) (values []float64, v kernel.Mat) {
	u, values, v := smallSVD(Orthonormalize(l, p))
	MulInPlace(l, p, u)
	return values, v
}

// smallSVD returns a = u diag(values) v' for a square matrix on one worker. For
// each row of zeros in a, the same row of u and one of its last columns are
// zero. If a is not finite, the values are NaN.
func smallSVD(a kernel.Mat) (u kernel.Mat, values []float64, v kernel.Mat) {
	n := a.Rows
	u, values, v = kernel.NewMat(n, n), make([]float64, n), kernel.NewMat(n, n)
	var live []int
	var packed []float64
	for i := range n {
		v.Row(i)[i] = 1
		if slices.ContainsFunc(a.Row(i), func(x float64) bool { return x != 0 }) {
			live, packed = append(live, i), append(packed, a.Row(i)...)
		}
	}
	if live == nil {
		return u, values, v
	}
	var svd mat.SVD
	if !allFinite(packed) || !svd.Factorize(mat.NewDense(len(live), n, packed), mat.SVDFull) {
		return u, slices.Repeat([]float64{math.NaN()}, n), v
	}
	var left, right mat.Dense
	svd.UTo(&left)
	svd.VTo(&right)
	svd.Values(values[:len(live)])
	for k, i := range live {
		copy(u.Row(i), left.RawRowView(k))
	}
	for i := range n {
		copy(v.Row(i), right.RawRowView(i))
	}
	return u, values, v
}
