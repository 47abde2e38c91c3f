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
	ctx context.Context, f *fit.Fit, in *table.Table, opts model.PredictOptions,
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
		predicted[i] = intercept.Values[0] + row.dot(opts.Kernel, coef.Values)
	}
	prediction.Table = table.Dense(x.Rows, 1, predicted)
	prediction.Table.RowNames, prediction.Table.ColNames = in.RowNames, []string{"prediction"}
	if col := responseIn(about.GetTargets(), f.Result.GetDataset().GetTargets()); col >= 0 {
		if err := model.RefuseText(about.GetTargets()[col]); err != nil {
			return nil, err
		}
		prediction.Scores = score(predicted, in.Targets, col)
	}
	return prediction, nil
}

// responseIn returns the target that holds true values, or -1. The fit's weight column is not one.
func responseIn(given, fitted []*pb.Target) int {
	for col, target := range given {
		if len(fitted) < 2 || target.GetName() == "" || target.GetName() != fitted[1].GetName() {
			return col
		}
	}
	return -1
}

// score compares a prediction with a target, where that is not missing. All rows count alike.
func score(predicted []float64, targets *blocks.Block, col int) []model.Score {
	var misses model.Misses
	var known []float64
	for i, guess := range predicted {
		if truth := targets.Values[i*targets.Cols+col]; !math.IsNaN(truth) {
			misses.Add(guess, truth)
			known = append(known, truth)
		}
	}
	if known == nil {
		return nil
	}
	// Measured from one of its values, a constant response has a variance of exactly 0.
	floats.AddConst(-known[0], known)
	variance := stat.Moment(2, known, nil)
	return append(misses.Scores(), model.Score{Name: "r_squared", Value: rSquared(misses.MeanSquare(), variance)})
}
