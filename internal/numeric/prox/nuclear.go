package prox

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/blockstep/blockstep/internal/numeric/dense"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// roundingShare of the largest singular value is what a Gram matrix cannot tell from zero.
const roundingShare = 1e-7

var errNotFinite = errors.New("the singular values of a matrix that is not finite were needed")

// Nuclear applies the proximal operator of t times the nuclear norm to a padded matrix,
// in place: each singular value falls by t, or to zero. It returns those that remain, largest first.
//
// It works from the Gram matrix of the shorter side, which suits a small matrix
// in a hot loop. Singular values below 1e-7 of the largest count as zero.
func Nuclear(a kernel.Mat, t float64) (kept []float64, err error) {
	if a.Rows > a.Cols {
		wide := dense.Transposed(a)
		kept, err = Nuclear(wide, t)
		kernel.Transpose(a, wide)
		return kept, err
	}
	upper := gram(a).RawSymmetric().Data
	squares, u := dense.Eigen(kernel.Mat{Rows: a.Rows, Cols: a.Rows, Stride: a.Rows, Data: upper})
	if math.IsNaN(squares[0]) {
		return nil, errNotFinite
	}
	for _, square := range squares {
		if value := math.Sqrt(square); value > max(t, roundingShare*math.Sqrt(squares[0])) {
			kept = append(kept, value-t)
		}
	}
	u = u.Columns(0, len(kept))
	shrunk := dense.Product(kernel.Generic, dense.Transposed(u), a)
	for k, value := range kept {
		floats.Scale(value/(value+t), shrunk.Row(k))
	}
	kernel.Generic.Mul(a, u, shrunk)
	return kept, nil
}

// SpectralNorm returns the largest singular value of a small matrix: the norm dual to the nuclear norm.
func SpectralNorm(a kernel.Mat) (float64, error) {
	if a.Rows > a.Cols {
		a = dense.Transposed(a)
	}
	var eigen mat.EigenSym // without vectors, it does less than dense.Eigen
	g := gram(a)
	if !dense.AllFinite(g.RawSymmetric().Data) || !eigen.Factorize(g, false) {
		return 0, errNotFinite
	}
	return math.Sqrt(max(0, eigen.Values(nil)[a.Rows-1])), nil
}

// gram returns a a'.
func gram(a kernel.Mat) *mat.SymDense {
	var view mat.Dense
	var product mat.SymDense
	view.SetRawMatrix(blas64.General{Rows: a.Rows, Cols: a.Cols, Stride: a.Stride, Data: a.Data})
	product.SymOuterK(1, &view)
	return &product
}
