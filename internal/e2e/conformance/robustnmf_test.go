package conformance_test

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/e2e/conformance"
	"github.com/blockstep/blockstep/internal/model/modeltest"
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

	var residual, slope, beyond, clipped, inW, inH mat.Dense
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

	rootOfConstant := func(other *mat.Dense) float64 {
		var svd mat.SVD
		svd.Factorize(other, mat.SVDNone)
		return math.Sqrt(1.1) * svd.Values(nil)[0]
	}
	clipped.Apply(clip, a)
	inW.Mul(&slope, h.T())
	inH.Mul(w.T(), &slope)
	size := math.Hypot(projectedNorm(t, w, &inW)/rootOfConstant(h), projectedNorm(t, h, &inH)/rootOfConstant(w))
	return size / mat.Norm(&clipped, 2)
}
