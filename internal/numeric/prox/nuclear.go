package prox

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/mat"

	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// roundingShare of the largest singular value is what a Gram matrix cannot tell from zero.
const roundingShare = 1e-7

var errNotFinite = errors.New("the singular values of a matrix that is not finite were needed")

// Nuclear applies the proximal operator of t times the nuclear norm to a, in
// place: each singular value falls by t, or to zero. It returns those that
// remain, largest first.
//
// It works from the Gram matrix of the shorter side, which suits a small matrix
// in a hot loop. Singular values below 1e-7 of the largest count as zero.
func Nuclear(a kernel.Mat, t float64) ([]float64, error) {
	wide, whole := widen(a)
	singular, vectors, err := leftSingular(wide, true)
	if err != nil {
		return nil, err
	}
	var kept []float64
	shrink := mat.NewSymDense(len(singular), nil)
	for k := len(singular) - 1; k >= 0 && singular[k] > max(t, roundingShare*singular[len(singular)-1]); k-- {
		kept = append(kept, singular[k]-t)
		shrink.SymRankOne(shrink, 1-t/singular[k], vectors.ColView(k))
	}
	var shrunk mat.Dense
	shrunk.Mul(mat.DenseCopyOf(shrink), wide)
	if a.Rows <= a.Cols {
		whole.Copy(&shrunk)
	} else {
		whole.Copy(shrunk.T())
	}
	return kept, nil
}

// SpectralNorm returns the largest singular value of a small matrix: the norm dual to the nuclear norm.
func SpectralNorm(a kernel.Mat) (float64, error) {
	wide, _ := widen(a)
	singular, _, err := leftSingular(wide, false)
	if err != nil {
		return 0, err
	}
	return singular[len(singular)-1], nil
}

// widen views a as it is, and as the one of a and its transpose that has fewer rows.
func widen(a kernel.Mat) (wide mat.Matrix, whole *mat.Dense) {
	whole = &mat.Dense{}
	whole.SetRawMatrix(blas64.General{Rows: a.Rows, Cols: a.Cols, Stride: a.Stride, Data: a.Data})
	if a.Rows <= a.Cols {
		return whole, whole
	}
	return whole.T(), whole
}

// leftSingular returns the singular values, smallest first, and if asked their left vectors as columns.
func leftSingular(wide mat.Matrix, withVectors bool) ([]float64, *mat.Dense, error) {
	var gram mat.SymDense
	gram.SymOuterK(1, wide)
	var eigen mat.EigenSym
	if trace := gram.Trace(); math.IsNaN(trace) || math.IsInf(trace, 0) || !eigen.Factorize(&gram, withVectors) {
		return nil, nil, errNotFinite
	}
	singular := eigen.Values(nil)
	for k, square := range singular {
		singular[k] = math.Sqrt(max(0, square))
	}
	var vectors mat.Dense
	if withVectors {
		eigen.VectorsTo(&vectors)
	}
	return singular, &vectors, nil
}
