package lasso

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/lasso/lassotest"
	"github.com/blockstep/blockstep/internal/model/modeltest"
	"github.com/blockstep/blockstep/internal/testutil/exact"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func mustWarn(t *testing.T, f *fit.Fit, warnings ...string) {
	t.Helper()
	for _, warning := range warnings {
		if !modeltest.Warned(f, warning) {
			t.Errorf("%q is not among the warnings %q", warning, f.Result.GetWarnings())
		}
	}
}

func conditioned(rows, cols int, condition float64) *table.Table {
	x, y := exact.Conditioned(1, rows, cols, condition)
	return withResponse(table.Dense(rows, cols, x), y...)
}

func TestTwoCloseTimestampsGiveTheirDifference(t *testing.T) {
	random, data := rand.New(rand.NewPCG(3, 4)), conditioned(90, 2, 1)
	for i := range data.Targets.Values {
		start, duration := 1.6e12+float64(random.IntN(2e10)), float64(random.IntN(500))
		data.Data.Values[2*i], data.Data.Values[2*i+1] = start, start+duration
		data.Targets.Values[i] = 3 + duration/4
	}
	f := leastSquaresJob(data, &pb.LeastSquares{}).SameBits(t)
	mustBeNear(t, "coef", modeltest.Array(t, f, "coef").Values, []float64{-0.25, 0.25}, 1e-13)
}

func TestAHeavyRowIsMetAndTheOthersSettleTheRest(t *testing.T) {
	for _, heavy := range []float64{1e6, 1e16} {
		data := withWeights(conditioned(30, 3, 10), func(i int) float64 { return max(1, heavy*float64(1-i)) })
		data.Data.Values[7] = 0 // so that a sparse column cannot be shifted
		p := &pb.Lasso{Intercept: new(true)}
		optimum := lassotest.NewExact(data, 3, p, 0).Optimum()
		for range 2 {
			r := leastSquaresJob(data, &pb.LeastSquares{Weighted: true}).Fit(t).Result
			if !r.GetConverged() || math.Abs(r.GetObjective()/optimum-1) > 1e-8 {
				t.Errorf("a weight of %g gives %v, want %v: %q", heavy, r.GetObjective(), optimum, r.GetWarnings())
			}
			data.Data = data.Data.Dense().Compress(func(value float64) bool { return value != 0 })
		}
	}
}

func TestAColumnThatSaysNothingIsLeftOutAndNamed(t *testing.T) {
	for _, cols := range []int32{6, smallGram + 2} {
		data := regression(t, 200, cols, 1)
		setColumn(data, 1, func(row []float64) float64 { return row[1] + 1e5 })
		setColumn(data, 3, func(row []float64) float64 { return row[0]/3 + row[1]/7 })
		setColumn(data, 4, func(row []float64) float64 { return 1 + math.Round(row[4])*0x1p-52 })
		for _, p := range []*pb.LeastSquares{{}, {Lower: []float64{-1e9}}} {
			f := leastSquaresJob(data, p).Fit(t)
			mustWarn(t, f, `fit as well: "x4"`, `but for rounding: "x5"`)
			mustBeNear(t, "coef", modeltest.Array(t, f, "coef").Values[3:5], []float64{0, 0}, 0)
			if !f.Result.GetConverged() {
				t.Error(f.Result.GetCertificate())
			}
		}
		f := solved(t, lassoJob(data, &pb.Lasso{Lambda: new(10.0)}))
		if cols <= smallGram {
			mustWarn(t, f, `fit as well: "x4"`, `but for rounding: "x5"`)
			leastSquaresJob(data, &pb.LeastSquares{}).SameBits(t)
		}
	}
}

func TestMoreColumnsThanRowsGiveTheSmallestSolution(t *testing.T) {
	const rows, cols = 15, 40
	for name, edit := range map[string]func(x []float64){
		"plain":          func([]float64) {},
		"a repeated row": func(x []float64) { copy(x, x[cols:2*cols]) },
		"mixed units": func(x []float64) {
			for at := range x {
				x[at] *= math.Pow(10, -float64(at%cols)/2)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			data := regression(t, rows, cols, 1)
			edit(data.Data.Values)
			var svd mat.SVD
			var want mat.VecDense
			svd.Factorize(mat.NewDense(rows, cols, data.Data.Values), mat.SVDThin)
			svd.SolveVecTo(&want, mat.NewVecDense(rows, data.Targets.Values), svd.Rank(1e-13))
			f := leastSquaresJob(data, &pb.LeastSquares{Intercept: new(false)}).SameBits(t)
			mustWarn(t, f, "least norm")
			miss := floats.Distance(modeltest.Array(t, f, "coef").Values, want.RawVector().Data, 2)
			if !f.Result.GetConverged() || miss > 1e-7*want.Norm(2) {
				t.Errorf("it misses by %g of %g, with %v", miss, want.Norm(2), f.Result.GetCertificate())
			}
		})
	}
}

func TestTooManyColumnsToFactorGetABoundOnlyIfTheyAreIndependent(t *testing.T) {
	const rows, cols = 3 * largestGram, largestGram + 4
	data := regression(t, rows, cols, 0.002)
	if r := leastSquaresJob(data, &pb.LeastSquares{}).Fit(t).Result; !r.GetConverged() {
		t.Error(r.GetWarnings())
	}
	// The last column becomes a copy of the one before it.
	columns := data.Data.Transpose()
	indices, values := columns.Row(cols - 2)
	end := columns.Starts[cols-1]
	columns.Indices, columns.Values = append(columns.Indices[:end], indices...), append(columns.Values[:end], values...)
	columns.Starts[cols] = len(columns.Values)
	data.Data = columns.Transpose()
	f := leastSquaresJob(data, &pb.LeastSquares{}).Fit(t)
	mustWarn(t, f, "no bound")
	if c := f.Result.GetCertificate(); f.Result.GetConverged() || c.LowerBound != nil || c.GetValue() > 1e-8 {
		t.Errorf("it stopped by %v with %v", f.Result.GetStopReason(), c)
	}
}

func TestFoldsOfCloseColumnsAreSolvedTooWithTheSameBits(t *testing.T) {
	p := &pb.Lasso{PathLength: 3, LambdaMinRatio: new(1e-13), Cv: new(int32(2))}
	f := lassoJob(conditioned(60, 3, 1e9), p).SameBits(t)
	// The noise has a variance of 0.01, and the flattest direction one of 1.
	if last := f.Result.GetLasso().GetPath()[2]; last.GetCvError() > 0.02 || last.GetCertificate() > defaultGap {
		t.Errorf("the path ends at %v", last)
	}
}

func TestAPathWithARidgeTermFollowsTheResponsesUnit(t *testing.T) {
	for _, ratio := range []float64{0, 0.5} {
		var explained []float64
		for _, unit := range []float64{1e-7, 1, 1e7} {
			data := regression(t, 80, 6, 1)
			floats.Scale(unit, data.Targets.Values)
			details := lassoJob(data, &pb.Lasso{L1Ratio: &ratio}).Fit(t).Result.GetLasso()
			explained = append(explained, details.GetFit().GetRSquared())
		}
		if slices.Max(explained)-slices.Min(explained) > 1e-12+ratio/100 {
			t.Errorf("an L1 ratio of %v explains %v", ratio, explained)
		}
	}
}

func TestAFitNoBetterThanTheMeanWarns(t *testing.T) {
	for _, noise := range []bool{false, true} {
		data := regression(t, 40, 12, 1)
		if noise {
			slices.Reverse(data.Targets.Values)
		}
		for _, job := range []modeltest.Job{
			lassoJob(data, &pb.Lasso{Lambda: new(0.01), Cv: new(int32(5))}), leastSquaresJob(data, &pb.LeastSquares{}),
		} {
			if f := job.Fit(t); modeltest.Warned(f, "no better than the mean") != noise {
				t.Errorf("with noise %v the warnings are %q", noise, f.Result.GetWarnings())
			}
		}
	}
}

func TestPredictGivesTheFitsOwnFigures(t *testing.T) {
	for _, condition := range []float64{1, 1e12} {
		for _, intercept := range []bool{true, false} {
			data := withWeights(conditioned(50, 3, condition), func(i int) float64 { return float64(i % 4) })
			data.TargetInfo = []*pb.Target{{Name: "y"}, {Name: "w"}}
			f := leastSquaresJob(data, &pb.LeastSquares{Weighted: true, Intercept: &intercept}).Fit(t)
			got, err := LeastSquares().Predict(t.Context(), f, data, model.PredictOptions{})
			if err != nil {
				t.Fatal(err)
			}
			own := f.Result.GetLeastSquares().GetFit()
			mustBeNear(t, "rmse and r_squared", []float64{got.Scores[0].Value, got.Scores[2].Value},
				[]float64{own.GetRmse(), own.GetRSquared()}, 1e-12)
		}
	}
}

// A tolerance below the rounding of sums of products calls the active-set method, here on every kind of problem.
func TestTheActiveSetMethodAgreesWithCoordinateDescent(t *testing.T) {
	for seed := range uint64(60) {
		data, p := randomCase(t, rand.New(rand.NewPCG(seed, 1)))
		job := lassoJob(data, p)
		descended := job.Fit(t).Result
		job.Request.Options.Tol = new(finest)
		solved := job.Fit(t).Result
		c, objective := solved.GetCertificate(), descended.GetObjective()
		if c.GetValue() > 1e-12 || c.GetLowerBound() > objective || solved.GetObjective() > objective*(1+1e-12)+1e-25 ||
			solved.GetObjective() < descended.GetCertificate().GetLowerBound() {
			t.Errorf("seed %d ends at %v with %v; the descent at %v", seed, solved.GetObjective(), c, objective)
		}
	}
}
