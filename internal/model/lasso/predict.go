package lasso

import (
	"cmp"
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// Predict gives one column: intercept + x'coef, or what a loss makes of that.
func (family) Predict(
	ctx context.Context, f *fit.Fit, in *table.Table, opts model.PredictOptions,
) (*model.Prediction, error) {
	s, out := settingsOf(f.Result.GetParameters()), &model.Prediction{}
	eta, err := linearPredictors(ctx, f, in, out)
	if err != nil {
		return nil, err
	}
	if eta.Rows > 1 && !s.classifies() {
		return nil, model.Damaged(f)
	}
	given, err := s.targetsIn(f, in)
	if err != nil {
		return nil, err
	}
	for i, offset := range given.offsets {
		eta.Row(0)[i] += offset
	}
	switch {
	case s.classifies():
		err = classify(f, in, opts, eta, given, out)
	case s.glm != nil:
		err = expectCounts(in, opts.Kernel, eta, given, out)
	default:
		out.Table = numbers(eta.Row(0))
		if given.response >= 0 {
			out.Scores = score(eta.Row(0), targetColumn(in, given.response), given.weights, s.GetIntercept())
		}
	}
	if err != nil {
		return nil, err
	}
	out.Table.RowNames = in.RowNames
	return out, nil
}

func numbers(predicted []float64) *table.Table {
	t := table.Dense(len(predicted), 1, predicted)
	t.ColNames = []string{"prediction"}
	return t
}

// linearPredictors returns a row for each of the fit's intercepts, with a column for each row of the input.
func linearPredictors(ctx context.Context, f *fit.Fit, in *table.Table, out *model.Prediction) (kernel.Mat, error) {
	coef, err := f.Dense(coefArray)
	if err != nil {
		return kernel.Mat{}, err
	}
	intercepts, err := f.Dense(interceptArray)
	if err != nil {
		return kernel.Mat{}, err
	}
	count := len(intercepts.Values)
	if count == 0 || count == 1 && coef.Cols != 1 || count > 1 && coef.Rows != count {
		return kernel.Mat{}, model.Damaged(f)
	}
	x, err := out.Columns(in.Data, len(coef.Values)/count)
	if err != nil {
		return kernel.Mat{}, err
	}
	if err := model.RefuseMissing(in.Describe().GetSummary(), "fill it in, or remove its row"); err != nil {
		return kernel.Mat{}, err
	}
	eta := kernel.NewMat(count, x.Rows)
	for i := range x.Rows {
		if i%64 == 0 && ctx.Err() != nil {
			return kernel.Mat{}, context.Cause(ctx)
		}
		row := columnOf(x.Row(i))
		for c, intercept := range intercepts.Values {
			eta.Row(c)[i] = row.predict(intercept, coef.Values[c*x.Cols:][:x.Cols]).Value()
		}
	}
	return eta, nil
}

// targets are what an input has of those that the fit had.
type targets struct {
	// response is the place of the true values, or -1.
	response int
	// weights are 1 unless the input has the fit's column. offsets are nil unless the fit has them.
	weights, offsets []float64
}

func (s settings) targetsIn(f *fit.Fit, in *table.Table) (t targets, err error) {
	var given []*pb.Target
	if in.Targets != nil {
		given = in.Describe().GetTargets()
	}
	fitted := f.Result.GetDataset().GetTargets()
	// places has where each of the fit's targets is. Those after the response go by name, or else by position.
	places := slices.Repeat([]int{-1}, max(1, len(fitted)))
	for col, target := range given {
		role := 0
		for k := 1; k < len(fitted); k++ {
			if name := target.GetName(); name == fitted[k].GetName() && (name != "" || col == k) {
				role = k
			}
		}
		if places[role] < 0 {
			places[role] = col
		}
	}
	for role, col := range places {
		if col >= 0 && (role > 0 || !s.classifies()) {
			err = cmp.Or(err, model.RefuseText(given[col]))
		}
	}
	t = targets{response: places[0], weights: slices.Repeat([]float64{1}, in.Data.Rows)}
	if s.GetWeighted() && len(places) > 1 && places[1] >= 0 {
		t.weights = targetColumn(in, places[1])
	}
	if last := len(fitted) - 1; err == nil && s.glm != nil && s.glm.GetOffset() && last > 0 {
		t.offsets, err = offsetsIn(in, places[last], fitted[last].GetName())
	}
	return t, err
}

func targetColumn(in *table.Table, col int) []float64 {
	values := make([]float64, in.Targets.Rows)
	for i := range values {
		values[i] = in.Targets.Values[i*in.Targets.Cols+col]
	}
	return values
}

// score compares a prediction with the response where that is known, by the fit's own definitions.
func score(predicted, response, weights []float64, centred bool) []model.Score {
	var truths, misses, shares []float64
	for i, guess := range predicted {
		if truth, weight := response[i], weights[i]; !math.IsNaN(truth) && weight > 0 {
			truths, misses = append(truths, truth), append(misses, math.Abs(guess-truth))
			shares = append(shares, weight)
		}
	}
	if truths == nil {
		return nil
	}
	mse, variance := stat.MomentAbout(2, misses, 0, shares), stat.MomentAbout(2, truths, 0, shares)
	if centred {
		// Measured from one of its values, a constant response has a variance of exactly 0.
		floats.AddConst(-truths[floats.MaxIdx(shares)], truths)
		variance = stat.Moment(2, truths, shares)
	}
	return []model.Score{
		{Name: "rmse", Value: math.Sqrt(mse)}, {Name: "mae", Value: stat.Mean(misses, shares)},
		{Name: "r_squared", Value: rSquared(mse, variance)},
	}
}
