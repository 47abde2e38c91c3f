package lasso

import (
	"math"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/validation"
	"github.com/blockstep/blockstep/internal/numeric/topk"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

const (
	coefArray, interceptArray = "coef", "intercept"
	// mostEffects is more than a summary or a chart shows.
	mostEffects = 50
)

func (s *solver) Finish(out *model.Output) error {
	s.warnOfLimit(out)
	if s.Stage != finalFit || s.Steps == 0 {
		if len(s.Path) > 0 {
			s.enterFinalFit()
		}
		s.scan(s.Iterate.Coef.nonzero(), true)
	}
	lambda, final := s.lambda(), solution{Coef: s.Iterate.Coef.nonzero()}
	if s.Factored {
		s.needFactor()
		s.Iterate, final.Certificate, _ = s.factor.refine(final.Coef, lambda, false)
	} else {
		final.Certificate, _ = s.certifyScan()
	}
	final.MSE = s.Iterate.MSE
	if err := s.warnOfFit(out, final); err != nil {
		return err
	}
	if len(s.Path) == 0 {
		s.Path = make([]solution, 1)
	}
	s.Path[s.Index] = final

	out.Result.Objective, out.Result.Certificate = final.Certificate.Objective, final.Certificate.proto(lambda > 0)
	s.writeCoefficients(out, "", final.Coef)
	summary, err := s.summarize(final)
	if err != nil {
		return err
	}
	if out.Result.GetParameters().GetLasso() == nil {
		out.Result.Details = &pb.Result_LeastSquares{LeastSquares: &pb.LeastSquaresDetails{Fit: summary}}
		return nil
	}
	details := &pb.LassoDetails{Lambda: lambda, Fit: summary}
	out.Result.Details = &pb.Result_Lasso{Lasso: details}
	s.writePath(out, details)
	s.writeValidation(out, details)
	return nil
}

func (s *solver) writeCoefficients(out *model.Output, suffix string, coef sparse) {
	out.Shared(model.Array{Name: coefArray + suffix, RowNames: fit.ColNames}, s.expand(coef), s.cols)
	out.Shared(model.Array{Name: interceptArray + suffix}, []float64{s.intercept(s.moments, coef)}, 1)
}

// rSquared counts a constant response as explained if it is fitted exactly.
func rSquared(mse, variance float64) float64 {
	switch {
	case variance > 0:
		return 1 - mse/variance
	case mse == 0:
		return 1
	default:
		return 0
	}
}

func (s *solver) summarize(final solution) (*pb.LinearFit, error) {
	summary := &pb.LinearFit{
		Intercept: s.intercept(s.moments, final.Coef), Nonzeros: int32(len(final.Coef.Cols)),
		Rmse: math.Sqrt(final.MSE), RSquared: rSquared(final.MSE, s.moments.y.curvature),
	}
	coef, strongest := s.expand(final.Coef), topk.New(mostEffects)
	for j, b := range coef {
		if lo, hi := s.box.at(j); b == lo || b == hi {
			summary.AtBounds++
		}
		if b != 0 {
			strongest.Offer(topk.Item{Score: math.Abs(b * s.moments.cols[j].spread), Index: int32(j)})
		}
	}
	strongest.Sort()
	for _, item := range strongest {
		b := coef[item.Index]
		effect := &pb.LinearEffect{Column: item.Index, Coef: b, Standardized: math.Copysign(item.Score, b)}
		summary.Effects = append(summary.Effects, effect)
	}
	if s.env.Group.Rank() != 0 || !s.env.Dataset.GetHasColNames() {
		return summary, nil
	}
	_, names, err := s.env.Names()
	if err != nil {
		return nil, err
	}
	for _, effect := range summary.GetEffects() {
		effect.Name = names[effect.GetColumn()]
	}
	return summary, nil
}

func (s *solver) writePath(out *model.Output, details *pb.LassoDetails) {
	path := &blocks.Block{Cols: s.cols, Starts: []int{0}}
	for k, solved := range s.Path {
		details.Path = append(details.Path, &pb.LassoPoint{
			Lambda: s.Lambdas[k], Objective: solved.Certificate.Objective, Certificate: solved.Certificate.Value,
			Intercept: s.intercept(s.moments, solved.Coef), Nonzeros: int32(len(solved.Coef.Cols)),
			RSquared: rSquared(solved.MSE, s.moments.y.curvature),
		})
		if s.env.Group.Rank() == 0 {
			path.Indices = append(path.Indices, solved.Coef.Cols...)
			path.Values = append(path.Values, solved.Coef.Values...)
			path.Rows, path.Starts = path.Rows+1, append(path.Starts, len(path.Values))
		}
	}
	if !s.onPath() {
		return
	}
	out.Sparse(model.Array{Name: "path", ColNames: fit.ColNames}, path, len(s.Path))
	if len(s.Lambdas) == 1 {
		out.Warn("no coefficient would move at any penalty, so there is no path: " +
			"the response is constant, or no column can explain it within the bounds")
	}
}

func (s *solver) writeValidation(out *model.Output, details *pb.LassoDetails) {
	scores, complete := s.scores()
	if scores == nil {
		return
	}
	best, oneSE := validation.Choose(scores)
	details.Cv = &pb.LassoValidation{
		Folds: int32(complete), LambdaBest: s.Lambdas[best], LambdaOneSe: s.Lambdas[oneSE],
		BestIndex: int32(best), OneSeIndex: int32(oneSE),
	}
	for k, point := range details.GetPath() {
		point.CvError, point.CvStandardError = &scores[k].Mean, &scores[k].StandardError
	}
	folds := make([]float64, s.rows)
	for i, fold := range s.folds.Of {
		folds[i] = float64(fold)
	}
	out.Shared(model.Array{Name: "folds", RowNames: fit.RowNames, Integer: true}, folds, s.rows)
	loss, trivial := scores[s.Index].Mean, s.errorOfMean(complete)
	if s.GetIntercept() && len(s.Path[s.Index].Coef.Cols) == 0 {
		loss = trivial // the fit is the mean, whatever the folds made of its penalty
	}
	out.WarnUnlessBetter(loss, trivial, "the mean", "the columns may say nothing about the response at this penalty")
	if !s.onPath() {
		return
	}
	s.writeCoefficients(out, "_1se", s.Path[oneSE].Coef)
	// An error that has levelled off gains nothing from a longer path.
	const stillFalling = 0.999
	if last := len(scores) - 1; best == last && scores[last].Mean < stillFalling*scores[last-1].Mean {
		out.Warn("the cross-validated error is still falling at the path's last penalty; " +
			"lower --lambda-min-ratio to try smaller ones")
	}
}
