package nmf_test

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/modeltest"
	"github.com/blockstep/blockstep/internal/model/nmf"
	"github.com/blockstep/blockstep/internal/model/nmf/nmftest"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

var predictOptions = model.PredictOptions{Kernel: kernel.Supported(), Threads: 2}

func TestPredictOnTheTrainingRowsGivesW(t *testing.T) {
	full := mapped(lowRank(t, 130, 40, 4, 0.1), func(value float64) float64 { return 100 * value })
	holed := withHoles(full, 0.3)
	for name, c := range map[string]struct {
		data   *blocks.Block
		params *pb.Nmf
	}{
		"dense":        {full, &pb.Nmf{Rank: 4}},
		"sparse":       {nonzeros(full), &pb.Nmf{Rank: 4, L1: 300, L2: 50}},
		"dense holes":  {holed, &pb.Nmf{Rank: 4, Missing: true}},
		"sparse holes": {nonzeros(holed), &pb.Nmf{Rank: 4, Missing: true, L2: 10}},
	} {
		f := job(c.data, c.params, &pb.Options{Tol: new(1e-9)}).Fit(t)
		before := slices.Clone(c.data.Values)
		got, err := nmf.Model().Predict(t.Context(), f, &table.Table{Data: c.data}, predictOptions)
		if err != nil || len(got.Warnings) > 0 {
			t.Fatalf("%s: %v, %v", name, got, err)
		}
		w, _ := nmftest.Factors(t, f)
		if !slices.EqualFunc(got.Table.Data.Values, w.Values, func(a, b float64) bool { return math.Abs(a-b) < 1e-5 }) {
			t.Errorf("%s: the prediction differs from W", name)
		}
		if score := got.Scores[0].Value; math.Abs(score-f.Result.GetRelativeError()) > 1e-7 {
			t.Errorf("%s: the relative error is %v, and the fit's %v", name, score, f.Result.GetRelativeError())
		}
		if !floats.Same(before, c.data.Values) {
			t.Errorf("%s: predict changed its input", name)
		}
	}
}

func TestPredictNewRows(t *testing.T) {
	f := job(matrix(2, 2, 1, 2, 2, 4), &pb.Nmf{Rank: 1}, nil).Fit(t)
	predict := func(data *blocks.Block, options model.PredictOptions) (*model.Prediction, error) {
		return nmf.Model().Predict(t.Context(), f, &table.Table{Data: data}, options)
	}
	got, err := predict(matrix(2, 2, 0, 0, 10, 20), predictOptions)
	if err != nil {
		t.Fatal(err)
	}
	w, _ := nmftest.Factors(t, f)
	if got.Table.Data.Values[0] != 0 || math.Abs(got.Table.Data.Values[1]-10*w.Values[0]) > 1e-9 {
		t.Errorf("W is %v for the fit, and %v for the new rows", w.Values, got.Table.Data.Values)
	}
	if got, err := predict(matrix(0, 2), predictOptions); err != nil || got.Table.Data.Rows != 0 {
		t.Errorf("no rows give %v, %v", got, err)
	}
	for phrase, data := range map[string]*blocks.Block{
		"has 3 columns": matrix(1, 3, 1, 2, 3), "negative": matrix(1, 2, 1, -2), "--missing": matrix(1, 2, 1, nan),
		"infinite": matrix(1, 2, 1, math.Inf(1)), "too large": matrix(1, 2, 1, 1e300),
	} {
		_, err := predict(data, predictOptions)
		modeltest.MustRefuse(t, err, phrase)
	}
}
