package conformance_test

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/e2e/conformance"
	"github.com/blockstep/blockstep/internal/model/modeltest"
	"github.com/blockstep/blockstep/internal/model/robustnmf"
	"github.com/blockstep/blockstep/internal/testutil/exact"
	"github.com/blockstep/blockstep/internal/testutil/testcluster"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func TestRobustNmf(t *testing.T) {
	data := modeltest.Generate(t, &pb.Generator{Kind: "outliers", Rows: 90, Cols: 30, Rank: 2}).Table
	conformance.Run(t, conformance.Case{
		Name: "palm", Data: data,
		Request:     &pb.SubmitJobRequest{Model: &pb.SubmitJobRequest_RobustNmf{RobustNmf: &pb.RobustNmf{Rank: 2}}},
		Certificate: func(t *testing.T, f *fit.Fit) float64 { return robustNmfCertificate(t, f, symmetricMatrix(data.Data)) },
	})
}

func robustNmfCertificate(t *testing.T, f *fit.Fit, a *mat.Dense) float64 {
	left, err := f.Dense("W")
	testcluster.Check(t, err)
	right, err := f.Dense("H")
	testcluster.Check(t, err)
	outliers, err := f.Sparse("outliers")
	testcluster.Check(t, err)
	w, h, threshold := symmetricMatrix(left), symmetricMatrix(right), f.Result.GetRobustNmf().GetHuber()
	clip := func(_, _ int, x float64) float64 { return min(max(x, -threshold), threshold) }

	var residual, slope, beyond, clipped mat.Dense
	residual.Mul(w, h)
	residual.Sub(&residual, a)
	slope.Apply(clip, &residual)
	beyond.Sub(&slope, &residual)
	if !mat.EqualApprox(&beyond, symmetricMatrix(outliers), 1e-12) {
		t.Error("the outliers are not the shrunk residuals")
	}
	loss := math.Pow(mat.Norm(&slope, 2), 2) / 2
	for _, excess := range beyond.RawMatrix().Data {
		loss += threshold * math.Abs(excess)
	}
	mustReportFit(t, f, loss, mat.Norm(&residual, 2)/mat.Norm(a, 2))

	clipped.Apply(clip, a)
	return robustNmfStationarity(t, w, h, &slope) / mat.Norm(&clipped, 2)
}

// robustNmfStationarity is the certificate's numerator, given the clipped residual.
func robustNmfStationarity(t *testing.T, w, h, slope *mat.Dense) float64 {
	rootOfConstant := func(other *mat.Dense) float64 {
		var svd mat.SVD
		svd.Factorize(other, mat.SVDNone)
		return math.Sqrt(1.1) * svd.Values(nil)[0]
	}
	var inW, inH mat.Dense
	inW.Mul(slope, h.T())
	inH.Mul(w.T(), slope)
	return math.Hypot(projectedNorm(t, w, &inW)/rootOfConstant(h), projectedNorm(t, h, &inH)/rootOfConstant(w))
}

func robustNmfJob(data *table.Table, p *pb.RobustNmf, options *pb.Options) modeltest.Job {
	req := &pb.SubmitJobRequest{Options: options, Model: &pb.SubmitJobRequest_RobustNmf{RobustNmf: p}}
	return modeltest.Job{Model: robustnmf.Model(), Data: data, Request: req}
}

func TestRobustNmfProperties(t *testing.T) {
	declare := func(name string, huber *float64, waived map[conformance.Property]string) conformance.Declaration {
		waived[conformance.ScaleColumns] = "one threshold serves all columns, in their own units"
		waived[conformance.ShiftColumns] = "a shift changes the rank of a nonnegative product"
		waived[conformance.DuplicateColumn] = "a second copy counts twice in the loss"
		waived[conformance.ConstantColumn] = "every column is fitted, and pulls on W"
		return conformance.Declaration{
			Name: name, Kind: conformance.Entries, Waived: waived,
			Job: func(t *testing.T, seed int64) modeltest.Job {
				data := modeltest.Generate(t, &pb.Generator{Kind: "outliers", Rows: 40, Cols: 20, Rank: 1, Seed: seed}).Table
				return robustNmfJob(data, &pb.RobustNmf{Rank: 1, Huber: huber}, &pb.Options{Tol: new(1e-7)})
			},
			Fitted: func(t *testing.T, f *fit.Fit, _ *table.Table) *blocks.Block {
				w, h := modeltest.Array(t, f, "W"), modeltest.Array(t, f, "H")
				return symmetricDenseProduct(symmetricMatrix(w), symmetricMatrix(h))
			},
		}
	}
	const path = "the estimate moves in steps of a tenth, from a start that is drawn by index"
	conformance.CheckProperties(t,
		declare("given threshold", new(0.05), map[conformance.Property]string{
			conformance.ScaleMatrix: "a given threshold is in the data's unit",
		}),
		declare("estimated threshold", nil, map[conformance.Property]string{
			conformance.PermuteRows: path, conformance.PermuteColumns: path,
		}),
	)
}

// The last column's unit is up to 1e9 times the others'.
func TestRobustNmfCertificateInHigherPrecision(t *testing.T) {
	for _, unit := range []float64{1, 1e3, 1e6, 1e9} {
		data := modeltest.Generate(t, &pb.Generator{Kind: "outliers", Rows: 40, Cols: 15, Rank: 2}).Table
		for i := range data.Data.Rows {
			_, row := data.Data.Row(i)
			row[len(row)-1] = unit * math.Abs(row[len(row)-1])
		}
		f := robustNmfJob(data, &pb.RobustNmf{Rank: 2}, nil).Fit(t)
		r, threshold := f.Result, f.Result.GetRobustNmf().GetHuber()
		w, h := modeltest.Array(t, f, "W"), modeltest.Array(t, f, "H")
		weights, components := symmetricExactRows(w), symmetricExactRows(h.Transpose())
		loss, slopes := 0.0, mat.NewDense(w.Rows, h.Cols, nil)
		for i, row := range symmetricExactRows(data.Data) {
			for j, given := range row {
				residual := exact.Dot(weights[i], components[j]).Sub(given).Float()
				slope := min(max(residual, -threshold), threshold)
				loss += slope * (residual - slope/2)
				slopes.Set(i, j, slope)
			}
		}
		size := robustNmfStationarity(t, symmetricMatrix(w), symmetricMatrix(h), slopes)
		c := r.GetCertificate()
		if !r.GetConverged() || math.Abs(r.GetObjective()-loss) > 1e-6*loss || size > 1.02*c.GetAbsolute() {
			t.Errorf("unit %g: %v at %g with %v; the arrays give %g and %g",
				unit, r.GetStopReason(), r.GetObjective(), c, loss, size)
		}
	}
}
