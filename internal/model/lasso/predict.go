package lasso

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/model"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// Predict gives one column, intercept + x'coef.
func (family) Predict(
	ctx context.Context, f *fit.Fit, in *table.Table, _ model.PredictOptions,
) (*model.Prediction, error) {
	coef, err := f.Dense(coefArray)
	if err != nil {
		return nil, err
	}
	intercept, err := f.Dense(interceptArray)
	if err != nil {
		return nil, err
	}
	if coef.Cols != 1 || len(intercept.Values) != 1 {
		return nil, model.Damaged(f)
	}
	prediction := &model.Prediction{}
	x, err := prediction.Columns(in.Data, coef.Rows)
	if err != nil {
		return nil, err
	}
	about := in.Describe()
	if err := model.RefuseMissing(about.GetSummary(), "fill it in, or remove its row"); err != nil {
		return nil, err
	}
	predicted := make([]float64, x.Rows)
	for i := range predicted {
		if i%1024 == 0 && ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		indices, values := x.Row(i)
		row := column{x.Sparse(), indices, values}
		predicted[i] = row.predict(intercept.Values[0], coef.Values).Value()
	}
	prediction.Table = table.Dense(x.Rows, 1, predicted)
	prediction.Table.RowNames, prediction.Table.ColNames = in.RowNames, []string{"prediction"}
	response, weights := targetsIn(about.GetTargets(), f.Result.GetDataset().GetTargets())
	if response < 0 {
		return prediction, nil
	}
	if err := model.RefuseText(about.GetTargets()[response]); err != nil {
		return nil, err
	}
	centred := settingsOf(f.Result.GetParameters()).GetIntercept()
	prediction.Scores = score(predicted, in.Targets, response, weights, centred)
	return prediction, nil
}

// targetsIn returns the given targets that hold the true values and the fit's weights, or -1.
func targetsIn(given, fitted []*pb.Target) (response, weights int) {
	response, weights = -1, -1
	for col, target := range given {
		name := target.GetName()
		switch {
		case len(fitted) == 2 && name == fitted[1].GetName() && (name != "" || col == 1):
			weights = col
		case response < 0:
			response = col
		}
	}
	return response, weights
}

// score compares a prediction with the response where that is known, by the fit's own definitions.
func score(predicted []float64, targets *blocks.Block, response, weights int, centred bool) []model.Score {
	var truths, misses, shares []float64
	for i, guess := range predicted {
		_, row := targets.Row(i)
		weight := 1.0
		if weights >= 0 {
			weight = row[weights]
		}
		if truth := row[response]; !math.IsNaN(truth) && weight > 0 {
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
