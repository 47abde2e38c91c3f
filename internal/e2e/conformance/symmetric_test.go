package conformance_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/e2e/conformance"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/modeltest"
	"github.com/blockstep/blockstep/internal/model/symmetric"
	"github.com/blockstep/blockstep/internal/testutil/exact"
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

// symmetricClumps lie on the axes, so that every method has one answer.
func symmetricClumps(seed int64) *table.Table {
	const rows, cols = 45, 3
	random, data := rand.New(rand.NewPCG(uint64(seed), 0)), table.Dense(rows, cols, make([]float64, rows*cols))
	for at := range data.Data.Values {
		data.Data.Values[at] = random.NormFloat64()
	}
	for i := range rows {
		data.Data.Values[i*cols+i%cols] += 15
	}
	return data
}

func TestSymmetricProperties(t *testing.T) {
	const gaussian = pb.GraphKind_GRAPH_KIND_GAUSSIAN
	declare := func(m model.Model, method string, req *pb.SubmitJobRequest) conformance.Declaration {
		req.Options = &pb.Options{Method: method, Tol: new(1e-7)}
		fitted := symmetricFittedProducts
		if req.GetReluSym() != nil { // Its U has many optima, which the labels do not follow.
			req.Options.Tol, fitted = new(1e-2), symmetricSharedLabels
		}
		return conformance.Declaration{
			Name: method, Kind: conformance.Pairs, Fitted: fitted,
			Job: func(_ *testing.T, seed int64) modeltest.Job {
				return modeltest.Job{Model: m, Request: req, Data: symmetricClumps(seed)}
			},
			Waived: map[conformance.Property]string{
				conformance.ScaleColumns:    "a distance adds up the columns in their own units",
				conformance.DuplicateColumn: "a second copy doubles a column's part in every squared distance",
			},
		}
	}
	relu := &pb.SubmitJobRequest_ReluSym{ReluSym: &pb.ReluSym{Rank: 3, Graph: gaussian}}
	symnmf := &pb.SubmitJobRequest_Symnmf{Symnmf: &pb.Symnmf{Rank: 3, Graph: gaussian}}
	conformance.CheckProperties(t,
		declare(symmetric.Relu(), "lbfgs", &pb.SubmitJobRequest{Model: relu}),
		declare(symmetric.Relu(), "aapb", &pb.SubmitJobRequest{Model: relu}),
		declare(symmetric.Symnmf(), "hals", &pb.SubmitJobRequest{Model: symnmf}),
		declare(symmetric.Symnmf(), "anls", &pb.SubmitJobRequest{Model: symnmf}),
	)
}

func symmetricDenseProduct(a, b mat.Matrix) *blocks.Block {
	var product mat.Dense
	product.Mul(a, b)
	rows, cols := product.Dims()
	return table.Dense(rows, cols, product.RawMatrix().Data).Data
}

func symmetricFittedProducts(t *testing.T, f *fit.Fit, _ *table.Table) *blocks.Block {
	u := symmetricMatrix(modeltest.Array(t, f, "U"))
	return symmetricDenseProduct(u, u.T())
}

// symmetricSharedLabels is 1 where two rows have the same label.
func symmetricSharedLabels(t *testing.T, f *fit.Fit, _ *table.Table) *blocks.Block {
	labels := modeltest.Array(t, f, "labels").Values
	members := mat.NewDense(len(labels), len(labels), nil)
	for i, label := range labels {
		members.Set(i, int(label), 1)
	}
	return symmetricDenseProduct(members, members.T())
}

func symmetricExactRows(b *blocks.Block) (rows [][]exact.Number) {
	for row := range slices.Chunk(b.Dense().Values, b.Cols) {
		rows = append(rows, exact.Vector(row))
	}
	return rows
}

// One block of M outweighs two others by up to 1e12. M has an exact factor, and the residual ends tiny beside it.
func TestSymmetricCertificatesInHigherPrecision(t *testing.T) {
	const n, rank = 24, 3
	for _, spread := range []float64{1, 1e4, 1e8, 1e12} {
		random, truth := rand.New(rand.NewPCG(1, 2)), mat.NewDense(n, rank, nil)
		for i := range n {
			truth.Set(i, i%rank, (1+random.Float64())*[]float64{math.Sqrt(spread), 1, 1}[i%rank])
		}
		m := symmetricDenseProduct(truth, truth.T())
		for _, job := range []modeltest.Job{
			{Model: symmetric.Symnmf(), Request: &pb.SubmitJobRequest{
				Model: &pb.SubmitJobRequest_Symnmf{Symnmf: &pb.Symnmf{Rank: rank}},
			}},
			{Model: symmetric.Relu(), Request: &pb.SubmitJobRequest{
				Model: &pb.SubmitJobRequest_ReluSym{ReluSym: &pb.ReluSym{Rank: rank}},
			}},
		} {
			job.Data = &table.Table{Data: m.Compress(func(x float64) bool { return x != 0 })}
			f := job.Fit(t)
			r, relu := f.Result, f.Result.GetReluSym() != nil
			residual, misfit, gradient := exactSymmetricNorms(m, modeltest.Array(t, f, "U"), relu)
			rounding := 1e-15 * floats.Norm(m.Values, 2)
			if got := math.Sqrt(2 * r.GetObjective()); math.Abs(got-residual) > 1e-8*residual+rounding {
				t.Errorf("%s, spread %g: the residual is %g, not %g", r.GetModel(), spread, residual, got)
			}
			want, c := misfit, r.GetCertificate()
			if c.GetKind() == pb.CertificateKind_CERTIFICATE_KIND_STATIONARITY {
				want, rounding = gradient, 10*rounding*mat.Norm(truth, 2)
			}
			if math.Abs(c.GetAbsolute()-want) > 1e-3*want+rounding || c.LowerBound != nil {
				t.Errorf("%s, spread %g: the arrays give %g for %v", r.GetModel(), spread, want, c)
			}
			// A light block's norm is about 20.
			if r.GetConverged() && residual > 0.2 || !relu && !r.GetConverged() {
				t.Errorf("%s, spread %g: %v at a residual of %g", r.GetModel(), spread, r.GetStopReason(), residual)
			}
		}
	}
}

// exactSymmetricNorms returns those of the residual, the error and the gradient, which for symnmf is projected.
func exactSymmetricNorms(m, factor *blocks.Block, relu bool) (residual, misfit, gradient float64) {
	u, columns := symmetricExactRows(factor), symmetricExactRows(factor.Transpose())
	for i, row := range symmetricExactRows(m) {
		for j, given := range row {
			fitted := exact.Dot(u[i], u[j])
			row[j] = fitted.Sub(given)
			wrong := row[j].Float()
			if relu && fitted.Float() < 0 {
				wrong = given.Float()
				if wrong == 0 {
					row[j] = exact.Number{}
				}
			}
			misfit += wrong * wrong
		}
		residual += exact.Dot(row, row).Float()
		for k, column := range columns {
			if slope := 2 * exact.Dot(row, column).Float(); relu || slope < 0 || u[i][k].Float() > 0 {
				gradient += slope * slope
			}
		}
	}
	return math.Sqrt(residual), math.Sqrt(misfit), math.Sqrt(gradient)
}
