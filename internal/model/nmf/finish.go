package nmf

import (
	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/validation"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// A fit that is cut short solves for its last W this closely.
const (
	lastTol    = 1e-6
	lastSweeps = 20
)

// conclude gives a fit that has not converged the W that predict would find, and measures it again.
func (s *solver) conclude() {
	if s.Stepped && s.progress().Stop == model.Converged {
		if s.Misfit == 0 { // State of version 1 lacks it.
			s.Misfit = s.w.misfit(s.h.x)
		}
		return
	}
	s.w.solve(lastTol, lastSweeps)
	s.w.share()
	product := s.h.product()
	s.h.write(s.h.x, func(thread int, block collective.Span, part sums) {
		for b := range s.h.batches(product, thread, block) {
			s.h.measure(part, b, s.h.x.At(b.rows))
		}
	})
	s.Objective, s.Misfit = s.evaluate(s.h.x)
	s.GradientH, s.Exact = *s.h.sums.at(sumGradient), false
	s.updateW()
}

func (s *solver) Finish(out *model.Output) error {
	s.conclude()
	dataUnit, details := s.unit*s.unit, s.describe(out)
	if s.holdout != nil {
		score := s.holdout.score(s.w, s.h)
		details.Holdout = s.describeHoldout(score)
		s.warnUnlessBetter(out, s.matrix, score)
	} else if s.entries < float64(s.rows.Axis.Len())*float64(s.cols.Axis.Len()) {
		s.warnOfPoorFills(out)
	}
	if out.Result.GetStopReason() != model.Converged && s.env.Met(s.certificate()) {
		out.Warn("the certificate meets the tolerance, but the fit was still improving")
	}
	shrinkage, _ := s.w.shrinkagePenalty()
	details.ShrinkagePenalty = shrinkage * dataUnit * dataUnit

	result := out.Result
	result.Objective, result.RelativeError = s.objective(), new(s.relativeError())
	result.Certificate = &pb.Certificate{
		Kind: pb.CertificateKind_CERTIFICATE_KIND_STATIONARITY, Value: s.certificate(),
		Absolute:    s.gradient() * dataUnit,
		Description: "projected gradient in W and H, scaled by each coordinate's curvature, over |A|",
	}
	s.write(out)
	if columns := s.h.shrinkage; columns != nil {
		var values []float64
		for j, weight := range columns.weights {
			values = append(values, weight, columns.targets[j]*dataUnit)
		}
		about := model.Array{Name: shrinkageArray, RowNames: fit.ColNames, ColNames: "shrinkage_columns"}
		out.Rows(about, values, s.cols.Axis.Len(), 2)
		out.Names(about.ColNames, []string{"weight", "mean"})
	}
	return nil
}

func (s *solver) scores() (heldOut validation.Score, fitted float64) {
	s.conclude()
	return s.holdout.score(s.w, s.h), s.relativeError()
}

func (*solver) figure(training *matrix, score validation.Score) float64 {
	return training.holdout.relativeError(score)
}

func (s *solver) warnUnlessBetter(out *model.Output, training *matrix, score validation.Score) {
	trivial := s.figure(training, training.holdout.score(training.columnMeans(s.env)))
	out.WarnUnlessBetter(s.figure(training, score), trivial, "the column means", "try other ranks, or add --l2")
}
