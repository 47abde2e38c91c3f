// Package completetest checks a completion with dense algebra that shares nothing with the solvers.
package completetest

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/table"
)

// Dense returns a block as a gonum matrix.
func Dense(b *blocks.Block) *mat.Dense { return mat.NewDense(b.Rows, b.Cols, b.Dense().Values) }

func array(tb testing.TB, f *fit.Fit, name string) *blocks.Block {
	tb.Helper()
	b, err := f.Dense(name)
	if err != nil {
		tb.Fatal(err)
	}
	return b
}

// Matrix returns a fit's X = L R'.
func Matrix(tb testing.TB, f *fit.Fit) *mat.Dense {
	tb.Helper()
	var x mat.Dense
	x.Mul(Dense(array(tb, f, "L")), Dense(array(tb, f, "R")).T())
	return &x
}

func singularValues(a mat.Matrix) []float64 {
	var svd mat.SVD
	svd.Factorize(a, mat.SVDNone)
	return svd.Values(nil)
}

// A system is the observations b, the fit's A(X), and the adjoint of A.
type system struct {
	b, fitted []float64
	adjoint   func(y []float64) mat.Matrix
}

func entries(tb testing.TB, data *blocks.Block, f *fit.Fit, x *mat.Dense) (s system) {
	observed := data.Compress(func(value float64) bool { return !math.IsNaN(value) })
	rowOffsets, colOffsets := array(tb, f, "row_offsets").Values, array(tb, f, "col_offsets").Values
	for i := range observed.Rows {
		indices, values := observed.Row(i)
		for k, j := range indices {
			s.b = append(s.b, values[k]-f.Result.GetComplete().GetMean()-rowOffsets[i]-colOffsets[j])
			s.fitted = append(s.fitted, x.At(i, int(j)))
		}
	}
	s.adjoint = func(y []float64) mat.Matrix {
		observed.Values = y
		return Dense(observed)
	}
	return s
}

func measurements(data *table.Table, x *mat.Dense) system {
	rows, cols := x.Dims()
	a := Dense(data.Data)
	var fitted mat.VecDense
	fitted.MulVec(a, mat.NewVecDense(rows*cols, mat.DenseCopyOf(x.T()).RawMatrix().Data))
	return system{b: data.Targets.Values, fitted: fitted.RawVector().Data, adjoint: func(y []float64) mat.Matrix {
		var stacked mat.VecDense
		stacked.MulVec(a.T(), mat.NewVecDense(len(y), y))
		return mat.NewDense(cols, rows, stacked.RawVector().Data)
	}}
}

// Verify recomputes the objective, the lower bound and the certificate from a fit's
// arrays, checks those that the fit reports, and returns the certificate.
func Verify(tb testing.TB, data *table.Table, f *fit.Fit) float64 {
	tb.Helper()
	result, x := f.Result, Matrix(tb, f)
	var s system
	if result.GetParameters().GetComplete().GetShape() != nil {
		s = measurements(data, x)
	} else {
		s = entries(tb, data.Data, f, x)
	}
	r := floats.SubTo(make([]float64, len(s.b)), s.b, s.fitted)
	objective := floats.Sum(singularValues(x))
	var bound, value float64
	if result.GetParameters().GetComplete().GetExact() {
		dual, err := f.Sparse("dual")
		if err != nil {
			dual = array(tb, f, "dual")
		}
		bound = floats.Dot(s.b, dual.Values) / max(1, singularValues(s.adjoint(dual.Values))[0])
		gap := 1 - bound/objective
		value = max(floats.Norm(r, 2)/floats.Norm(s.b, 2), gap*gap)
	} else {
		mu := result.GetComplete().GetMu()
		objective = mu*objective + floats.Dot(r, r)/2
		floats.Scale(min(1, mu/singularValues(s.adjoint(r))[0]), r)
		bound = floats.Dot(s.b, r) - floats.Dot(r, r)/2
		value = 1 - bound/objective
	}
	near := func(what string, got, want, within float64) {
		tb.Helper()
		if !(math.Abs(got-want) <= within) {
			tb.Errorf("%s is %.12g, but the arrays give %.12g", what, got, want)
		}
	}
	near("the objective", result.GetObjective(), objective, 1e-9*objective)
	near("the lower bound", result.GetCertificate().GetLowerBound(), bound, 0.01*math.Abs(objective-bound)+1e-6*objective)
	near("the certificate", result.GetCertificate().GetValue(), value, 0.02*value+1e-10)
	if result.GetConverged() && value > 1.02*result.GetCertificate().GetTolerance() {
		tb.Errorf("the fit claims to have converged, but the arrays give a certificate of %g", value)
	}
	return value
}
