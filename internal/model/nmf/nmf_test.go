package nmf_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/modeltest"
	"github.com/blockstep/blockstep/internal/model/nmf"
	"github.com/blockstep/blockstep/internal/model/nmf/nmftest"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

const randomStart = pb.NmfInit_NMF_INIT_RANDOM

var nan = math.NaN()

func job(data *blocks.Block, params *pb.Nmf, options *pb.Options) modeltest.Job {
	request := &pb.SubmitJobRequest{Model: &pb.SubmitJobRequest_Nmf{Nmf: params}, Options: options}
	return modeltest.Job{Model: nmf.Model(), Request: request, Data: &table.Table{Data: data}}
}

func matrix(rows, cols int, values ...float64) *blocks.Block {
	return &blocks.Block{Rows: rows, Cols: cols, Values: values}
}

func lowRank(tb testing.TB, rows, cols, rank int32, noise float64) *blocks.Block {
	generator := &pb.Generator{Kind: "low-rank", Rows: rows, Cols: cols, Rank: rank, Noise: &noise}
	return modeltest.Generate(tb, generator).Table.Data
}

func topics(tb testing.TB, rows, cols, rank int32, density float64) *blocks.Block {
	generator := &pb.Generator{Kind: "topics", Rows: rows, Cols: cols, Rank: rank, Density: &density}
	return modeltest.Generate(tb, generator).Table.Data
}

// exactly asks for so many iterations.
func exactly(method string, iterations int32) *pb.Options {
	return &pb.Options{Method: method, Tol: new(0.0), MaxIter: &iterations}
}

// mapped returns a copy of a matrix with each stored value changed.
func mapped(b *blocks.Block, change func(float64) float64) *blocks.Block {
	c := *b
	c.Values = slices.Clone(b.Values)
	for at, value := range c.Values {
		c.Values[at] = change(value)
	}
	return &c
}

func withHoles(b *blocks.Block, share float64) *blocks.Block {
	random := rand.New(rand.NewPCG(3, 4))
	return mapped(b, func(value float64) float64 {
		if random.Float64() < share {
			return nan
		}
		return value
	})
}

func nonzeros(b *blocks.Block) *blocks.Block {
	return b.Compress(func(value float64) bool { return value != 0 })
}

func observed(b *blocks.Block) *blocks.Block {
	return b.Compress(func(value float64) bool { return !math.IsNaN(value) })
}

// converged runs a job, and demands a certificate that holds up.
func converged(t *testing.T, j modeltest.Job) *fit.Fit {
	t.Helper()
	f := j.Fit(t)
	nmftest.Verify(t, j.Data.Data, f)
	if !f.Result.GetConverged() {
		t.Errorf("no convergence: %v", f.Result.GetWarnings())
	}
	return f
}

func TestEveryMethodConvergesOnEveryKindOfProblem(t *testing.T) {
	full := lowRank(t, 110, 45, 4, 0.1)
	holed := withHoles(full, 0.3)
	for _, c := range []struct {
		name          string
		dense, sparse *blocks.Block
		params        *pb.Nmf
	}{
		{"plain", full, nonzeros(full), &pb.Nmf{Rank: 4}},
		{"random start", full, nonzeros(full), &pb.Nmf{Rank: 4, Init: randomStart}},
		{"l1", full, nonzeros(full), &pb.Nmf{Rank: 4, L1: 0.5}},
		{"l2", full, nonzeros(full), &pb.Nmf{Rank: 3, L2: 2}},
		{"penalties of H's own", full, nonzeros(full), &pb.Nmf{Rank: 3, L2: 2, HL1: new(0.5), HL2: new(1.0)}},
		{"filled start", full, nonzeros(full), &pb.Nmf{Rank: 4, Init: pb.NmfInit_NMF_INIT_NNDSVDA}},
		{"missing", holed, observed(holed), &pb.Nmf{Rank: 4, Missing: true}},
		{"missing with penalties", holed, observed(holed), &pb.Nmf{Rank: 4, Missing: true, L1: 0.2, L2: 0.5}},
	} {
		t.Run(c.name, func(t *testing.T) {
			var objectives []float64
			for _, method := range []string{"hals", "palm"} {
				for _, data := range []*blocks.Block{c.dense, c.sparse} {
					f := converged(t, job(data, c.params, &pb.Options{Method: method}))
					objectives = append(objectives, f.Result.GetObjective())
				}
			}
			if slices.Max(objectives) > slices.Min(objectives)*(1+1e-6) {
				t.Errorf("methods and storage disagree on the objective: %v", objectives)
			}
		})
	}
}

func TestSameBits(t *testing.T) {
	counts := topics(t, 150, 1100, 4, 0.03)
	dense := lowRank(t, 70, 33, 9, 0.1)
	for name, j := range map[string]modeltest.Job{
		"dense":           job(dense, &pb.Nmf{Rank: 9, L1: 0.1, L2: 0.1}, &pb.Options{}),
		"sparse":          job(counts, &pb.Nmf{Rank: 5}, &pb.Options{}),
		"palm":            job(counts, &pb.Nmf{Rank: 3, Init: randomStart}, &pb.Options{Method: "palm"}),
		"filled start":    job(counts, &pb.Nmf{Rank: 3, Init: pb.NmfInit_NMF_INIT_NNDSVDAR}, &pb.Options{}),
		"holdout":         job(counts, &pb.Nmf{Rank: 4, Holdout: 0.2}, &pb.Options{}),
		"dense holes":     job(withHoles(dense, 0.4), &pb.Nmf{Rank: 3, Missing: true, Holdout: 0.1}, &pb.Options{}),
		"sparse holes":    job(counts, &pb.Nmf{Rank: 2, Missing: true, Holdout: 0.1, L2: 1}, &pb.Options{}),
		"ranks":           job(dense, &pb.Nmf{Ranks: []int32{2, 9}}, &pb.Options{}),
		"workers to rows": job(matrix(2, 3, 1, 2, 3, 4, 5, 7), &pb.Nmf{Rank: 2}, &pb.Options{}),
	} {
		t.Run(name, func(t *testing.T) {
			j.Request.Options.MaxIter, j.Request.Options.Tol = new(int32(24)), new(0.0)
			if got := j.SameBits(t).Result.GetIterations(); got != 24 {
				t.Errorf("a tolerance of 0 stopped at iteration %d", got)
			}
		})
	}
}

func TestExactFactorsAreRecovered(t *testing.T) {
	f := converged(t, job(lowRank(t, 120, 80, 10, 0), &pb.Nmf{Rank: 10}, &pb.Options{Tol: new(1e-10)}))
	if got := f.Result.GetRelativeError(); got > 1e-7 {
		t.Errorf("the relative error is %g", got)
	}
}

// The best nonnegative matrix of rank 1 is the leading singular pair, here with the value 3 of (3, 1).
func TestRankOneMatchesTheSVD(t *testing.T) {
	f := converged(t, job(matrix(2, 2, 2, 1, 1, 2), &pb.Nmf{Rank: 1, Init: randomStart}, nil))
	weight := f.Result.GetNmf().GetComponentWeights()[0]
	if math.Abs(weight-3) > 1e-5 || math.Abs(f.Result.GetObjective()-0.5) > 1e-10 {
		t.Errorf("the weight is %v and the objective %v, want 3 and 0.5", weight, f.Result.GetObjective())
	}
}

func TestScaleDoesNotMatter(t *testing.T) {
	data := lowRank(t, 60, 40, 5, 0.2)
	for _, params := range []*pb.Nmf{{Rank: 5}, {Rank: 5, Init: randomStart}} {
		want := converged(t, job(data, params, nil)).Result.GetRelativeError()
		for _, factor := range []float64{1e-200, 1e-12, 1e12, 1e140} {
			f := job(mapped(data, func(value float64) float64 { return value * factor }), params, nil).Fit(t)
			if got := f.Result.GetRelativeError(); math.Abs(got-want) > 1e-9 || !f.Result.GetConverged() {
				t.Errorf("times %g, the relative error is %v, want %v", factor, got, want)
			}
		}
	}
	huge := mapped(data, func(value float64) float64 { return value * 1e200 })
	_, err := job(huge, &pb.Nmf{Rank: 5}, nil).Run(t.Context(), modeltest.Epoch{Workers: 2})
	modeltest.MustRefuse(t, err, "at iteration 1")
}

func TestDegenerateProblems(t *testing.T) {
	noisy := lowRank(t, 30, 20, 3, 0.1)
	for _, c := range []struct {
		name   string
		data   *blocks.Block
		params *pb.Nmf
		dead   int32
	}{
		{"all zero", matrix(2, 3, 0, 0, 0, 0, 0, 0), &pb.Nmf{Rank: 2}, 2},
		{"all zero, random start", matrix(2, 3, 0, 0, 0, 0, 0, 0), &pb.Nmf{Rank: 2, Init: randomStart}, 2},
		{"a zero row and column", matrix(3, 3, 1, 0, 2, 0, 0, 0, 3, 0, 1), &pb.Nmf{Rank: 2}, 0},
		{"one entry", matrix(1, 1, 7), &pb.Nmf{Rank: 1}, 0},
		{"rank above the data's", matrix(3, 3, 1, 2, 3, 2, 4, 6, 3, 6, 9), &pb.Nmf{Rank: 3}, 2},
		{"rank above the size", matrix(1, 4, 1, 2, 3, 4), &pb.Nmf{Rank: 9}, 8},
		{"large l1", noisy, &pb.Nmf{Rank: 3, L1: 1e3}, 3},
		{"large l2", noisy, &pb.Nmf{Rank: 3, L2: 1e3}, 3},
		{"vast penalties", noisy, &pb.Nmf{Rank: 3, L1: 1e308, L2: 1e308}, 3},
	} {
		for _, method := range []string{"hals", "palm"} {
			t.Run(c.name+"/"+method, func(t *testing.T) {
				for _, data := range []*blocks.Block{c.data, nonzeros(c.data)} {
					result := converged(t, job(data, c.params, &pb.Options{Method: method})).Result
					if got := result.GetNmf().GetDeadComponents(); got != c.dead {
						t.Errorf("%d components are dead, want %d", got, c.dead)
					} else if got > 0 {
						modeltest.MustWarn(t, result.GetWarnings(), fmt.Sprintf("%d of %d components are dead", got, c.params.GetRank()))
					}
					nmftest.Verify(t, data, job(data, c.params, exactly(method, 200)).Fit(t))
				}
			})
		}
	}
}

func TestAFitCutShortIsCertifiedHonestly(t *testing.T) {
	data := lowRank(t, 50, 40, 6, 0.1)
	f := job(data, &pb.Nmf{Rank: 6, L1: 0.1}, &pb.Options{MaxIter: new(int32(2))}).Fit(t)
	nmftest.Verify(t, data, f)
	modeltest.MustWarn(t, f.Result.GetWarnings(), "--max-iter")
}

// A time limit can end a job between its start and its first iteration.
func TestAStartAloneIsCertifiedHonestly(t *testing.T) {
	data := lowRank(t, 50, 40, 6, 0.1)
	j := job(data, &pb.Nmf{Rank: 6, L2: 0.1}, &pb.Options{MaxIter: new(int32(1))})
	j.Model = idleModel{j.Model}
	f := j.Fit(t)
	if nmftest.Verify(t, data, f) < 1e-3 {
		t.Error("the start passes for a solution")
	}
}

// An idleModel's steps do nothing.
type idleModel struct{ model.Model }

type idleSolver struct{ model.Solver }

func (m idleModel) NewSolver(env *model.Env) (model.Solver, error) {
	solver, err := m.Model.NewSolver(env)
	return idleSolver{solver}, err
}

func (idleSolver) Step() (model.Progress, error) { return model.Progress{}, nil }

func TestRefusals(t *testing.T) {
	good, fromH := matrix(2, 2, 1, 2, 3, 4), &pb.NmfWarmStart{HDatasetId: "h"}
	for phrase, j := range map[string]modeltest.Job{
		"row 2, column 1 is negative": job(matrix(2, 2, 1, 2, -3, 4), &pb.Nmf{Rank: 1, Missing: true}, nil),
		"row 1, column 2 is missing":  job(matrix(2, 2, 1, nan, 3, 4), &pb.Nmf{Rank: 1}, nil),
		"--rank from 1":               job(good, &pb.Nmf{}, nil),
		"greater than 0":              job(good, &pb.Nmf{Ranks: []int32{0, 2}}, nil),
		"at most 64":                  job(good, &pb.Nmf{Ranks: slices.Repeat([]int32{1}, 65)}, nil),
		"not among ranks":             job(good, &pb.Nmf{Rank: 3, Ranks: []int32{1, 2}}, nil),
		"--method hals, palm":         job(good, &pb.Nmf{Rank: 1}, &pb.Options{Method: "als"}),
		"--l1 is -1":                  job(good, &pb.Nmf{Rank: 1, L1: -1}, nil),
		"--l2 is NaN":                 job(good, &pb.Nmf{Rank: 1, L2: nan}, nil),
		"--holdout is 0.9":            job(good, &pb.Nmf{Rank: 1, Holdout: 0.9}, nil),
		"at least 2 rows":             job(matrix(1, 2, 1, 2), &pb.Nmf{Rank: 1, Holdout: 0.1}, nil),
		"holds out none":              job(good, &pb.Nmf{Rank: 1, Holdout: 0.01, Missing: true}, &pb.Options{Seed: 1}),
		"needs H":                     job(good, &pb.Nmf{Rank: 1, Init: pb.NmfInit_NMF_INIT_WARM}, nil),
		"would ignore warm_start":     job(good, &pb.Nmf{Rank: 1, Init: randomStart, WarmStart: fromH}, nil),
		"H has 3 columns":             warm(good, 1, matrix(1, 3, 1, 1, 1)),
		"H has rank 2":                warm(good, 1, good),
		"W is 3 x 1":                  warm(good, 1, matrix(1, 2, 1, 1), matrix(3, 1, 1, 1, 1)),
		"1 negative or missing":       warm(good, 1, matrix(1, 2, 1, -1)),
	} {
		j.MustBeRefused(t, phrase)
	}
}

// warm starts from H, and from W if that follows.
func warm(data *blocks.Block, rank int32, factors ...*blocks.Block) modeltest.Job {
	ids := &pb.NmfWarmStart{HDatasetId: "h"}
	if len(factors) > 1 {
		ids.WDatasetId = "w"
	}
	j := job(data, &pb.Nmf{Rank: rank, WarmStart: ids}, nil)
	j.Extras = factors
	return j
}

func TestWarmStart(t *testing.T) {
	data := mapped(lowRank(t, 80, 50, 6, 0.1), func(value float64) float64 { return 1000 * value })
	cold := job(data, &pb.Nmf{Rank: 5}, &pb.Options{Tol: new(1e-8)}).Fit(t)
	w, h := nmftest.Factors(t, cold)
	if got := converged(t, warm(data, 5, h, w)).Result.GetIterations(); got != 1 {
		t.Errorf("from a solution, it took %d iterations", got)
	}
	fromH := warm(data, 5, h).SameBits(t).Result
	if first := fromH.GetHistory()[0].GetObjective(); first > cold.Result.GetObjective()*(1+1e-5) {
		t.Errorf("from H alone, the first objective is %v, not %v", first, cold.Result.GetObjective())
	}
	if grown := converged(t, warm(data, 6, h, w)).Result; grown.GetObjective() > cold.Result.GetObjective()/2 {
		t.Errorf("a sixth component lowers the objective only from %v to %v",
			cold.Result.GetObjective(), grown.GetObjective())
	}
}
