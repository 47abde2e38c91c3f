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
	"github.com/blockstep/blockstep/internal/testutil/testcluster"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func TestSymmetric(t *testing.T) {
	exact := modeltest.Generate(t, &pb.Generator{Kind: "relu-sym", Rows: 70, Rank: 4}).Table
	topics := modeltest.Generate(t, &pb.Generator{Kind: "topics", Rows: 90, Cols: 120, Rank: 3, Density: new(0.2)})
	words := topics.Table
	words.Targets = topics.Truth[0].Table.Data
	relu := func(name, method string, data *table.Table, p *pb.ReluSym) conformance.Case {
		return conformance.Case{
			Name: name, Data: data,
			Request: &pb.SubmitJobRequest{
				Options: &pb.Options{Method: method}, Model: &pb.SubmitJobRequest_ReluSym{ReluSym: p},
			},
			Certificate: func(t *testing.T, f *fit.Fit) float64 { return reluSymCertificate(t, f, data) },
		}
	}
	symnmf := func(method string, data *table.Table, p *pb.Symnmf) conformance.Case {
		return conformance.Case{
			Name: method, Data: data,
			Request: &pb.SubmitJobRequest{
				Options: &pb.Options{Method: method}, Model: &pb.SubmitJobRequest_Symnmf{Symnmf: p},
			},
			Certificate: func(t *testing.T, f *fit.Fit) float64 { return symnmfCertificate(t, f, data) },
		}
	}
	conformance.Run(t,
		relu("lbfgs", "lbfgs", words, &pb.ReluSym{Rank: 3, Graph: pb.GraphKind_GRAPH_KIND_GAUSSIAN, Lambda: 0.01}),
		relu("aapb", "aapb", exact, &pb.ReluSym{Rank: 4, Eta: new(20.0)}),
		symnmf("hals", words, &pb.Symnmf{Rank: 3, Graph: pb.GraphKind_GRAPH_KIND_COSINE}),
		symnmf("anls", exact, &pb.Symnmf{Rank: 3}),
	)
}

func symmetricMatrix(b *blocks.Block) *mat.Dense {
	return mat.NewDense(b.Rows, b.Cols, b.Dense().Values)
}

// symmetricArrays returns M, which is the result's graph if it has one, and U.
func symmetricArrays(t *testing.T, f *fit.Fit, data *table.Table) (m, u *mat.Dense) {
	t.Helper()
	factor, err := f.Dense("U")
	testcluster.Check(t, err)
	given := data.Data
	if f.Array("graph") != nil {
		given, err = f.Sparse("graph")
		testcluster.Check(t, err)
	}
	return symmetricMatrix(given), symmetricMatrix(factor)
}

func mustReportFit(t *testing.T, f *fit.Fit, objective, relativeError float64) {
	t.Helper()
	r, near := f.Result, func(got, want float64) bool { return math.Abs(got-want) <= 1e-8*want }
	if !near(r.GetObjective(), objective) || !near(r.GetRelativeError(), relativeError) {
		t.Errorf("objective %v and error %v, but the arrays give %v and %v",
			r.GetObjective(), r.GetRelativeError(), objective, relativeError)
	}
}

func reluSymCertificate(t *testing.T, f *fit.Fit, data *table.Table) float64 {
	m, u := symmetricArrays(t, f, data)
	lambda := f.Result.GetParameters().GetReluSym().GetLambda()
	var product, residual, misfit, gradient mat.Dense
	product.Mul(u, u.T())
	misfit.Apply(func(i, j int, x float64) float64 { return max(x, 0) - m.At(i, j) }, &product)
	residual.Apply(func(i, j int, x float64) float64 {
		if m.At(i, j) == 0 {
			return max(x, 0)
		}
		return x - m.At(i, j)
	}, &product)
	gradient.Mul(&residual, u)
	gradient.Apply(func(i, k int, ru float64) float64 { return 2*ru + lambda*u.At(i, k) }, &gradient)
	normM, normR, normU := mat.Norm(m, 2), mat.Norm(&residual, 2), mat.Norm(u, 2)
	relativeError := mat.Norm(&misfit, 2) / normM
	mustReportFit(t, f, (normR*normR+lambda*normU*normU)/2, relativeError)
	if lambda > 0 {
		normU = max(normU, math.Sqrt(normM))
	}
	return min(relativeError, mat.Norm(&gradient, 2)/((2*normR+lambda)*normU))
}

// projectedNorm is the norm of a gradient at x >= 0 without the parts that the bound blocks.
func projectedNorm(t *testing.T, x, gradient mat.Matrix) float64 {
	t.Helper()
	if mat.Min(x) < 0 {
		t.Error("a factor has a negative entry")
	}
	var projected mat.Dense
	projected.Apply(func(i, k int, slope float64) float64 {
		if x.At(i, k) == 0 {
			return min(slope, 0)
		}
		return slope
	}, gradient)
	return mat.Norm(&projected, 2)
}

func symnmfCertificate(t *testing.T, f *fit.Fit, data *table.Table) float64 {
	m, u := symmetricArrays(t, f, data)
	var residual, half, mu mat.Dense
	residual.Mul(u, u.T())
	residual.Sub(&residual, m)
	half.Mul(&residual, u)
	mu.Mul(m, u)
	normR := mat.Norm(&residual, 2)
	mustReportFit(t, f, normR*normR/2, normR/mat.Norm(m, 2))
	return projectedNorm(t, u, &half) / mat.Norm(&mu, 2)
}
