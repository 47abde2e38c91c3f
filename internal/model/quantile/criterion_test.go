package quantile

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/model/modeltest"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func TestTuningFindsAnEffectOnTheTailsAlone(t *testing.T) {
	data := drawn(500, 3, 2, 1, func(random *rand.Rand, x, y []float64) {
		for j := range x {
			x[j] = random.Float64()
		}
		y[0], y[1] = (0.2+2*x[1])*random.NormFloat64(), (0.2+2*x[1])*random.NormFloat64()
	})
	f := fitted(t, job(data, &pb.Quantile{Taus: []float64{0.1, 0.5, 0.9}, LowRank: new(false)}))
	coef := coefficients(t, f)
	for l, want := range []float64{-2.56, 0, 2.56} { // twice the normal quantiles
		if got := coef[l*8+4:][:2]; math.Abs(floats.Sum(got)/2-want) > 0.6 {
			t.Errorf("the slopes at level %d are %v, want %g", l, got, want)
		}
	}
	mustMatchPredict(t, f, data)
}

func TestTheSimplestNestedFitWithinAStandardErrorIsChosen(t *testing.T) {
	g := collective.Alone(t.Context(), 1)
	defer g.Close()
	ones := slices.Repeat([]float64{1}, 11)
	p := &problem{axis: g.EvenAxis(1000), x: &design{mean: ones, gain: ones}, y: &responses{count: 1}}
	s := &penalised{admm: &admm{problem: p}}
	// A parameter's price is 0.0022, so the standard error between fits 10 apart is 0.009 to 0.011.
	s.Scores = []score{
		{Criterion: 1, Rank: 1, Effects: 12, Parameters: 22},
		{Criterion: 1.007, Rank: 1, Effects: 2, Parameters: 12},
		{Criterion: 1.005, Rank: 1, Effects: 2, Parameters: 12},
		{Criterion: 1.02, Rank: 1, Parameters: 10},
		{Criterion: 1.001, Effects: 13, Parameters: 11},
	}
	if got := s.choice(); got != 2 {
		t.Errorf("point %d is chosen, want 2", got)
	}
}

func TestAFitThatCannotPredictWarns(t *testing.T) {
	for _, c := range []struct {
		name                  string
		rows, cols, responses int
		signal, factor        float64
		warns                 bool
	}{
		{"many predictors", 80, 30, 1, 0.2, 0, true},
		{"many predictors and a strong signal", 80, 30, 1, 5, 0, false},
		{"noise", 60, 3, 2, 0, 0, true},
		{"a factor that no predictor explains", 50, 20, 8, 0, 3, true},
		{"wide with a strong signal", 30, 40, 2, 4, 0, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			fill := func(random *rand.Rand, x, y []float64) {
				for j := range x {
					x[j] = random.NormFloat64()
				}
				factor := c.factor * random.NormFloat64()
				for g := range y {
					y[g] = c.signal*x[g] + factor + random.NormFloat64()
				}
			}
			f := fitted(t, job(drawn(c.rows, c.cols, c.responses, 1, fill), &pb.Quantile{Taus: []float64{0.5}}))
			fresh := drawn(2000, c.cols, c.responses, 2, fill)
			// The true medians are 0.
			marginal := floats.Norm(fresh.Targets.Values, 1) / float64(2*len(fresh.Targets.Values))
			ratio, warned := predicted(t, f, fresh).Scores[0].Value/marginal, modeltest.Warned(f, "marginal quantiles")
			if warned != c.warns || warned != (ratio > 0.99) {
				t.Errorf("the held-out loss is %.3g of the marginal's, with the warnings %q", ratio, f.Result.GetWarnings())
			}
		})
	}
}

func TestCrossValidationSameBits(t *testing.T) {
	data := modeltest.Generate(t, &pb.Generator{Kind: "quantile", Rows: 12, Cols: 8, Responses: 2}).Table
	job(data, &pb.Quantile{Taus: []float64{0.5}, LambdaGroup: new(1.0)}).SameBits(t)
}
