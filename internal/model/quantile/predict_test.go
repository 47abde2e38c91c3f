package quantile

import (
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/modeltest"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// fan fits a = x at 0.9 and a = -x at 0.1, which cross at x = 0, and b = a + 10.
func fan(t *testing.T) *fit.Fit {
	data := withTargets(table.Dense(4, 1, []float64{1, 1, 2, 2}), 2, 1, 11, -1, 9, 2, 12, -2, 8)
	data.TargetInfo = []*pb.Target{{Name: "a"}, {Name: "b"}}
	return fitted(t, job(data, separate(0.9, 0.1)))
}

func TestPredictSortsAndScores(t *testing.T) {
	f, near := fan(t), cmpopts.EquateApprox(0, 1e-12)
	in := withTargets(table.Dense(3, 1, []float64{3, -1, 5}), 1, 10, 13, math.NaN())
	in.TargetInfo = []*pb.Target{{Name: "b"}}
	got := predicted(t, f, in)
	if want := []string{"a_q0.9", "a_q0.1", "b_q0.9", "b_q0.1"}; !slices.Equal(got.Table.ColNames, want) {
		t.Errorf("columns %q, want %q", got.Table.ColNames, want)
	}
	want := []float64{3, -3, 13, 7, 1, -1, 11, 9, 5, -5, 15, 5}
	if diff := cmp.Diff(want, got.Table.Data.Values, near); diff != "" {
		t.Error(diff)
	}
	if diff := cmp.Diff([]model.Score{
		{Name: "pinball_loss", Value: (0.3 + 0.3 + 1.8 + 0.4) / 4},
		{Name: "coverage_q0.9", Value: 0.5}, {Name: "coverage_q0.1", Value: 0}, {Name: "crossings", Value: 2},
	}, got.Scores, near); diff != "" {
		t.Error(diff)
	}
	if len(got.Warnings) != 1 || !strings.Contains(got.Warnings[0], "2 of 6") {
		t.Errorf("warnings %q", got.Warnings)
	}
	wider := in.Data.Compress(func(float64) bool { return true })
	wider.Cols++
	sparse := predicted(t, f, &table.Table{Data: wider})
	if diff := cmp.Diff(want, sparse.Table.Data.Values, near); diff != "" {
		t.Error(diff)
	}
	modeltest.MustWarn(t, sparse.Warnings, "left out 1 column")
}

func TestPredictRefusals(t *testing.T) {
	f := fan(t)
	for want, in := range map[string]*table.Table{
		"2 columns":   table.Dense(1, 2, []float64{1, 2}),
		"missing":     table.Dense(1, 1, []float64{math.NaN()}),
		"2 responses": withTargets(table.Dense(1, 1, []float64{1}), 3, 1, 2, 3),
	} {
		_, err := Model().Predict(t.Context(), f, in, model.PredictOptions{})
		modeltest.MustRefuse(t, err, want)
	}
}

func mustMatchPredict(tb testing.TB, f *fit.Fit, data *table.Table) {
	tb.Helper()
	stated, scored := f.Result.GetQuantile().GetPinballLoss(), predicted(tb, f, data).Scores[0].Value
	if math.Abs(stated/scored-1) > 1e-12 {
		tb.Errorf("the fit states the pinball loss %.15g, and predict gives %.15g", stated, scored)
	}
}

func TestTheStatedLossIsThatOfSortedQuantiles(t *testing.T) {
	data := smallSimulation(t)
	f := fitted(t, job(data, separate(0.55, 0.45, 0.5)))
	modeltest.MustWarn(t, predicted(t, f, data).Warnings, "crossed")
	mustMatchPredict(t, f, data)
}
