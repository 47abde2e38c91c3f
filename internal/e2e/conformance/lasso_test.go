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
	"github.com/blockstep/blockstep/internal/model/lasso"
	"github.com/blockstep/blockstep/internal/model/lasso/lassotest"
	"github.com/blockstep/blockstep/internal/model/modeltest"
	"github.com/blockstep/blockstep/internal/testutil/exact"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func lassoCase(
	t *testing.T, name string, rows, cols int32, density float64, req *pb.SubmitJobRequest,
) conformance.Case {
	problem := modeltest.Generate(t, &pb.Generator{Kind: "regression", Rows: rows, Cols: cols, Density: &density})
	certificate := func(t *testing.T, f *fit.Fit) float64 { return lassotest.Verify(t, problem.Table, f).Certificate }
	return conformance.Case{Name: name, Request: req, Data: problem.Table, Certificate: certificate}
}

func TestLasso(t *testing.T) {
	request := func(p *pb.Lasso) *pb.SubmitJobRequest {
		return &pb.SubmitJobRequest{Model: &pb.SubmitJobRequest_Lasso{Lasso: p}}
	}
	nonnegative := &pb.SubmitJobRequest{
		Model: &pb.SubmitJobRequest_LeastSquares{LeastSquares: &pb.LeastSquares{Lower: []float64{0}}},
	}

	// The weights travel as a data set of their own, and the audit takes them as a second target.
	weighted := lassoCase(t, "tall path with weights", 300, 20, 1, request(&pb.Lasso{PathLength: 10, Cv: new(int32(3))}))
	var weights, both []float64
	for i, y := range weighted.Data.Targets.Values {
		weights, both = append(weights, float64(i%4)), append(both, y, float64(i%4))
	}
	weighted.Extras = []*table.Table{table.Dense(len(weights), 1, weights)}
	weighted.Bind = func(req *pb.SubmitJobRequest, ids []string) { req.GetLasso().WeightsDatasetId = ids[0] }
	weighted.Certificate = func(t *testing.T, f *fit.Fit) float64 {
		data := &table.Table{Data: weighted.Data.Data, Targets: table.Dense(len(weights), 2, both).Data}
		return lassotest.Verify(t, data, f).Certificate
	}

	conformance.Run(t, weighted,
		lassoCase(t, "wide elastic net path", 80, 300, 0.2,
			request(&pb.Lasso{PathLength: 8, Cv: new(int32(2)), L1Ratio: new(0.8), Upper: []float64{1}})),
		lassoCase(t, "non-negative least squares", 400, 200, 0.1, nonnegative),
	)
}

func lassoJob(data *table.Table, p *pb.Lasso) modeltest.Job {
	req := &pb.SubmitJobRequest{Options: &pb.Options{}, Model: &pb.SubmitJobRequest_Lasso{Lasso: p}}
	return modeltest.Job{Model: lasso.Model(), Data: data, Request: req}
}

func weighLassoRows(data *table.Table, weights []float64) {
	var both []float64
	for i, y := range data.Targets.Values {
		both = append(both, y, weights[i])
	}
	data.Targets, data.TargetInfo = table.Dense(len(weights), 2, both).Data, nil
}

func TestLassoProperties(t *testing.T) {
	// Without parameters it declares least squares.
	declare := func(name string, rows, cols int32, p *pb.Lasso, waived lassoWaivers) conformance.Declaration {
		return conformance.Declaration{
			Name: name, Waived: waived,
			Job: func(t *testing.T, seed int64) modeltest.Job {
				data := modeltest.Generate(t, &pb.Generator{Kind: "regression", Seed: seed, Rows: rows, Cols: cols})
				job := lassoJob(data.Table, proto.CloneOf(p))
				if p == nil {
					job.Model = lasso.LeastSquares()
					job.Request.Model = &pb.SubmitJobRequest_LeastSquares{LeastSquares: &pb.LeastSquares{}}
				}
				return job
			},
			Fitted: func(t *testing.T, f *fit.Fit, data *table.Table) *blocks.Block {
				predicted, err := lasso.Model().Predict(t.Context(), f, data, model.PredictOptions{})
				if err != nil {
					t.Fatal(err)
				}
				return predicted.Table.Data
			},
			Weigh: func(job *modeltest.Job, weights []float64) {
				weighLassoRows(job.Data, weights)
				if p == nil {
					job.Request.GetLeastSquares().Weighted = true
				} else {
					job.Request.GetLasso().Weighted = true
				}
			},
		}
	}
	path := func(l1Ratio float64) *pb.Lasso {
		return &pb.Lasso{PathLength: 4, LambdaMinRatio: new(0.01), Cv: new(int32(0)), L1Ratio: &l1Ratio}
	}
	const shared = "two copies share a ridge penalty, which halves it"
	conformance.CheckProperties(t,
		declare("least squares", 60, 6, nil, nil),
		declare("least squares on many columns", 170, 130, nil, nil),
		declare("tall lasso path", 60, 6, path(1), nil),
		declare("wide lasso path", 40, 140, path(1), nil),
		declare("ridge path", 60, 6, path(0), lassoWaivers{conformance.DuplicateColumn: shared}),
		declare("elastic net", 40, 140, &pb.Lasso{Lambda: new(0.1), L1Ratio: new(0.5)}, lassoWaivers{
			conformance.DuplicateColumn: shared, conformance.ScaleResponse: "a given L1 penalty is in its unit",
		}),
	)
}

type lassoWaivers = map[conformance.Property]string

// hardLassoData has three close columns in mixed units, and then any number of empty ones. Its first row is heavy.
func hardLassoData(seed uint64, rows, cols int, condition, heavy float64) *table.Table {
	x, y := exact.Conditioned(seed, rows, 3, condition)
	data := table.Dense(rows, cols, make([]float64, rows*cols))
	for at, value := range x {
		data.Data.Values[at/3*cols+at%3] = value * []float64{1, 1e-5, 1e5}[at%3]
	}
	if seed%2 == 1 {
		data.Data = data.Data.Compress(func(value float64) bool { return value != 0 })
	}
	data.Targets = table.Dense(rows, 1, y).Data
	weighLassoRows(data, append([]float64{heavy}, slices.Repeat([]float64{1}, rows-1)...))
	return data
}

func TestLassoCertificatesHoldInHigherPrecision(t *testing.T) {
	var seed uint64
	for _, hard := range [][2]float64{{1, 1}, {1e4, 1}, {1e8, 1}, {1e12, 1}, {1, 1e16}, {1e5, 1e10}} {
		for _, p := range []*pb.Lasso{
			{Lambda: new(0.0)}, {Lambda: new(0.0), Lower: []float64{-1e6}, Upper: []float64{1e9}},
			{Lambda: new(1e-14)}, {Lambda: new(1e-20), L1Ratio: new(0.0)},
			{Lambda: new(1e-9), L1Ratio: new(0.5), Standardize: new(false)},
		} {
			for _, shape := range [][2]int{{40, 3}, {30, 130}, {140, 130}} {
				seed++
				p.Weighted = true
				job := lassoJob(hardLassoData(seed, shape[0], shape[1], hard[0], hard[1]), p)
				t.Run(fmt.Sprint(hard, shape, seed), func(t *testing.T) { checkLassoExactly(t, job, hard[0] < 1e12) })
			}
		}
	}
}

// checkLassoExactly audits a job after one iteration and at its end. At a condition
// of 1e12, rounding the coefficients to float64 can cost more than the tolerance.
func checkLassoExactly(t *testing.T, job modeltest.Job, mustConverge bool) {
	final := job.Fit(t)
	p := final.Result.GetParameters().GetLasso()
	problem := lassotest.NewExact(job.Data, 3, p, p.GetLambda())
	optimum := problem.Optimum()
	job.Request.Options.MaxIter = new(int32(1))
	for _, f := range []*fit.Fit{job.Fit(t), final} {
		c := f.Result.GetCertificate()
		objective := problem.Objective(modeltest.Array(t, f, "coef").Values, modeltest.Array(t, f, "intercept").Values[0])
		excess := 1 - optimum/objective
		if c.GetLowerBound() > optimum || c.LowerBound != nil && excess > c.GetValue()+1e-13 {
			t.Errorf("the optimum is %v and the excess %g, but the certificate is %v", optimum, excess, c)
		}
		if f == final && (excess > 1e-4 || math.Abs(f.Result.GetObjective()/objective-1) > 1e-9) {
			t.Errorf("the objective is %v, of %v at best; the result says %v", objective, optimum, f.Result.GetObjective())
		}
	}
	if r := final.Result; mustConverge && !r.GetConverged() {
		t.Error(r.GetWarnings())
	}
}
