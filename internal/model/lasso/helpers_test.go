package lasso

import (
	"math"
	"testing"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/model/lasso/lassotest"
	"github.com/blockstep/blockstep/internal/model/modeltest"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func lassoJob(data *table.Table, p *pb.Lasso) modeltest.Job {
	req := &pb.SubmitJobRequest{Options: &pb.Options{}, Model: &pb.SubmitJobRequest_Lasso{Lasso: p}}
	return modeltest.Job{Model: Model(), Data: data, Request: req}
}

func leastSquaresJob(data *table.Table, p *pb.LeastSquares) modeltest.Job {
	req := &pb.SubmitJobRequest{Options: &pb.Options{}, Model: &pb.SubmitJobRequest_LeastSquares{LeastSquares: p}}
	return modeltest.Job{Model: LeastSquares(), Data: data, Request: req}
}

// solved fits a job, and demands convergence with a true certificate.
func solved(t *testing.T, job modeltest.Job) *fit.Fit {
	t.Helper()
	return certified(t, job.Data, job.Fit(t))
}

func certified(t *testing.T, data *table.Table, f *fit.Fit) *fit.Fit {
	t.Helper()
	if r := f.Result; !r.GetConverged() || modeltest.Warned(f, "stalled") {
		t.Errorf("stopped by %v after %d iterations: %q", r.GetStopReason(), r.GetIterations(), r.GetWarnings())
	}
	lassotest.Verify(t, data, f)
	return f
}

func mustBeNear(t *testing.T, what string, got, want []float64, tolerance float64) {
	t.Helper()
	if len(got) != len(want) {
		t.Fatalf("%s: %d values, want %d", what, len(got), len(want))
	}
	for k := range want {
		if !(math.Abs(got[k]-want[k]) <= tolerance*(1+math.Abs(want[k]))) {
			t.Fatalf("%s: value %d is %v, want %v", what, k, got[k], want[k])
		}
	}
}

func regression(t *testing.T, rows, cols int32, density float64) *table.Table {
	t.Helper()
	g := &pb.Generator{Kind: "regression", Seed: 1, Rows: rows, Cols: cols, Density: &density}
	return modeltest.Generate(t, g).Table
}

func withResponse(x *table.Table, y ...float64) *table.Table {
	x.Targets = table.Dense(len(y), 1, y).Data
	return x
}

func withWeights(data *table.Table, weight func(row int) float64) *table.Table {
	var both []float64
	for i, y := range data.Targets.Values {
		both = append(both, y, weight(i))
	}
	return &table.Table{Data: data.Data, Targets: table.Dense(data.Data.Rows, 2, both).Data}
}

func setColumn(data *table.Table, col int, value func(row []float64) float64) {
	for i := range data.Data.Rows {
		_, row := data.Data.Row(i)
		row[col] = value(row)
	}
}

// pickRows returns the listed rows of dense data, which may repeat.
func pickRows(data *table.Table, rows []int) *table.Table {
	var x, y []float64
	for _, i := range rows {
		_, row := data.Data.Row(i)
		_, targets := data.Targets.Row(i)
		x, y = append(x, row...), append(y, targets...)
	}
	picked := table.Dense(len(rows), data.Data.Cols, x)
	picked.Targets = table.Dense(len(rows), data.Targets.Cols, y).Data
	return picked
}

// inEveryLayout runs a test on tall and on wide data, stored densely and sparsely.
// Half of the entries are zero. edit changes the data while it is dense.
func inEveryLayout(t *testing.T, edit func(data *table.Table), test func(t *testing.T, data *table.Table)) {
	t.Helper()
	for name, cols := range map[string]int32{"tall": 12, "wide": smallGram + 12} {
		data := regression(t, 60, cols, 0.5)
		data.Data = data.Data.Dense()
		if edit != nil {
			edit(data)
		}
		t.Run(name+" dense", func(t *testing.T) { test(t, data) })
		sparse := *data
		sparse.Data = data.Data.Compress(func(value float64) bool { return value != 0 })
		t.Run(name+" sparse", func(t *testing.T) { test(t, &sparse) })
	}
}
