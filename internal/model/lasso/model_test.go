package lasso

import (
	"math"
	"slices"
	"testing"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/modeltest"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func TestBadInputIsRefusedWithItsRemedy(t *testing.T) {
	data := regression(t, 6, 2, 1)
	edited := func(edit func(*table.Table)) modeltest.Job {
		changed := regression(t, 6, 2, 1)
		edit(changed)
		return lassoJob(changed, &pb.Lasso{})
	}
	weighted := func(weight func(int) float64) modeltest.Job {
		return lassoJob(withWeights(data, weight), &pb.Lasso{Weighted: true})
	}
	extra := func(p *pb.Lasso, t *table.Table) modeltest.Job {
		job := lassoJob(data, p)
		job.Extras = []*blocks.Block{t.Data}
		return job
	}
	const best = pb.LassoChoice_LASSO_CHOICE_BEST
	for want, job := range map[string]modeltest.Job{
		"--lower 2 is above --upper 1:":   leastSquaresJob(data, &pb.LeastSquares{Lower: []float64{2}, Upper: []float64{1}}),
		"--upper -1 for column 2":         lassoJob(data, &pb.Lasso{Lower: []float64{0}, Upper: []float64{1, -1}}),
		"no usable number":                lassoJob(data, &pb.Lasso{Lower: []float64{math.NaN()}}),
		"3 bounds for 2 columns":          lassoJob(data, &pb.Lasso{Upper: []float64{1, 2, 3}}),
		"--lambda is -1":                  lassoJob(data, &pb.Lasso{Lambda: new(-1.0)}),
		"--l1-ratio must":                 lassoJob(data, &pb.Lasso{L1Ratio: new(2.0)}),
		"at least 2 folds":                lassoJob(data, &pb.Lasso{Cv: new(int32(1))}),
		"6 rows cannot fill 7 folds":      lassoJob(data, &pb.Lasso{Cv: new(int32(7))}),
		"--lambda fits one penalty":       lassoJob(data, &pb.Lasso{Lambda: new(1.0), PathLength: 9}),
		"--choose picks":                  lassoJob(data, &pb.Lasso{Cv: new(int32(0)), Choose: best}),
		"two target columns":              lassoJob(data, &pb.Lasso{Weighted: true}),
		"has 2 responses":                 lassoJob(withWeights(data, func(int) float64 { return 1 }), &pb.Lasso{}),
		"no response":                     edited(func(d *table.Table) { d.Targets = nil }),
		"holds text":                      edited(func(d *table.Table) { d.TargetInfo[0].Classes = []string{"a"} }),
		`row 2, column 1 ("x1")`:          edited(func(d *table.Table) { d.Data.Values[2] = math.NaN() }),
		"the target at row 3":             edited(func(d *table.Table) { d.Targets.Values[2] = math.NaN() }),
		"rescale":                         edited(func(d *table.Table) { d.Data.Values[2] = 1e200 }),
		"the weight of row 2 is -1":       weighted(func(i int) float64 { return float64(-i) }),
		"every weight is 0":               weighted(func(int) float64 { return 0 }),
		"3 rows with a positive weight":   weighted(func(i int) float64 { return float64(i % 2) }),
		"for each of the 6 rows":          extra(&pb.Lasso{WeightsDatasetId: "a"}, table.Dense(2, 1, []float64{1, 1})),
		"above --upper 0 for column 2":    extra(&pb.Lasso{BoundsDatasetId: "a"}, table.Dense(2, 2, []float64{0, 1, 1, 0})),
		"(lower, upper) for each of the ": extra(&pb.Lasso{BoundsDatasetId: "a"}, table.Dense(1, 2, []float64{0, 1})),
	} {
		job.MustBeRefused(t, want)
	}
}

func TestCoefficientsComeWithTheirNames(t *testing.T) {
	data := regression(t, 200, 12, 1)
	f := solved(t, lassoJob(data, &pb.Lasso{Lambda: new(0.2)}))
	summary, coef := f.Result.GetLasso().GetFit(), modeltest.Array(t, f, "coef").Values
	nonzeros := int(summary.GetNonzeros())
	if f.Array("coef").GetRowNames() != fit.ColNames || len(summary.GetEffects()) != nonzeros || nonzeros == 0 {
		t.Fatalf("the array is %v and the summary %v", f.Array("coef"), summary)
	}
	for _, effect := range summary.GetEffects() {
		if effect.GetCoef() != coef[slices.Index(data.ColNames, effect.GetName())] {
			t.Errorf("%v is not in %v", effect, coef)
		}
	}
}

func TestPredictScoresTheTrainingRowsAsTheFitDoes(t *testing.T) {
	inEveryLayout(t, nil, func(t *testing.T, data *table.Table) {
		f := solved(t, lassoJob(data, &pb.Lasso{Lambda: new(0.1)}))
		got, err := Model().Predict(t.Context(), f, data, model.PredictOptions{})
		if err != nil {
			t.Fatal(err)
		}
		summary := f.Result.GetLasso().GetFit()
		mustBeNear(t, "rmse and r_squared", []float64{got.Scores[0].Value, got.Scores[2].Value},
			[]float64{summary.GetRmse(), summary.GetRSquared()}, 1e-12)
	})
}

func TestPredictChecksItsInput(t *testing.T) {
	data := withResponse(table.Dense(3, 2, []float64{1, 0, 0, 1, 0, 0}), 3, 4, 1)
	data = withWeights(data, func(int) float64 { return 1 })
	data.TargetInfo = []*pb.Target{{Name: "y"}, {Name: "w"}}
	f := solved(t, leastSquaresJob(data, &pb.LeastSquares{Weighted: true}))

	row := &blocks.Block{Rows: 1, Cols: 9, Starts: []int{0, 2}, Indices: []int32{1, 8}, Values: []float64{2, 5}}
	wider := withResponse(&table.Table{Data: row}, 1)
	wider.TargetInfo = data.TargetInfo[1:]
	got, err := LeastSquares().Predict(t.Context(), f, wider, model.PredictOptions{})
	if err != nil || len(got.Warnings) != 1 || got.Scores != nil {
		t.Fatalf("a wider sparse row with only a weight gave %v, %v", got, err)
	}
	mustBeNear(t, "prediction", got.Table.Data.Values, []float64{7}, 1e-9)

	for _, in := range []*table.Table{table.Dense(1, 1, []float64{1}), table.Dense(1, 2, []float64{1, math.NaN()})} {
		if _, err := LeastSquares().Predict(t.Context(), f, in, model.PredictOptions{}); !fault.IsInput(err) {
			t.Errorf("%v gave %v", in.Data.Values, err)
		}
	}
}
