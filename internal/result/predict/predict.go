// Package predict applies a fit to new rows, with no cluster. It reads them as
// the training data was read, and puts named columns in the training order.
package predict

import (
	"cmp"
	"context"
	"runtime"
	"slices"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/schema"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/catalog"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// Apply predicts a row for each of in's. It chooses the kernel level, and uses all cores unless told a number.
func Apply(ctx context.Context, f *fit.Fit, in *table.Table, options model.PredictOptions) (*model.Prediction, error) {
	m, err := catalog.Named(f.Result.GetModel())
	if err != nil {
		return nil, err
	}
	options.Kernel, err = kernel.Detect()
	if err != nil {
		return nil, fault.Inputf("", "%v", err)
	}
	options.Threads = cmp.Or(options.Threads, runtime.GOMAXPROCS(0))
	var notes []string
	if !m.Describe().OwnAlignment {
		in, notes, err = align(f, in)
		if err != nil {
			return nil, err
		}
		if filled, holes := fillHoles(f, in); holes > 0 {
			in, notes = filled, append(notes, schema.FilledNote(int64(holes)))
		}
	}
	predict := func(rows *table.Table) (*model.Prediction, error) { return model.Predict(ctx, m, f, rows, options) }
	var prediction *model.Prediction
	if skipsHoles(f) {
		prediction, err = predictWhole(in, predict)
	} else {
		prediction, err = predict(in)
	}
	if err != nil {
		return nil, err
	}
	prediction.Warnings = slices.Concat(in.Reading.GetWarnings(), notes, prediction.Warnings)
	return prediction, nil
}
