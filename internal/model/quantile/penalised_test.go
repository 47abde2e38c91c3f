package quantile

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/model/modeltest"
	"github.com/blockstep/blockstep/internal/testutil/realdata"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func TestFixedPenaltiesOnTheSimulation(t *testing.T) {
	data := modeltest.Generate(t, &pb.Generator{Kind: "quantile"}).Table
	f := fitted(t, job(data, &pb.Quantile{LambdaRank: new(0.02), LambdaGroup: new(0.02)}))
	if details := certified(t, data, f); details.GetRank() == 0 || details.GetEffectCount() == 0 {
		t.Errorf("rank %d and %d effects leave a part untested", details.GetRank(), details.GetEffectCount())
	}
}

// The benchmark suite repeats this for five seeds.
func TestTuningRecoversTheSimulation(t *testing.T) {
	problem := modeltest.Generate(t, &pb.Generator{Kind: "quantile", Seed: 1})
	details := certified(t, problem.Table, fitted(t, job(problem.Table, &pb.Quantile{})))
	if details.GetRank() != 3 || len(details.GetEffects()) < 10 {
		t.Fatalf("rank %d with %d effects, want 3 with 10", details.GetRank(), len(details.GetEffects()))
	}
	for _, effect := range details.GetEffects()[:10] {
		_, truth := problem.Truth[1].Table.Data.Row(int(effect.GetTerm()))
		if truth[effect.GetResponse()] == 0 || math.Abs(effect.GetMean()-5) > 1 ||
			effect.GetPredictorName() != fmt.Sprint("x", effect.GetTerm()) ||
			effect.GetResponseName() != fmt.Sprint("y", effect.GetResponse()+1) {
			t.Errorf("a leading effect is not a true one: %v", effect)
		}
	}
	best := slices.MinFunc(details.GetGrid(), func(a, b *pb.QuantileGridPoint) int {
		return int(math.Copysign(1, a.GetCriterion()-b.GetCriterion()))
	})
	if !best.GetChosen() || best.GetLambdaRank() != details.GetLambdaRank() ||
		best.GetLambdaGroup() != details.GetLambdaGroup() {
		t.Errorf("the best point is %v, but the fit has the penalties %g and %g",
			best, details.GetLambdaRank(), details.GetLambdaGroup())
	}
}

func TestYeastBeatsSeparateFitsOnHeldOutGenes(t *testing.T) {
	x := modeltest.Read(t, realdata.Path(t, "real/multiresponse/yeast_x.csv")).Data
	y := modeltest.Read(t, realdata.Path(t, "real/multiresponse/yeast_y.csv")).Data
	train := &table.Table{Data: x.Slice(0, 400), Targets: y.Slice(0, 400)}
	test := &table.Table{Data: x.Slice(400, x.Rows), Targets: y.Slice(400, y.Rows)}
	taus := []float64{0.25, 0.5, 0.75}
	loss := func(spec *pb.Quantile) float64 {
		j := job(train, spec)
		j.Request.Options.Tol = new(0.02) // the benchmark suite runs it in full
		f := fitted(t, j)
		certified(t, train, f)
		return predicted(t, f, test).Scores[0].Value
	}
	if tuned, apart := loss(&pb.Quantile{Taus: taus}), loss(separate(taus...)); tuned >= apart {
		t.Errorf("held-out loss %g, against %g for separate fits", tuned, apart)
	}
}

func TestEveryFormOfTheProblemIsCertified(t *testing.T) {
	data, taus := smallSimulation(t), []float64{0.7, 0.2, 0.4, 0.5}
	for name, spec := range map[string]*pb.Quantile{
		"both parts":         {LambdaRank: new(0.03), LambdaGroup: new(0.03), Basis: new(int32(3))},
		"no low-rank part":   {LowRank: new(false), LambdaGroup: new(0.03)},
		"free low-rank part": {LambdaRank: new(0.0), LambdaGroup: new(0.03), Basis: new(int32(2))},
		"free groups":        {LambdaGroup: new(0.0), Basis: new(int32(2))},
		"one function":       {LambdaRank: new(0.03), LambdaGroup: new(0.03), Basis: new(int32(1))},
		"idle knots": {
			Taus: []float64{0.1, 0.11, 0.12, 0.9}, LambdaRank: new(0.03), LambdaGroup: new(0.03), Basis: new(int32(4)),
		},
		"huge penalties":      {LambdaRank: new(1e300), LambdaGroup: new(1e300)},
		"one penalty to tune": {LambdaRank: new(0.03)},
		"scaled responses":    {LambdaRank: new(0.03), LambdaGroup: new(0.03), ScaleResponses: new(true)},
	} {
		t.Run(name, func(t *testing.T) {
			if spec.Taus == nil {
				spec.Taus = taus
			}
			f := fitted(t, job(data, spec))
			if rank := certified(t, data, f).GetRank(); modeltest.Warned(f, "full rank") != (rank == 3) {
				t.Errorf("rank %d with the warnings %q", rank, f.Result.GetWarnings())
			}
		})
	}
}

// With one level, no low-rank part and a vanishing penalty, the two solvers meet.
func TestADMMAgreesWithTheSimplex(t *testing.T) {
	data := smallSimulation(t)
	exact := fitted(t, job(data, separate(0.3))).Result.GetObjective()
	near := fitted(t, job(data, &pb.Quantile{Taus: []float64{0.3}, LowRank: new(false), LambdaGroup: new(1e-6)})).Result
	if near.GetObjective() < exact || near.GetObjective() > exact*(1+1e-3) || !near.GetConverged() {
		t.Errorf("ADMM gives %.9g (%v), and the simplex %.9g", near.GetObjective(), near.GetStopReason(), exact)
	}
}

func TestAwkwardDataIsTuned(t *testing.T) {
	fill := func(change func(x, y []float64)) func(*rand.Rand, []float64, []float64) {
		return func(random *rand.Rand, x, y []float64) {
			for j := range x {
				x[j] = random.NormFloat64()
			}
			for g := range y {
				y[g] = 3*x[g%len(x)] + random.NormFloat64()
			}
			change(x, y)
		}
	}
	asIs := fill(func(_, _ []float64) {})
	for name, data := range map[string]*table.Table{
		"more predictors than rows": drawn(30, 70, 2, 1, asIs),
		"more responses than terms": drawn(40, 2, 6, 1, asIs),
		"one response":              drawn(60, 6, 1, 1, asIs),
		"two rows":                  drawn(2, 3, 2, 1, asIs),
		"collinear and constant":    drawn(60, 5, 2, 1, fill(func(x, _ []float64) { x[3], x[4] = x[0]-x[2], 4 })),
		"only constants":            drawn(21, 2, 2, 1, fill(func(x, _ []float64) { x[0], x[1] = 0, 1 })),
		"no predictors":             withTargets(table.Dense(3, 0, nil), 2, 1, 5, 2, 7, 100, 6),
		"ties": drawn(60, 4, 2, 1, fill(func(_, y []float64) {
			y[0], y[1] = math.Round(y[0]/4), max(0, y[1])
		})),
		"a constant response": drawn(60, 4, 2, 1, fill(func(_, y []float64) { y[1] = 3 })),
		"outliers": drawn(60, 4, 2, 1, fill(func(x, y []float64) {
			y[0], y[1] = y[0]/math.Pow(x[3], 4), y[1]/math.Pow(x[3], 4)
		})),
	} {
		t.Run(name, func(t *testing.T) {
			f := fitted(t, job(data, &pb.Quantile{Taus: []float64{0.25, 0.5, 0.75}, Tune: true}))
			certified(t, data, f)
			if modeltest.Warned(f, "extreme values") != (name == "outliers") {
				t.Errorf("warnings %q", f.Result.GetWarnings())
			}
		})
	}
}

func TestAResponsesUnitDoesNotMatterWhenScalesDiffer(t *testing.T) {
	data := smallSimulation(t)
	spec := &pb.Quantile{LambdaRank: new(0.03), LambdaGroup: new(0.03), ScaleResponses: new(true)}
	want := coefficients(t, fitted(t, job(data, spec)))
	units := []float64{1e-6, 1, 1e7}
	for row := range slices.Chunk(data.Targets.Values, len(units)) {
		floats.Mul(row, units)
	}
	spec.ScaleResponses = nil
	f := fitted(t, job(data, spec))
	certified(t, data, f)
	got := coefficients(t, f)
	for row := range slices.Chunk(got, len(units)) {
		floats.Div(row, units)
	}
	if !floats.EqualApprox(got, want, 1e-6) || !modeltest.Warned(f, "spreads differ") {
		t.Errorf("the coefficients differ by %g, with the warnings %q",
			floats.Distance(got, want, math.Inf(1)), f.Result.GetWarnings())
	}
}

func TestPenalisedSameBits(t *testing.T) {
	tuned := &pb.Quantile{Taus: []float64{0.3, 0.5, 0.7}, Basis: new(int32(2)), LambdaRank: new(0.03)}
	job(smallSimulation(t), tuned).SameBits(t)
	wide := modeltest.Generate(t, &pb.Generator{Kind: "quantile", Rows: 5, Cols: 20, Responses: 2}).Table
	job(wide, &pb.Quantile{Taus: []float64{0.5}, LambdaRank: new(0.1), LambdaGroup: new(0.1)}).SameBits(t)
}
