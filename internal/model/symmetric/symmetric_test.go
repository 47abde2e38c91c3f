package symmetric

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/generate"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/modeltest"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

const (
	gaussian = pb.GraphKind_GRAPH_KIND_GAUSSIAN
	cosine   = pb.GraphKind_GRAPH_KIND_COSINE
)

var oneWorker = modeltest.Epoch{Workers: 1, Threads: 1}

func reluJob(data *table.Table, p *pb.ReluSym, options *pb.Options) modeltest.Job {
	req := &pb.SubmitJobRequest{Options: options, Model: &pb.SubmitJobRequest_ReluSym{ReluSym: p}}
	return modeltest.Job{Model: Relu(), Data: data, Request: req}
}

func symnmfJob(data *table.Table, p *pb.Symnmf, options *pb.Options) modeltest.Job {
	req := &pb.SubmitJobRequest{Options: options, Model: &pb.SubmitJobRequest_Symnmf{Symnmf: p}}
	return modeltest.Job{Model: Symnmf(), Data: data, Request: req}
}

func limit(method string, iterations int32) *pb.Options {
	return &pb.Options{Method: method, MaxIter: &iterations}
}

func rectified(t *testing.T, rows, rank int32, threshold float64) *table.Table {
	t.Helper()
	p, err := generate.Make(&pb.Generator{Kind: "relu-sym", Rows: rows, Rank: rank, Threshold: &threshold})
	if err != nil {
		t.Fatal(err)
	}
	return p.Table
}

func sparse(t *table.Table) *table.Table {
	c := *t
	c.Data = t.Data.Compress(func(x float64) bool { return x != 0 })
	return &c
}

// blobs returns points around three axes, with their true labels.
func blobs(n int) *table.Table {
	const cols = 8
	random := rand.New(rand.NewPCG(1, 2))
	t := table.Dense(n, cols, make([]float64, n*cols))
	t.Targets = &blocks.Block{Rows: n, Cols: 1, Values: make([]float64, n)}
	for at := range t.Data.Values {
		t.Data.Values[at] = max(0, random.NormFloat64())
	}
	for i := range n {
		t.Data.Values[i*cols+i%3] += 10
		t.Targets.Values[i] = float64(i % 3)
	}
	return t
}

func array(t *testing.T, f *fit.Fit, name string) *mat.Dense {
	t.Helper()
	b, err := f.Dense(name)
	if err != nil {
		t.Fatal(err)
	}
	return mat.NewDense(b.Rows, b.Cols, b.Values)
}

func TestSameBits(t *testing.T) {
	given := rectified(t, 70, 2, 0.05)
	for name, job := range map[string]modeltest.Job{
		"lbfgs":         reluJob(sparse(given), &pb.ReluSym{Rank: 5, Lambda: 0.01}, limit("", 30)),
		"lbfgs, graph":  reluJob(blobs(75), &pb.ReluSym{Rank: 3, Graph: gaussian}, limit("", 15)),
		"aapb, cut eta": reluJob(given, &pb.ReluSym{Rank: 2, Eta: new(40.0)}, limit(methodAAPB, 45)),
		"hals, graph":   symnmfJob(sparse(blobs(75)), &pb.Symnmf{Rank: 3, Graph: cosine}, limit("", 15)),
		"hals":          symnmfJob(given, &pb.Symnmf{Rank: 4}, limit("", 15)),
		"anls":          symnmfJob(sparse(given), &pb.Symnmf{Rank: 4}, limit(methodANLS, 15)),
		"two rows":      reluJob(table.Dense(2, 2, []float64{2, 1, 1, 2}), &pb.ReluSym{Rank: 2}, nil),
	} {
		t.Run(name, func(t *testing.T) { job.SameBits(t) })
	}
}

func TestReluRecoversAnExactDecomposition(t *testing.T) {
	for _, rank := range []int32{1, 3, 8} {
		m := rectified(t, 120, rank, 0)
		for _, job := range []modeltest.Job{
			reluJob(m, &pb.ReluSym{Rank: rank}, nil),
			reluJob(m, &pb.ReluSym{Rank: rank}, limit(methodAAPB, 3000)),
			reluJob(m, &pb.ReluSym{Rank: rank, Eta: new(1000.0)}, limit(methodAAPB, 3000)),
			reluJob(m, &pb.ReluSym{Rank: rank, Eta: new(30.0), Beta: new(0.0)}, limit(methodAAPB, 3000)),
		} {
			f := job.Fit(t)
			var fitted mat.Dense
			u := array(t, f, "U")
			fitted.Mul(u, u.T())
			fitted.Apply(func(_, _ int, x float64) float64 { return max(x, 0) }, &fitted)
			want := floats.Distance(fitted.RawMatrix().Data, m.Data.Values, 2) / floats.Norm(m.Data.Values, 2)
			if got := f.Result.GetRelativeError(); !f.Result.GetConverged() || want > 1e-4 || math.Abs(got-want) > 1e-12 {
				t.Errorf("%v: %v with error %g, reported as %g", job.Request, f.Result.GetStopReason(), want, got)
			}
		}
	}
}

// The method's formulas with W stored, from the same start.
func TestAAPBFollowsItsFormulas(t *testing.T) {
	const n, rank, steps, beta, eta, lambda = 50, 6, 12, 0.8, 2.0, 0.3
	m := rectified(t, n, 4, 0.1)
	params := &pb.ReluSym{Rank: rank, Beta: new(beta), Eta: new(eta), Lambda: lambda}
	params.Init = pb.ReluSymInit_RELU_SYM_INIT_GAUSSIAN
	job := reluJob(m, params, limit(methodAAPB, steps))
	u, env := mat.NewDense(n, rank, nil), model.Env{Request: job.Request}
	for i := range n {
		random := env.Rand(startStream, i)
		for k := range rank {
			u.Set(i, k, random.NormFloat64())
		}
	}
	previous := u
	for k := range steps {
		var w, b, slope, g mat.Dense
		w.Mul(u, u.T())
		w.Apply(func(i, j int, x float64) float64 {
			if given := m.Data.Values[i*n+j]; given > 0 {
				return given
			}
			return min(x, 0)
		}, &w)
		weight := beta * float64(max(k-1, 0)) / float64(k+2)
		b.Apply(func(i, j int, x float64) float64 { return x + weight*(x-previous.At(i, j)) }, u)
		slope.Product(&b, b.T(), &b)
		g.Mul(&w, &b)
		normB, normW := mat.Norm(&b, 2), mat.Norm(&w, 2)
		g.Apply(func(i, j int, wb float64) float64 {
			return (6*normB*normB+2*normW)*b.At(i, j) - 2*eta*(slope.At(i, j)-wb)
		}, &g)
		lo, hi := 0.0, 1e9
		for range 100 {
			if root := (lo + hi) / 2; root*root*(root-lambda*eta-2*normW) > 6*math.Pow(mat.Norm(&g, 2), 2) {
				hi = root
			} else {
				lo = root
			}
		}
		g.Scale(1/lo, &g)
		previous, u = u, &g
	}
	if !mat.EqualApprox(array(t, job.Fit(t), "U"), u, 1e-10) {
		t.Error("U differs from the formulas'")
	}
}

func TestLabelsFindSeparateClusters(t *testing.T) {
	data := blobs(60)
	data.Targets.Values[5] = math.NaN()
	for _, kind := range []pb.GraphKind{gaussian, cosine} {
		relu := reluJob(data, &pb.ReluSym{Rank: 3, Graph: kind, Neighbors: 15}, nil).Fit(t)
		hals := symnmfJob(data, &pb.Symnmf{Rank: 3, Graph: kind, Neighbors: 15}, nil).Fit(t)
		for name, found := range map[string]*pb.Clustering{
			methodLBFGS: relu.Result.GetReluSym().GetClustering(),
			methodHALS:  hals.Result.GetSymnmf().GetClustering(),
		} {
			even := slices.Equal(found.GetSizes(), []int32{20, 20, 20})
			if found.GetAccuracy() != 1 || found.GetNmi() < 0.999 || found.GetClasses() != 3 || !even {
				t.Errorf("%s, %v: %v", name, kind, found)
			}
		}
		picture := array(t, relu, "sorted_graph")
		if mat.Sum(picture.Slice(0, 20, 20, 60)) != 0 || mat.Sum(picture.Slice(0, 20, 0, 20)) < 15 {
			t.Errorf("%v: the sorted graph is not block diagonal", kind)
		}
	}
}

// Scaling by a power of four is exact, in M and in U.
func TestScaleChangesNothing(t *testing.T) {
	for _, job := range []modeltest.Job{
		reluJob(nil, &pb.ReluSym{Rank: 3}, nil),
		reluJob(nil, &pb.ReluSym{Rank: 3}, limit(methodAAPB, 50)),
		symnmfJob(nil, &pb.Symnmf{Rank: 3}, nil),
		symnmfJob(nil, &pb.Symnmf{Rank: 3}, limit(methodANLS, 50)),
	} {
		var errors []float64
		for _, scale := range []float64{1, 0x1p180, 0x1p-180} {
			job.Data = rectified(t, 40, 4, 0)
			floats.Scale(scale, job.Data.Data.Values)
			errors = append(errors, job.Fit(t).Result.GetRelativeError())
		}
		if slices.Max(errors)-slices.Min(errors) > 1e-12 {
			t.Errorf("%v: errors %v", job.Request, errors)
		}
	}
}

func TestAwkwardMatrices(t *testing.T) {
	for name, data := range map[string]*table.Table{
		"one entry":          table.Dense(1, 1, []float64{4}),
		"bipartite":          table.Dense(2, 2, []float64{0, 1, 1, 0}),
		"an isolated row":    sparse(table.Dense(3, 3, []float64{1, 1, 0, 1, 1, 0, 0, 0, 0})),
		"rounding asymmetry": table.Dense(2, 2, []float64{1, 0.3333333, 0.33333334, 1}),
	} {
		for _, job := range []modeltest.Job{
			reluJob(data, &pb.ReluSym{Rank: 1}, nil),
			reluJob(data, &pb.ReluSym{Rank: 1, Lambda: 100}, nil),
			reluJob(data, &pb.ReluSym{Rank: 1}, limit(methodAAPB, 10000)),
			symnmfJob(data, &pb.Symnmf{Rank: 1}, nil),
			symnmfJob(data, &pb.Symnmf{Rank: 1}, limit(methodANLS, 2000)),
		} {
			if r := job.Fit(t).Result; !r.GetConverged() || !(r.GetRelativeError() <= 1+1e-6) {
				t.Errorf("%s, %v: %v, error %v, %v", name, job.Request, r.GetStopReason(), r.GetRelativeError(), r.GetCertificate())
			}
			job.Request.Options = limit(job.Request.GetOptions().GetMethod(), 300)
			job.Request.Options.Tol = new(0.0)
			if r := job.Fit(t).Result; r.GetIterations() != 300 || math.IsNaN(r.GetCertificate().GetValue()) {
				t.Errorf("%s, %v: %d iterations, %v", name, job.Request, r.GetIterations(), r.GetCertificate())
			}
		}
	}
}

func TestAnUnreachableToleranceStalls(t *testing.T) {
	for _, method := range []string{methodLBFGS, methodAAPB} {
		options := &pb.Options{Method: method, Tol: new(1e-300), MaxIter: new(int32(9000))}
		r := reluJob(rectified(t, 30, 4, 0), &pb.ReluSym{Rank: 2}, options).Fit(t).Result
		if r.GetStopReason() != model.Stalled || r.GetCertificate().GetValue() > 1e-5 {
			t.Errorf("%s: %v, %v", method, r.GetStopReason(), r.GetCertificate())
		}
	}
}

func TestRefusals(t *testing.T) {
	square := func(values ...float64) *table.Table { return table.Dense(2, 2, values) }
	good, named := square(2, 1, 1, 2), square(1, 2, 3, 1)
	named.ColNames = []string{"a", "b"}
	lopsided := sparse(rectified(t, 40, 2, 0))
	lopsided.Data.Values[lopsided.Data.Starts[30]]++
	twoTargets := square(2, 1, 1, 2)
	twoTargets.Targets = good.Data
	for want, job := range map[string]modeltest.Job{
		"give --rank":                 symnmfJob(good, &pb.Symnmf{}, nil),
		"lower --rank":                symnmfJob(good, &pb.Symnmf{Rank: 3}, nil),
		"is 1 x 2":                    symnmfJob(table.Dense(1, 2, []float64{1, 2}), &pb.Symnmf{Rank: 1}, nil),
		"at least 2 rows":             symnmfJob(table.Dense(1, 2, []float64{1, 2}), &pb.Symnmf{Rank: 1, Graph: cosine}, nil),
		`row 1, column 2 ("b") holds`: symnmfJob(named, &pb.Symnmf{Rank: 1}, nil),
		"but row 31, column":          reluJob(lopsided, &pb.ReluSym{Rank: 1}, nil),
		"row 1, column 2 is negative": reluJob(square(1, -1, -1, 1), &pb.ReluSym{Rank: 1}, nil),
		"row 2, column 2 is missing":  reluJob(square(1, 0, 0, math.NaN()), &pb.ReluSym{Rank: 1, Graph: gaussian}, nil),
		"every entry is zero":         reluJob(square(0, 0, 0, 0), &pb.ReluSym{Rank: 1}, nil),
		"scale the data":              reluJob(square(1e200, 0, 0, 1), &pb.ReluSym{Rank: 1}, nil),
		"no edges":                    reluJob(square(1, 0, 0, 1), &pb.ReluSym{Rank: 1, Graph: cosine}, nil),
		"ignores --beta":              reluJob(good, &pb.ReluSym{Rank: 1, Beta: new(0.0)}, nil),
		"ignores --eta":               reluJob(good, &pb.ReluSym{Rank: 1, Eta: new(1.0)}, nil),
		"--neighbors shapes a graph":  reluJob(good, &pb.ReluSym{Rank: 1, Neighbors: 1}, nil),
		"lower --neighbors":           reluJob(good, &pb.ReluSym{Rank: 1, Neighbors: 2, Graph: gaussian}, nil),
		"lower --clusters":            reluJob(good, &pb.ReluSym{Rank: 1, Clusters: 3}, nil),
		"one column of true labels":   reluJob(twoTargets, &pb.ReluSym{Rank: 1}, nil),
	} {
		for _, epoch := range []modeltest.Epoch{oneWorker, {Workers: 3, Threads: 1}} {
			if _, err := job.Run(t.Context(), epoch); !fault.IsInput(err) || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want an input fault with %q", err, want)
			}
		}
	}
}
