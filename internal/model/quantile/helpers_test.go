package quantile

import (
	"math/rand/v2"
	"testing"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/modeltest"
	"github.com/blockstep/blockstep/internal/model/quantile/quantiletest"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func job(data *table.Table, spec *pb.Quantile) modeltest.Job {
	return modeltest.Job{Model: Model(), Data: data, Request: &pb.SubmitJobRequest{
		Options: &pb.Options{}, Model: &pb.SubmitJobRequest_Quantile{Quantile: spec},
	}}
}

// fitted runs a job on one thread, which spends the least processor time.
func fitted(tb testing.TB, j modeltest.Job) *fit.Fit {
	tb.Helper()
	f, err := j.Run(tb.Context(), modeltest.Epoch{Workers: 1, Threads: 1})
	if err != nil {
		tb.Fatal(err)
	}
	return f
}

// certified demands that a fit converged, and that its arrays prove it.
func certified(tb testing.TB, data *table.Table, f *fit.Fit) *pb.QuantileDetails {
	tb.Helper()
	if gap := quantiletest.Gap(tb, data, f); !f.Result.GetConverged() || gap > f.Result.GetCertificate().GetTolerance() {
		tb.Errorf("%v after %d iterations, with the gap %g", f.Result.GetStopReason(), f.Result.GetIterations(), gap)
	}
	return f.Result.GetQuantile()
}

func smallSimulation(tb testing.TB) *table.Table {
	spec := &pb.Generator{Kind: "quantile", Rows: 80, Cols: 8, Rank: 1, Responses: 3, Noise: new(0.5)}
	return modeltest.Generate(tb, spec).Table
}

// drawn builds a table from a function that fills each row's predictors and responses.
func drawn(rows, cols, responses int, seed uint64, fill func(random *rand.Rand, x, y []float64)) *table.Table {
	data := table.Dense(rows, cols, make([]float64, rows*cols))
	data.Targets = table.Dense(rows, responses, make([]float64, rows*responses)).Data
	random := rand.New(rand.NewPCG(seed, 1))
	for i := range rows {
		_, x := data.Data.Row(i)
		_, y := data.Targets.Row(i)
		fill(random, x, y)
	}
	return data
}

func coefficients(tb testing.TB, f *fit.Fit) []float64 { return modeltest.Array(tb, f, "coef").Values }

func withTargets(x *table.Table, responses int, y ...float64) *table.Table {
	x.Targets = table.Dense(len(y)/responses, responses, y).Data
	return x
}

func predicted(tb testing.TB, f *fit.Fit, in *table.Table) *model.Prediction {
	tb.Helper()
	p, err := Model().Predict(tb.Context(), f, in, model.PredictOptions{})
	if err != nil {
		tb.Fatal(err)
	}
	return p
}
