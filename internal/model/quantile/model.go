// Package quantile fits linear quantile regressions of one or more responses at
// several levels: a low-rank part that all levels share, plus a group-sparse part
// that varies smoothly with the level. The message pb.Quantile states the objective.
//
// There are two solvers on one problem type. penalised is the ADMM with its
// tuning grid. ordinary takes the case without penalties, which splits into one
// linear programme for each level and response: cheap iterations give a preliminary
// fit, and a simplex method on the rows closest to it finds the exact vertex.
//
// Both work in an orthonormal basis Q of the design's columns, and with the
// objective times n b, so that a multiplier at level tau lies in [tau-1, tau].
// Small matrices have a row for each (knot, response) pair, knots first.
package quantile

import (
	"cmp"
	"slices"

	"github.com/blockstep/blockstep/internal/dist/cost"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

const (
	// maxDesignRank bounds the eigensystem that every worker computes at the start, in cubic time.
	maxDesignRank = 5000
	// maxCoefficients keeps coef, which every worker builds whole, within 1 GB.
	maxCoefficients = 1 << 27
	// largestResponse leaves room for sums over rows, and for dividing by a small spread.
	largestResponse = 1e150
	// savedDualEntries is the largest dual that a result holds unasked.
	savedDualEntries = 1_000_000
)

// Model returns the quantile regression model.
func Model() model.Model { return family{} }

type family struct{}

func (family) Describe() model.Description {
	return model.Description{Name: "quantile", Methods: []string{"admm"}, Version1: model.Renamed{
		"course": "ordinary", "course/Warm": "preliminary", "course/Settled": "near",
		"course/Surveyed": "previous", "course/Bands": "sizes",
		"kept.iterate": "incumbent", "search/Kept": "incumbent", "search/Age": "iterations",
		"search/Balance": "balancing", "search/Balance/Reviews": "balancing/evaluations",
	}}
}

func (family) Check(req *pb.SubmitJobRequest) error {
	q := req.GetQuantile()
	for l, tau := range q.GetTaus() {
		if !(tau > 0 && tau < 1) {
			return fault.Inputf("quantile.taus",
				"the level %g is not strictly between 0 and 1: give fractions, as in --taus 0.1,0.5,0.9", tau)
		}
		if slices.Contains(q.GetTaus()[:l], tau) {
			return fault.Inputf("quantile.taus", "the level %g is in --taus twice: give it once", tau)
		}
	}
	switch {
	case q.GetBasis() < 0:
		return fault.Inputf("quantile.basis",
			"--basis is %d: give a number of functions, or 0 for separate levels", q.GetBasis())
	case q != nil && q.LambdaRank != nil && q.LowRank != nil && !q.GetLowRank():
		return fault.Inputf("quantile.lambda_rank",
			"--lambda-rank has no effect with --low-rank=false: leave one of them out")
	}
	return cmp.Or(model.RefusePenalty("quantile.lambda_rank", q.GetLambdaRank()),
		model.RefusePenalty("quantile.lambda_group", q.GetLambdaGroup()),
		model.RefusePenalty("quantile.lambda_l1", q.GetLambdaL1()))
}

func (family) Plan(req *pb.SubmitJobRequest, data *pb.Dataset) (model.Plan, error) {
	if err := checkData(req.GetQuantile(), data); err != nil {
		return model.Plan{}, err
	}
	if req.GetQuantile() == nil {
		req.Model = &pb.SubmitJobRequest_Quantile{Quantile: &pb.Quantile{}}
	}
	q := req.GetQuantile()
	n, p, m := int(data.GetRows()), int(data.GetCols()), len(responsesOf(q, data))
	if err := cmp.Or(defaultPenalties(q, m > 1 && p > 0), defaultLevels(q, n, p, m)); err != nil {
		return model.Plan{}, err
	}
	if q.SaveDual == nil {
		q.SaveDual = new(n*m*len(q.GetTaus()) <= savedDualEntries)
	}
	if q.GetScaleResponses() && isOrdinary(q) {
		return model.Plan{}, fault.Inputf("quantile.scale_responses",
			"scaling a response does not change an unpenalised fit: leave --scale-responses out")
	}
	if isAugmented(q) && !isOrdinary(q) {
		return model.Plan{}, fault.Inputf("quantile.lambda_group", "only separate, exact fits take --lambda-l1, weights "+
			"or --intercept=false: add --low-rank=false --lambda-group 0 --basis 0, and leave out --tune")
	}
	switch {
	case isOrdinary(q):
		model.DefaultLimits(req, 1e-6, 20_000)
	case q.GetTune():
		model.DefaultLimits(req, 1e-4, 100_000)
	default:
		model.DefaultLimits(req, 1e-4, 20_000)
	}
	return estimate(q, n+addedRows(q, p), p, m), nil
}

func checkData(q *pb.Quantile, data *pb.Dataset) error {
	if err := model.RefuseResponses(data); err != nil {
		return err
	}
	if len(responsesOf(q, data)) == 0 {
		return fault.Inputf("quantile.weighted",
			"a weighted fit takes the responses and then the weights as target columns, and the input has only one")
	}
	if q.GetLambdaL1() > 0 && data.GetCols() > maxDesignRank {
		return fault.Inputf("quantile.lambda_l1", "an L1 penalty takes at most %d predictors, and the data has %d: "+
			"--drop some columns, or select them with the lasso first", maxDesignRank, data.GetCols())
	}
	if data.GetRows() == 0 {
		return fault.Inputf("input", "the data has no rows")
	}
	if min(data.GetRows(), data.GetCols()) > maxDesignRank {
		return fault.Inputf("input", "quantile regression takes at most %d predictors or at most %[1]d rows, "+
			"and the data is %d x %d: --drop some columns, or select them with the lasso first",
			maxDesignRank, data.GetRows(), data.GetCols())
	}
	if size := data.GetTargetSummary().GetMaxAbs(); size > largestResponse {
		return fault.Inputf("input", "a response of size %g is too large to sum in float64: scale it down", size)
	}
	return model.RefuseMissing(data.GetSummary(), model.FillOrDrop)
}

func estimate(q *pb.Quantile, n, p, m int) model.Plan {
	b := len(q.GetTaus())
	rank, width := kernel.Pad(min(n, p+1)), cmp.Or(int(q.GetBasis()), b)*m
	duals := 2 // the multipliers, and their copy in a checkpoint
	shared := 4*(p+1+rank)*rank + 16*width*(p+1) + 4*b*m*(p+1) + min(n, 2*sampleRows)*m
	if q.GetTune() {
		duals = 4
		shared += 11*width*(p+1) + (p+1)*rank + 2*n // the cross-validation
	}
	if p > n {
		shared += 2 * n * p
	}
	if isOrdinary(q) {
		shared += 3 * min(batchEntries, min(batchFits, b*m)*firstSize(n, rank)*rank)
	}
	return model.Plan{
		SharedBytes: 8 * int64(shared),
		SplitBytes:  8 * int64(n) * int64(rank+1+duals*b*m),
		Work: cost.Work{
			Flops:         float64(n) * float64(4*rank*kernel.Pad(width)+100*b*m),
			ExchangeBytes: float64(8 * width * rank),
			Collectives:   1,
		},
	}
}

func (family) NewSolver(env *model.Env) (model.Solver, error) {
	p, err := newProblem(env)
	if err != nil {
		return nil, err
	}
	if isOrdinary(p.spec) {
		return newOrdinary(p), nil
	}
	return newPenalised(p), nil
}
