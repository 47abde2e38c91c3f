package conformance_test

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/e2e/conformance"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/modeltest"
	"github.com/blockstep/blockstep/internal/model/quantile"
	"github.com/blockstep/blockstep/internal/model/quantile/quantiletest"
	"github.com/blockstep/blockstep/internal/testutil/exact"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func TestQuantile(t *testing.T) {
	newCase := func(name string, spec *pb.Generator, params *pb.Quantile) conformance.Case {
		problem := modeltest.Generate(t, spec)
		return conformance.Case{
			Name: name, Data: problem.Table,
			Request:     &pb.SubmitJobRequest{Model: &pb.SubmitJobRequest_Quantile{Quantile: params}},
			Certificate: func(t *testing.T, f *fit.Fit) float64 { return quantiletest.Gap(t, problem.Table, f) },
		}
	}
	taus := []float64{0.25, 0.5, 0.75}
	several := &pb.Generator{Kind: "quantile", Rows: 80, Cols: 8, Rank: 1, Responses: 3, Noise: new(0.5)}
	tuned := newCase("tuned", several, &pb.Quantile{Taus: taus, Basis: new(int32(2)), LambdaGroup: new(0.05)})
	tuned.Request.Options = &pb.Options{Tol: new(0.02)}
	conformance.Run(t,
		newCase("exact", &pb.Generator{Kind: "quantile-tall", Rows: 3000, Cols: 5}, &pb.Quantile{Taus: taus}),
		newCase("penalised", several,
			&pb.Quantile{Taus: taus, Basis: new(int32(2)), LambdaRank: new(0.03), LambdaGroup: new(0.03)}),
		tuned,
	)
}

func quantileJob(data *table.Table, params *pb.Quantile, options *pb.Options) modeltest.Job {
	request := &pb.SubmitJobRequest{Options: options, Model: &pb.SubmitJobRequest_Quantile{Quantile: params}}
	return modeltest.Job{Model: quantile.Model(), Data: data, Request: request}
}

func TestQuantileProperties(t *testing.T) {
	declare := func(name string, responses int32, params *pb.Quantile) conformance.Declaration {
		return conformance.Declaration{
			Name: name, Kind: conformance.Responses,
			Job: func(t *testing.T, seed int64) modeltest.Job {
				spec := &pb.Generator{
					Kind: "quantile", Rows: 61, Cols: 4, Rank: 1, Responses: responses, Noise: new(1.0), Seed: seed,
				}
				return quantileJob(modeltest.Generate(t, spec).Table, proto.CloneOf(params), &pb.Options{Tol: new(1e-6)})
			},
			Fitted: func(t *testing.T, f *fit.Fit, data *table.Table) *blocks.Block {
				prediction, err := quantile.Model().Predict(t.Context(), f, data, model.PredictOptions{})
				if err != nil {
					t.Fatal(err)
				}
				return prediction.Table.Data
			},
		}
	}
	taus := []float64{0.1, 0.5, 0.8}
	penalised := declare("penalised", 2, &pb.Quantile{Taus: taus, LambdaRank: new(0.05), LambdaGroup: new(0.05)})
	penalised.Tolerance = 1e-3 // a duplicate leads the ADMM to the same optimum by another path
	tuned := declare("tuned", 2, &pb.Quantile{Taus: taus, LowRank: new(false)})
	tuned.Waived = map[conformance.Property]string{
		conformance.DuplicateColumn: "the criterion's price of a parameter grows with the number of predictors",
	}
	conformance.CheckProperties(t, declare("exact", 1, &pb.Quantile{Taus: taus}), penalised, tuned)
}

func TestQuantileCertificateInHigherPrecision(t *testing.T) {
	const rows, cols, tau = 101, 4, 0.3
	for _, condition := range []float64{1, 1e3, 1e6, 1e9, 1e12} {
		for _, lambda := range []float64{0, 0.01} {
			t.Run(fmt.Sprint(condition, "/", lambda), func(t *testing.T) {
				x, y := exact.Conditioned(1, rows, cols, condition)
				data := table.Dense(rows, cols, slices.Clone(x))
				data.Targets = table.Dense(rows, 1, slices.Clone(y)).Data
				params := &pb.Quantile{Taus: []float64{tau}}
				if lambda > 0 {
					params.LambdaRank, params.LambdaGroup = &lambda, new(1.0) // which no effect can pay
				}
				f := quantileJob(data, params, &pb.Options{}).Fit(t)
				objective, bound := exactQuantileBounds(t, f, x, y, tau, lambda)
				c, gap := f.Result.GetCertificate(), 1-bound/objective
				if c.GetLowerBound() > bound*(1+1e-9) || math.Abs(f.Result.GetObjective()/objective-1) > 1e-8 {
					t.Errorf("it states %.12g above %.12g, but its arrays give %.12g above %.12g",
						f.Result.GetObjective(), c.GetLowerBound(), objective, bound)
				}
				if converged := f.Result.GetConverged(); converged != (gap <= c.GetTolerance()) ||
					!converged && (condition < 1e10 || gap > 2e-4) {
					t.Errorf("%v with the true gap %g", f.Result.GetStopReason(), gap)
				}
			})
		}
	}
}

// exactQuantileBounds returns the objective of a fit of one response at one level without effects,
// and the value of its dual once that is made exactly feasible. The optimum lies between them.
func exactQuantileBounds(t *testing.T, f *fit.Fit, x, y []float64, tau, lambda float64) (objective, bound float64) {
	n, cols := len(y), len(x)/len(y)
	coef, columns := exact.Vector(modeltest.Array(t, f, "coef").Values), make([][]exact.Number, cols+1)
	var lowRank []exact.Number
	for i := range n {
		row := exact.Vector(append([]float64{1}, x[i*cols:][:cols]...))
		for j, value := range row {
			columns[j] = append(columns[j], value)
		}
		e := exact.Of(y[i]).Sub(exact.Dot(row, coef)).Float()
		objective += max(tau*e, (tau-1)*e) / float64(n)
		if lambda > 0 {
			lowRank = append(lowRank, exact.Dot(row, exact.Vector(modeltest.Array(t, f, "low_rank").Values)))
		}
	}
	objective += lambda * exact.Dot(lowRank, lowRank).Sqrt().Float()

	u := exact.Residual(columns[:1], exact.Vector(modeltest.Array(t, f, "dual").Values))
	outside, excess := exact.Residual(columns, u), 1.0
	if lambda == 0 {
		u = outside
	} else {
		excess = max(1, exact.Dot(u, u).Sub(exact.Dot(outside, outside)).Sqrt().Float()/lambda)
	}
	for _, value := range u {
		excess = max(excess, float64(n)*value.Float()/tau, float64(n)*value.Float()/(tau-1))
	}
	return objective, exact.Dot(u, exact.Vector(y)).Float() / excess
}
