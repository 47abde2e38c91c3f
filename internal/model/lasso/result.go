package lasso

import (
	"math"
	"slices"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/validation"
	"github.com/blockstep/blockstep/internal/numeric/topk"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

const (
	coefArray, interceptArray, classesArray = "coef", "intercept", "classes"
	// mostEffects is more than a summary or a chart shows.
	mostEffects = 50
)

func (s *solver) Finish(out *model.Output) error {
	s.warnOfLimit(out)
	if (s.Stage != finalFit || s.Steps == 0) && len(s.Path) > 0 {
		s.enterFinalFit()
	}
	c := s.method.conclude()
	final := solution{s.Iterate.Coef.nonzero(), s.Iterate.MSE, c}
	if err := s.method.warnOfFit(out, final); err != nil {
		return err
	}
	if len(s.Path) == 0 {
		s.Path = make([]solution, 1)
	}
	s.Path[s.Index] = final

	out.Result.Objective, out.Result.Certificate = c.Objective+s.moments.saturated, s.publish(c)
	s.writeCoefficients(out, "", final.Coef)
	summary, err := s.summarize(final)
	if err != nil {
		return err
	}
	details := &pb.LassoDetails{Lambda: s.lambda(), Fit: summary}
	s.writePath(out, details)
	s.writeValidation(out, details)
	s.method.report(out, details)
	s.writeSingularValues(out)
	return nil
}

func (s *solver) writeCoefficients(out *model.Output, suffix string, coef sparse) {
	slopes, intercepts := s.method.split(coef)
	all := s.expand(slopes)[:s.predictors*s.cols]
	if s.predictors == 1 {
		out.Shared(model.Array{Name: coefArray + suffix, RowNames: fit.ColNames}, all, s.cols)
		out.Shared(model.Array{Name: interceptArray + suffix}, intercepts, 1)
		return
	}
	matrix := model.Array{Name: coefArray + suffix, RowNames: classesArray, ColNames: fit.ColNames}
	out.Shared(matrix, all, s.predictors, s.cols)
	out.Shared(model.Array{Name: interceptArray + suffix, RowNames: classesArray}, intercepts, s.predictors)
}

// only returns the intercept of a fit that has just one, or else 0.
func only(intercepts []float64) float64 {
	if len(intercepts) > 1 {
		return 0
	}
	return intercepts[0]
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
	slopes, intercepts := s.method.split(final.Coef)
	summary := &pb.LinearFit{
		Intercept: only(intercepts), Nonzeros: int32(len(slopes.Cols)),
		Rmse: math.Sqrt(final.MSE), RSquared: rSquared(final.MSE, s.moments.nullMSE),
	}
	coef, strongest := s.expand(slopes)[:s.predictors*s.cols], topk.New(mostEffects)
	for at, b := range coef {
		j := at % s.cols
		if lo, hi := s.box.at(j); b == lo || b == hi {
			summary.AtBounds++
		}
		if b != 0 {
			strongest.Offer(topk.Item{Score: math.Abs(b * s.moments.cols[j].spread), Index: int32(at)})
		}
	}
	strongest.Sort()
	for _, item := range strongest {
		b, cols := coef[item.Index], int32(s.cols)
		effect := &pb.LinearEffect{Column: item.Index % cols, Coef: b, Standardized: math.Copysign(item.Score, b)}
		if s.predictors > 1 {
			effect.ClassIndex = new(item.Index / cols)
		}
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
	path := &blocks.Block{Cols: s.predictors * s.cols, Starts: []int{0}}
	var pathIntercepts []float64
	for k, solved := range s.Path {
		slopes, intercepts := s.method.split(solved.Coef)
		pathIntercepts = append(pathIntercepts, intercepts...)
		details.Path = append(details.Path, &pb.LassoPoint{
			Lambda: s.Lambdas[k], Objective: solved.Certificate.Objective + s.moments.saturated,
			Certificate: solved.Certificate.Value, Intercept: only(intercepts), Nonzeros: int32(len(slopes.Cols)),
			RSquared: rSquared(solved.MSE, s.moments.nullMSE),
		})
		if s.env.Group.Rank() == 0 {
			path.Indices, path.Values = append(path.Indices, slopes.Cols...), append(path.Values, slopes.Values...)
			path.Rows, path.Starts = path.Rows+1, append(path.Starts, len(path.Values))
		}
	}
	if !s.onPath() {
		return
	}
	array := model.Array{Name: "path", ColNames: fit.ColNames}
	if s.predictors > 1 {
		array.ColNames = ""
		out.Shared(model.Array{Name: "path_intercept", ColNames: classesArray}, pathIntercepts, len(s.Path), s.predictors)
	}
	out.Sparse(array, path, len(s.Path))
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
	out.Shared(model.Array{Name: "fold_errors"}, slices.Concat(s.Errors[:complete]...), complete, len(s.Lambdas))
	loss, trivial := scores[s.Index].Mean, s.method.trivialError(complete)
	if s.GetIntercept() && details.GetFit().GetNonzeros() == 0 {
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
