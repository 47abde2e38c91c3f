package quantile

import (
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"google.golang.org/protobuf/proto"

	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/model/modeltest"
	"github.com/blockstep/blockstep/internal/model/quantile/quantiletest"
	"github.com/blockstep/blockstep/internal/testutil/realdata"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func separate(taus ...float64) *pb.Quantile {
	return &pb.Quantile{Taus: taus, LowRank: new(false), LambdaGroup: new(0.0), Basis: new(int32(0))}
}

func TestEngelMatchesQuantreg(t *testing.T) {
	columns := modeltest.Read(t, realdata.Path(t, "real/quantile/engel.csv")).Data.Transpose()
	_, income := columns.Row(0)
	_, food := columns.Row(1)
	data := withTargets(table.Dense(len(income), 1, income), 1, food...)
	f := fitted(t, job(data, &pb.Quantile{Taus: []float64{0.1, 0.5, 0.9}}))
	certified(t, data, f)
	got := coefficients(t, f)
	for k, want := range []float64{110.1416, 0.401766, 81.4822, 0.560181, 67.3509, 0.686299} {
		if math.Abs(got[k]/want-1) > 2e-6 {
			t.Errorf("coefficient %d is %.8g, want %g", k, got[k], want)
		}
	}
}

func TestInterceptAlone(t *testing.T) {
	data := withTargets(table.Dense(3, 0, nil), 1, 1, 2, 100)
	if got := coefficients(t, fitted(t, job(data, &pb.Quantile{}))); !slices.Equal(got, []float64{2}) {
		t.Errorf("the median is %v, want 2", got)
	}
	got := coefficients(t, job(data, &pb.Quantile{Taus: []float64{0.9, 0.1, 0.5}}).SameBits(t))
	if !floats.EqualApprox(got, []float64{100, 1, 2}, 1e-13) {
		t.Errorf("the quantiles are %v, want 100, 1 and 2 in the order asked for", got)
	}
}

func TestOrdinaryFitsAreExact(t *testing.T) {
	gaussian := func(random *rand.Rand, x, y []float64) {
		for j := range x {
			x[j] = random.NormFloat64()
		}
		for g := range y {
			y[g] = x[0] + random.NormFloat64()
		}
	}
	after := func(change func(random *rand.Rand, x, y []float64)) func(*rand.Rand, []float64, []float64) {
		return func(random *rand.Rand, x, y []float64) { gaussian(random, x, y); change(random, x, y) }
	}
	for _, c := range []struct {
		name                  string
		rows, cols, responses int
		fill                  func(random *rand.Rand, x, y []float64)
		warning               string
	}{
		{"tall", 6000, 6, 1, gaussian, ""},
		{"more regressions than a batch", 60, 3, 12, gaussian, ""},
		{"one row", 1, 2, 1, gaussian, "constant"},
		{"more predictors than rows", 20, 45, 2, gaussian, "passes through every row"},
		{"collinear", 500, 4, 1, after(func(_ *rand.Rand, x, _ []float64) { x[3] = 2*x[1] - x[0] }), "rank 3 of 4"},
		{"constant predictor", 500, 3, 1, after(func(_ *rand.Rand, x, _ []float64) { x[1] = 0.1 }), "column 2"},
		{"no noise", 2000, 3, 1, after(func(_ *rand.Rand, x, y []float64) { y[0] = 1 + x[0] - 3*x[2] }), ""},
		{"faint noise", 2000, 3, 1, after(func(_ *rand.Rand, x, y []float64) { y[0] = 1e-6*y[0] + x[1] }), ""},
		{"heavy tails", 3000, 3, 1, after(func(r *rand.Rand, x, y []float64) {
			x[1], y[0] = x[1]/r.Float64(), y[0]/r.Float64()
		}), ""},
		{"different scales", 400, 3, 2, after(func(_ *rand.Rand, x, y []float64) {
			x[1], y[0], y[1] = 1e9*x[1], 1e-8*y[0], 1e8*y[1]
		}), ""},
		{"mostly zeros", 3000, 3, 1, after(func(_ *rand.Rand, _, y []float64) { y[0] = max(0, y[0]-1) }), ""},
		{"ties", 3000, 4, 1, after(func(_ *rand.Rand, x, y []float64) {
			for j := range x {
				x[j] = max(0, math.Copysign(1, x[j]))
			}
			y[0] = math.Round(y[0])
		}), ""},
		{"rare category", 5000, 3, 1, after(func(r *rand.Rand, x, y []float64) {
			x[2] = 0
			if r.IntN(800) == 0 {
				x[2], y[0] = 1, 1000*y[0]
			}
		}), ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			data := drawn(c.rows, c.cols, c.responses, 1, c.fill)
			f := fitted(t, job(data, separate(0.01, 0.5, 0.8)))
			details := certified(t, data, f)
			if int(details.GetExactFits()) != 3*c.responses || f.Result.GetCertificate().GetValue() > 1e-7 {
				t.Errorf("%d fits are exact, with the gap %g", details.GetExactFits(), f.Result.GetCertificate().GetValue())
			}
			if c.warning == "" && len(f.Result.GetWarnings()) > 0 || c.warning != "" && !modeltest.Warned(f, c.warning) {
				t.Errorf("warnings %q, want %q", f.Result.GetWarnings(), c.warning)
			}
		})
	}
}

// Small integers make nearly every vertex degenerate.
func TestDegenerateProblems(t *testing.T) {
	for seed := range uint64(150) {
		data := drawn(2+int(seed%37), int(seed%5), 1, seed, func(random *rand.Rand, x, y []float64) {
			for j := range x {
				x[j] = float64(random.IntN(2))
			}
			y[0] = float64(random.IntN(3))
		})
		certified(t, data, fitted(t, job(data, separate(0.25, 0.5))))
		if t.Failed() {
			t.Fatalf("seed %d", seed)
		}
	}
}

func TestConstantResponse(t *testing.T) {
	f := fitted(t, job(withTargets(table.Dense(4, 1, []float64{1, 2, 3, 5}), 1, 7, 7, 7, 7), &pb.Quantile{}))
	if got := coefficients(t, f); !f.Result.GetConverged() || !floats.EqualApprox(got, []float64{7, 0}, 1e-14) {
		t.Errorf("%v with the coefficients %v", f.Result.GetStopReason(), got)
	}
}

// Moving a point further from the fit must not change it, however far.
func TestAnOutlierCostsNoDigits(t *testing.T) {
	data := modeltest.Generate(t, &pb.Generator{Kind: "quantile-tall", Rows: 3000, Cols: 4}).Table
	data.Targets.Values[7] = 100
	want := coefficients(t, fitted(t, job(data, &pb.Quantile{})))
	data.Targets.Values[7] = 1e18
	if got := coefficients(t, fitted(t, job(data, &pb.Quantile{}))); !floats.EqualApprox(got, want, 1e-11) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestOrdinarySameBits(t *testing.T) {
	data := modeltest.Generate(t, &pb.Generator{Kind: "quantile-tall", Rows: 3000, Cols: 5}).Table
	dense := job(data, &pb.Quantile{Taus: []float64{0.05, 0.5, 0.9}}).SameBits(t)
	certified(t, data, dense)
	data.Data = data.Data.Compress(func(float64) bool { return true })
	sparse := fitted(t, job(data, &pb.Quantile{Taus: []float64{0.05, 0.5, 0.9}}))
	if !slices.Equal(coefficients(t, sparse), coefficients(t, dense)) {
		t.Error("sparse storage changes the coefficients")
	}
}

// Smooth noise suits L-BFGS. A floor that ties many rows does not, and the ADMM takes over.
func TestTallFitsResumeInEveryStage(t *testing.T) {
	for _, c := range []struct {
		floor       float64
		least, most int
	}{{-100, 2, 8}, {3, mostSecantSteps + 1, 150}} {
		data := drawn(4000, 4, 1, 1, func(random *rand.Rand, x, y []float64) {
			for j := range x {
				x[j] = random.NormFloat64()
			}
			y[0] = max(c.floor, x[1]+math.Exp(x[0]/4)*random.ExpFloat64())
		})
		j := job(data, &pb.Quantile{Taus: []float64{0.1, 0.5, 0.9}})
		whole := fitted(t, j)
		certified(t, data, whole)
		iterations := int(whole.Result.GetIterations())
		if iterations < c.least || iterations > c.most {
			t.Errorf("the floor %g takes %d iterations", c.floor, iterations)
		}
		for _, until := range []int{1, 2, mostSecantSteps, iterations - 1, iterations} {
			resumed, err := j.Run(t.Context(),
				modeltest.Epoch{Workers: 3, Threads: 1, Until: until}, modeltest.Epoch{Workers: 2, Threads: 2})
			if err != nil || !proto.Equal(resumed.Result, whole.Result) || !reflect.DeepEqual(resumed.Data, whole.Data) {
				t.Errorf("the floor %g gives other bits after iteration %d: %v", c.floor, until, err)
			}
			stopped := job(data, j.Request.GetQuantile())
			stopped.Request.Options.MaxIter = new(int32(until))
			if gap := quantiletest.Gap(t, data, fitted(t, stopped)); gap < -1e-12 {
				t.Errorf("the floor %g has the gap %g after iteration %d", c.floor, gap, until)
			}
		}
	}
}

func TestEarlyStopsAreCertifiedHonestly(t *testing.T) {
	data := smallSimulation(t)
	for _, spec := range []*pb.Quantile{separate(0.2, 0.5), {}, {LambdaRank: new(0.02), LambdaGroup: new(0.01)}} {
		for _, limit := range []int32{1, 3, 110} {
			j := job(data, spec)
			j.Request.Options.MaxIter = &limit
			f := fitted(t, j)
			if gap := quantiletest.Gap(t, data, f); gap < -1e-12 || gap > 1 {
				t.Errorf("%v after %d iterations has the gap %g", spec, limit, gap)
			}
		}
	}
}
