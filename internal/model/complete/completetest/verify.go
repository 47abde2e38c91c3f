// Package completetest checks a completion with dense algebra that shares nothing with the solvers.
package completetest

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/testutil/exact"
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

// Matrix returns a fit's X: L R' without the columns' scales.
func Matrix(tb testing.TB, f *fit.Fit) *mat.Dense {
	tb.Helper()
	var x mat.Dense
	x.Mul(Dense(array(tb, f, "L")), Dense(array(tb, f, "R")).T())
	scales := columnScales(tb, f)
	x.Apply(func(_, j int, value float64) float64 { return value / scales[j] }, &x)
	return &x
}

func columnScales(tb testing.TB, f *fit.Fit) []float64 {
	if f.Result.GetComplete().GetScaledColumns() {
		return array(tb, f, "col_scales").Values
	}
	return slices.Repeat([]float64{1}, array(tb, f, "R").Rows)
}

func singularValues(a mat.Matrix) []float64 {
	var svd mat.SVD
	svd.Factorize(a, mat.SVDNone)
	return svd.Values(nil)
}

// A system is the observations b, the fit's residual b - A(X), and the adjoint of A.
type system struct {
	b, residual []float64
	adjoint     func(y []float64) mat.Matrix
}

// entries takes its differences in higher precision, since the data may lie far from zero.
func entries(tb testing.TB, data *blocks.Block, f *fit.Fit) (s system) {
	observed := data.Compress(func(value float64) bool { return !math.IsNaN(value) })
	rowOffsets, colOffsets := array(tb, f, "row_offsets").Values, array(tb, f, "col_offsets").Values
	mean, scales := exact.Of(f.Result.GetComplete().GetMean()), columnScales(tb, f)
	left, right := exactRows(array(tb, f, "L")), exactRows(array(tb, f, "R"))
	for i := range observed.Rows {
		indices, values := observed.Row(i)
		for k, j := range indices {
			offset := mean.Add(exact.Of(rowOffsets[i])).Add(exact.Of(colOffsets[j]))
			b := exact.Of(values[k]).Sub(offset)
			s.b = append(s.b, b.Float()/scales[j])
			s.residual = append(s.residual, b.Sub(exact.Dot(left[i], right[j])).Float()/scales[j])
		}
	}
	s.adjoint = func(y []float64) mat.Matrix {
		observed.Values = y
		return Dense(observed)
	}
	return s
}

func exactRows(b *blocks.Block) [][]exact.Number {
	return slices.Collect(slices.Chunk(exact.Vector(b.Values), b.Cols))
}

func measurements(data *table.Table, x *mat.Dense) system {
	rows, cols := x.Dims()
	a := Dense(data.Data)
	var fitted mat.VecDense
	fitted.MulVec(a, mat.NewVecDense(rows*cols, mat.DenseCopyOf(x.T()).RawMatrix().Data))
	residual := floats.SubTo(make([]float64, fitted.Len()), data.Targets.Values, fitted.RawVector().Data)
	return system{b: data.Targets.Values, residual: residual, adjoint: func(y []float64) mat.Matrix {
		var stacked mat.VecDense
		stacked.MulVec(a.T(), mat.NewVecDense(len(y), y))
		return mat.NewDense(cols, rows, stacked.RawVector().Data)
	}}
}

// Objective recomputes that of a penalised fit to single entries.
func Objective(tb testing.TB, data *table.Table, f *fit.Fit) float64 {
	tb.Helper()
	r := entries(tb, data.Data, f).residual
	return f.Result.GetComplete().GetMu()*floats.Sum(singularValues(Matrix(tb, f))) + floats.Dot(r, r)/2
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
		s = entries(tb, data.Data, f)
	}
	r := s.residual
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
