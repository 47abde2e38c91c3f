package complete

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/model/complete/completetest"
	"github.com/blockstep/blockstep/internal/model/modeltest"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// A survey is a table whose columns have a spread of about 1 before their change of unit.
type survey struct {
	rows, cols int
	// signal is the share of the variance that two factors explain, and observed the share of entries.
	signal, observed float64
	unit             func(j int, value float64) float64
}

func mixedUnits(j int, value float64) float64 {
	return (value + 100*float64(j)) * math.Pow(30, float64(j%5-2))
}
func farOrigins(j int, value float64) float64 { return value + 1e9*float64(j) }
func sameUnit(_ int, value float64) float64   { return value }

func (s survey) make() (data *table.Table, truth []float64) {
	random := rand.New(rand.NewPCG(1, 2))
	data = table.Dense(s.rows, s.cols, nil)
	for range s.rows {
		first, second := random.NormFloat64(), random.NormFloat64()
		for j := range s.cols {
			value := math.Sqrt(s.signal) * (first*math.Cos(float64(j)) + second*math.Sin(float64(j)))
			value = s.unit(j, value+math.Sqrt(1-s.signal)*random.NormFloat64())
			truth = append(truth, value)
			if random.Float64() > s.observed {
				value = hole
			}
			data.Data.Values = append(data.Data.Values, value)
		}
	}
	return data, truth
}

func sparseOf(data *table.Table) *table.Table {
	return &table.Table{Data: data.Data.Compress(func(value float64) bool { return !math.IsNaN(value) })}
}

func TestTablesAreFilledInAnyUnits(t *testing.T) {
	for name, c := range map[string]struct {
		survey
		center pb.CompleteCenter
		scaled bool
	}{
		"one unit":            {survey{100, 12, 0.9, 0.8, sameUnit}, centerColumns, false},
		"far origins":         {survey{100, 12, 0.9, 0.8, farOrigins}, centerColumns, false},
		"mixed units":         {survey{100, 12, 0.9, 0.8, mixedUnits}, centerColumns, true},
		"wide":                {survey{30, 80, 0.9, 0.8, mixedUnits}, centerColumns, true},
		"sparse, one unit":    {survey{200, 80, 0.9, 0.2, sameUnit}, centerBoth, false},
		"sparse, far origins": {survey{200, 80, 0.9, 0.2, farOrigins}, centerColumns, false},
		"sparse, mixed units": {survey{200, 80, 0.9, 0.2, mixedUnits}, centerColumns, true},
	} {
		data, truth := c.make()
		f := job(data, "", &pb.Complete{}).Fit(t)
		completetest.Verify(t, data, f)
		var squares, holes float64
		for at, value := range predict(t, f, data, 0).Table.Data.Values {
			if j := at % c.cols; math.IsNaN(data.Data.Values[at]) {
				squares, holes = squares+math.Pow((value-truth[at])/(c.unit(j, 1)-c.unit(j, 0)), 2), holes+1
			}
		}
		// The noise alone is 0.32, and the column means miss by 1.
		details := f.Result.GetComplete()
		if miss := math.Sqrt(squares / holes); miss > 0.55 || !f.Result.GetConverged() || f.Result.GetWarnings() != nil {
			t.Errorf("%s: the error is %.3g after %v, with %q", name, miss, f.Result.GetStopReason(), f.Result.GetWarnings())
		}
		if details.GetCenter() != c.center || details.GetScaledColumns() != c.scaled {
			t.Errorf("%s: the centre is %v, and scaling %v", name, details.GetCenter(), details.GetScaledColumns())
		}
	}
}

func TestReportedErrorIsThatOfPredict(t *testing.T) {
	mixed, _ := survey{40, 6, 0.9, 0.8, mixedUnits}.make()
	ratings := modeltest.Generate(t, &pb.Generator{Kind: "ratings", Rows: 150, Cols: 80, Density: new(0.2)}).Table
	for name, j := range map[string]modeltest.Job{
		"scaled":        job(mixed, "", &pb.Complete{}),
		"cut short":     limited(job(mixed, methodFPC, &pb.Complete{}), 12),
		"not scaled":    job(mixed, "", &pb.Complete{ScaleColumns: new(false)}),
		"not centred":   job(mixed, "", &pb.Complete{ScaleColumns: new(true), Center: centerNone}),
		"bounded":       job(mixed, methodSDP, &pb.Complete{Mu: 1, Lower: []float64{0}, Upper: []float64{360000}}),
		"exact":         limited(job(mixed, methodAAL, &pb.Complete{Lower: []float64{0}}), 40),
		"ratings":       job(ratings, "", &pb.Complete{Mu: 2}),
		"scaled rating": job(ratings, "", &pb.Complete{Mu: 2, ScaleColumns: new(true), Upper: []float64{4.5}}),
	} {
		f := j.Fit(t)
		completetest.Verify(t, j.Data, f)
		got, want := f.Result.GetComplete().GetRmse(), predict(t, f, sparseOf(j.Data), 0).Scores[0].Value
		if math.Abs(got/want-1) > 1e-8 {
			t.Errorf("%s: the fit reports an error of %v, and predict %v", name, got, want)
		}
	}
}

func TestScaledAndBoundedFitKeepsItsBits(t *testing.T) {
	data, _ := survey{30, 8, 0.9, 0.8, mixedUnits}.make()
	f := job(data, "", &pb.Complete{Lower: []float64{0}}).SameBits(t)
	if details := f.Result.GetComplete(); !details.GetScaledColumns() || details.GetHoldout().GetChosen() == 0 {
		t.Errorf("the fit is not scaled, or is trivial: %v", details)
	}
}

func TestBoundsHoldTheFilledValues(t *testing.T) {
	data, _ := products(t) // Its holes are 3 and 6 in column x, and 4 and 20 in column y.
	inf := math.Inf(1)
	lists := job(data, "", &pb.Complete{
		Exact: true, Center: centerNone, Lower: []float64{3.5}, Upper: []float64{inf, inf, 5, inf, 4},
	})
	stored := job(data, "", &pb.Complete{Exact: true, Center: centerNone, BoundsDatasetId: "ab"})
	stored.Extras = []*blocks.Block{{Rows: 5, Cols: 2, Values: []float64{3.5, 4, 4, 4, 3.5, 5, 3.5, hole, 4, 4}}}
	for _, j := range []modeltest.Job{lists, stored} {
		f, want := j.Fit(t), slices.Clone(data.Data.Values)
		want[2], want[3], want[7], want[23] = 3.5, 4, 5, 20
		mustEqual(t, predict(t, f, data, 0).Table.Data.Values, want)
		mustEqual(t, predict(t, f, pairs([]string{"a"}, []string{"new"}, nil), 0).Table.Data.Values, []float64{3.5, 1})
	}
}

func TestNoiseGetsTheColumnMeansAndAWarning(t *testing.T) {
	data, _ := survey{200, 8, 0, 0.8, mixedUnits}.make()
	f := job(data, "", &pb.Complete{}).Fit(t)
	modeltest.MustWarn(t, f.Result.GetWarnings(), "no better than the column means")
	if holdout := f.Result.GetComplete().GetHoldout(); holdout.GetChosen() != 0 {
		t.Errorf("the hold-out is %v", holdout)
	}
}

func TestConstantColumnIsNamedAndNotScaled(t *testing.T) {
	data, _ := survey{40, 6, 0.9, 0.8, func(j int, value float64) float64 {
		if j == 2 {
			return 7e9 + 1e-6*value
		}
		return mixedUnits(j, value)
	}}.make()
	f := job(data, "", &pb.Complete{}).Fit(t)
	modeltest.MustWarn(t, f.Result.GetWarnings(), "column 3")
	if _, row := modeltest.Array(t, f, arrayR).Row(2); max(slices.Max(row), -slices.Min(row)) > 1e-12 {
		t.Errorf("the constant column has the factor %v", row)
	}
}

func TestChoiceOfMu(t *testing.T) {
	// Each point has these losses in four batches: the noise that they share, less a gain.
	noise := []float64{90, 110, 95, 105}
	for name, c := range map[string]struct {
		gains [][]float64
		want  int
	}{
		"a steady gain, though within the noise": {[][]float64{{9, 9, 9, 9}, {10, 10.1, 9.9, 10}}, 2},
		"an unsteady gain":                       {[][]float64{{9, 9, 9, 9}, {15, 5, 14, 6}}, 1},
		"a negligible gain in all":               {[][]float64{{0.5, 0.5, 0.5, 0.5}, {1, 1, 1, 1}}, 0},
	} {
		p := path{Counts: []float64{50, 50, 50, 50}}
		for _, gains := range slices.Insert(c.gains, 0, make([]float64, 4)) {
			losses := floats.SubTo(make([]float64, 4), noise, gains)
			p.add(pathPoint{Mu: 1, RMSE: math.Sqrt(floats.Sum(losses) / 4), Losses: losses})
		}
		if p.Best != 2 || p.chosen() != c.want {
			t.Errorf("%s: the best is %d and the choice %d, want 2 and %d", name, p.Best, p.chosen(), c.want)
		}
	}
}
