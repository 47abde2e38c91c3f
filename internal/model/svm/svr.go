package svm

import (
	"cmp"
	"math"

	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/plain"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

const defaultEpsilon = 0.1

// Regression returns support vector regression.
func Regression() model.Model { return regressor{} }

type regressor struct{}

func (regressor) Describe() model.Description {
	return model.Description{Name: "svr", Methods: []string{smoMethod, newtonMethod}, AnyWidth: true}
}

// asSvm returns the parameters that a regression shares with a classifier.
func asSvm(p *pb.Svr) *pb.Svm {
	if p == nil {
		return &pb.Svm{}
	}
	return &pb.Svm{
		Kernel: p.GetKernel(), Cost: p.Cost, Gamma: p.Gamma, Degree: p.Degree, Coef0: p.Coef0, Scale: p.GetScale(),
		Cv: p.GetCv(), CacheMb: p.CacheMb, Costs: p.GetCosts(), Gammas: p.GetGammas(), GammaScale: p.GetGammaScale(),
		Weighted: p.GetWeighted(),
	}
}

func (regressor) Check(req *pb.SubmitJobRequest) error {
	p := req.GetSvr()
	return cmp.Or(model.RefusePenalty("svr.epsilon", p.GetEpsilon()), check("svr", asSvm(p), req.GetOptions()))
}

func (regressor) Plan(req *pb.SubmitJobRequest, data *pb.Dataset) (model.Plan, error) {
	p := req.GetSvr()
	if err := cmp.Or(model.RefuseResponses(data), model.RefuseSize(data.GetTargetSummary(), largestCost)); err != nil {
		return model.Plan{}, err
	}
	if targets := len(data.GetTargets()); targets > 1 && !p.GetWeighted() {
		return model.Plan{}, fault.Inputf("input",
			"svr takes one response, and this input has %d: name one with --target", targets)
	}
	shared := asSvm(p)
	planned, err := plan("svr", req, shared, data, 2)
	p.Kernel, p.Cost, p.Gamma, p.Degree = shared.GetKernel(), shared.Cost, shared.Gamma, shared.Degree
	p.Coef0, p.Cv, p.CacheMb = shared.Coef0, shared.GetCv(), shared.CacheMb
	p.Epsilon = cmp.Or(p.Epsilon, new(defaultEpsilon))
	return planned, err
}

func (regressor) NewSolver(env *model.Env) (model.Solver, error) {
	p := env.Request.GetSvr()
	labels, responses, err := readResponses(env, p.GetWeighted())
	if err != nil {
		return nil, err
	}
	s := &solver{env: env, params: asSvm(p), epsilon: p.GetEpsilon(), labels: labels, responses: responses}
	// LIBSVM's tolerance is absolute, and would accept anything as a fit to a small response.
	s.unit = min(1, s.targetSize())
	if err := s.prepare(); err != nil {
		return nil, err
	}
	return s, nil
}

// describeRegression writes the details and warns of a poor fit. It is collective.
func (s *solver) describeRegression(out *model.Output, sum summary) {
	const sampleRows = 1000
	m, cv := sum.measures[0], s.validation()
	details := &pb.SvrDetails{
		SupportVectors: int32(m.support), Bounded: int32(m.bounded), Intercept: sum.expansion.intercepts[0],
		Training: s.svrScore(s.scoreResponses(&s.whole, m.intercept)), Cv: s.svrScore(cv.Tally), FoldRmses: cv.Figures,
		DualityGap: sum.gap, Updates: s.whole.Updates, NoLibsvmReason: sum.noLibsvm,
		Cost: s.kernel.cost, Gamma: s.kernel.gamma, Candidates: s.describeCandidates(),
	}
	var responses, fitted []float64
	sample := evenlySpaced(s.axis.Len(), sampleRows)
	start, end := s.owned(sample)
	for _, row := range sample[start:end] {
		i := int(row) - s.first
		y := s.responses.centred[i] + s.responses.centre
		responses, fitted = append(responses, y), append(fitted, y-s.whole.residual[i]+m.intercept)
	}
	details.SampleResponses, details.SampleFitted = collective.Join(s.group, responses), collective.Join(s.group, fitted)
	out.Result.Details = &pb.Result_Svr{Svr: details}
	s.warnOfRegression(out, details)
}

func (s *solver) svrScore(t tally) *pb.SvrScore {
	if t.Rows == 0 {
		return nil
	}
	score := &pb.SvrScore{Rows: int32(t.Rows), Rmse: math.Sqrt(t.Loss / t.Weight), Mae: t.Sizes / t.Weight}
	if spread := s.responses.spread; spread > 0 {
		score.RSquared = 1 - t.Loss/t.Weight/(spread*spread)
	}
	return score
}

// warnOfRegression starts from the commonest mistake: cost and epsilon are in the response's units. It is collective.
func (s *solver) warnOfRegression(out *model.Output, details *pb.SvrDetails) {
	const trivial = "always predicting the mean"
	const littleExplained, halfExplained, farAbove, nearlyAll = 0.05, 0.5, 10, 0.9
	spread, explained := s.responses.spread, details.GetTraining().GetRSquared()
	stuck := float64(details.GetBounded()) > nearlyAll*float64(s.axis.Len())
	switch {
	case spread == 0:
		out.Warn("the response is constant, so there is nothing to learn: check --target")
		return
	case s.epsilon > spread:
		out.Warn("--epsilon is %s, above the response's standard deviation of %s, so most errors cost nothing: lower it",
			plain.Number(s.epsilon), plain.Number(spread))
	case stuck && explained < halfExplained && spread > farAbove*s.kernel.cost:
		out.Warn("nearly every coefficient is at the cost, which is small beside the response's standard deviation: "+
			"try --cost %s", plain.Digits(spread, 1))
	}
	s.warnOfKernel(out, int(details.GetSupportVectors()), explained)
	remedy := s.remedy("change") + "; or the features may say little of the response"
	if cv := details.GetCv(); cv != nil {
		out.WarnUnlessBetter(cv.GetRmse()*cv.GetRmse(), spread*spread, trivial, remedy)
	} else if explained < littleExplained {
		out.Warn("even on its training rows the fit is little or no better than %s: %s", trivial, remedy)
	}
}
