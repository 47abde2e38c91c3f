package conformance_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/generate"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/e2e/conformance"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/complete"
	"github.com/blockstep/blockstep/internal/model/complete/completetest"
	"github.com/blockstep/blockstep/internal/model/modeltest"
	"github.com/blockstep/blockstep/internal/testutil/testcluster"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func TestComplete(t *testing.T) {
	newCase := func(name, method string, spec *pb.Generator, p *pb.Complete) conformance.Case {
		problem, err := generate.Make(spec)
		testcluster.Check(t, err)
		return conformance.Case{
			Name: method + " " + name, Data: problem.Table, AbsentIsMissing: p.GetShape() == nil,
			Request: &pb.SubmitJobRequest{
				Options: &pb.Options{Method: method, Tol: new(1e-4)}, Model: &pb.SubmitJobRequest_Complete{Complete: p},
			},
			Certificate: func(t *testing.T, f *fit.Fit) float64 { return completetest.Verify(t, problem.Table, f) },
		}
	}
	clean := &pb.Generator{Kind: "holes", Rows: 40, Cols: 30, Rank: 2, Density: new(0.6)}
	noisy := &pb.Generator{Kind: "holes", Rows: 30, Cols: 40, Rank: 2, Density: new(0.6), Noise: new(0.5)}
	measured := &pb.Generator{Kind: "measurements", Rows: 45, Cols: 64, Rank: 1}
	none := pb.CompleteCenter_COMPLETE_CENTER_NONE

	sampled := newCase("penalised", "fpca", noisy, &pb.Complete{Mu: 6})
	sampled.Inexact, sampled.Request.Options.MaxIter = true, new(int32(30))
	conformance.Run(t,
		newCase("hold-out", "rbr", noisy, &pb.Complete{}),
		newCase("exact", "rbr", clean, &pb.Complete{Exact: true, Center: none}),
		newCase("penalised", "rbr-sdp", noisy, &pb.Complete{Mu: 4}),
		newCase("penalised", "fpc", noisy, &pb.Complete{Mu: 6}),
		newCase("exact", "aal", clean, &pb.Complete{Center: none}),
		newCase("measurements", "aal", measured, &pb.Complete{Shape: &pb.CompleteShape{Rows: 8, Cols: 8}}),
		sampled,
	)
}

// holedTable returns a noisy table of rank 2 with holes.
// Its columns' units rise from 1 to ratio, and each lies origin units from 0.
func holedTable(seed int64, rows, cols int, ratio, origin float64) *table.Table {
	random := rand.New(rand.NewPCG(uint64(seed), 0))
	data := table.Dense(rows, cols, nil)
	for range rows {
		first, second := random.NormFloat64(), random.NormFloat64()
		for j := range cols {
			value := first*math.Cos(float64(j)) + second*math.Sin(float64(j)) + 0.2*random.NormFloat64()
			if random.Float64() < 0.15 {
				value = math.NaN()
			}
			data.Data.Values = append(data.Data.Values, (value+origin)*math.Pow(ratio, float64(j)/float64(cols-1)))
		}
	}
	return data
}

func completeJob(data *table.Table, method string, p *pb.Complete) modeltest.Job {
	req := &pb.SubmitJobRequest{Options: &pb.Options{Method: method}, Model: &pb.SubmitJobRequest_Complete{Complete: p}}
	return modeltest.Job{Model: complete.Model(), Data: data, Request: req}
}

func TestCompleteProperties(t *testing.T) {
	type waivers = map[conformance.Property]string
	declare := func(name, method string, mu, ratio float64, waived waivers) conformance.Declaration {
		waived[conformance.DuplicateColumn] = "a second copy doubles a column's weight in the loss"
		job := func(_ *testing.T, seed int64) modeltest.Job {
			job := completeJob(holedTable(seed, 40, 6, ratio, 0), method, &pb.Complete{Mu: mu})
			if mu > 0 {
				job.Request.Options.Tol = new(1e-8)
				job.Request.GetComplete().ScaleColumns = new(ratio > 1)
			}
			return job
		}
		fitted := func(t *testing.T, f *fit.Fit, data *table.Table) *blocks.Block {
			holes := slices.Repeat([]float64{math.NaN()}, data.Data.Rows*data.Data.Cols)
			in := table.Dense(data.Data.Rows, data.Data.Cols, holes)
			filled, err := complete.Model().Predict(t.Context(), f, in, model.PredictOptions{})
			testcluster.Check(t, err)
			return filled.Table.Data
		}
		return conformance.Declaration{Name: name, Job: job, Kind: conformance.Entries, Fitted: fitted, Waived: waived}
	}
	const byPlace, inUnits = "the hold-out is drawn by place", "without scaling, mu is in the data's unit"
	conformance.CheckProperties(t,
		declare("defaults", "rbr", 0, 1e4, waivers{conformance.PermuteRows: byPlace, conformance.PermuteColumns: byPlace}),
		declare("scaled rbr", "rbr", 2, 1e4, waivers{}),
		declare("scaled fpc", "fpc", 2, 1e4, waivers{}),
		declare("centred", "rbr", 2, 1, waivers{conformance.ScaleMatrix: inUnits, conformance.ScaleColumns: inUnits}),
	)
}

// Verify recomputes each certificate. No bound may lie above the objective of any method, either.
func TestCompleteCertificatesHoldInAnyUnits(t *testing.T) {
	const auto, both = pb.CompleteCenter_COMPLETE_CENTER_AUTO, pb.CompleteCenter_COMPLETE_CENTER_BOTH
	const none = pb.CompleteCenter_COMPLETE_CENTER_NONE
	for _, c := range []struct {
		center            pb.CompleteCenter
		ratio, origin, mu float64
	}{
		{auto, 1e12, 0, 1}, {auto, 1e-12, 1e6, 1}, {auto, 1, 1e12, 1}, {auto, 1e50, 1e3, 1},
		{both, 1, 1e12, 1}, {both, 1e6, 0, 1}, {both, 1e12, 1e3, 1},
		{none, 1, 1e6, 1}, {none, 1, 1e12, 1}, {none, 1e6, 0, 1}, {none, 1e12, 0, 1}, {none, 1e12, 0, 1e11},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			data, bound, objective := holedTable(1, 20, 6, c.ratio, c.origin), math.Inf(-1), math.Inf(1)
			for _, method := range complete.Model().Describe().Methods {
				p := &pb.Complete{Center: c.center, Mu: c.mu}
				if method == "aal" {
					p.Mu = 0
				}
				job := completeJob(data, method, p)
				job.Request.Options.MaxIter = new(int32(150))
				f, err := job.Run(t.Context(), modeltest.Epoch{Workers: 1, Threads: 1})
				if err != nil {
					t.Fatal(method, err)
				}
				// Where mu is near the rounding of b, so is the residual, and the arrays give another dual vector.
				if p.GetMu() == 0 || p.GetMu() > 1e-9*floats.Sum(f.Result.GetComplete().GetSingularValues()) {
					t.Run(method, func(t *testing.T) { completetest.Verify(t, data, f) })
				}
				if p.GetMu() > 0 {
					bound = max(bound, f.Result.GetCertificate().GetLowerBound())
					objective = min(objective, completetest.Objective(t, data, f))
				}
			}
			if bound > objective*(1+1e-12) {
				t.Errorf("the lower bound %v lies above the objective %v", bound, objective)
			}
		})
	}
}
