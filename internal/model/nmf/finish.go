package nmf

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/model"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// deadShare of |A| is the weight below which a component is rounding, or on its way to zero.
const deadShare = 1e-6

func (s *solver) Finish(out *model.Output) error {
	if !s.Stepped { // An iteration measures the factors.
		s.iterate()
	}
	dataUnit := s.unit * s.unit
	details := &pb.NmfDetails{}
	for k := range s.rank {
		weight := math.Sqrt(s.w.squaredNorm(k) * s.h.squaredNorm(k))
		details.ComponentWeights = append(details.ComponentWeights, weight*dataUnit)
		if weight <= deadShare*math.Sqrt(s.norm) {
			details.DeadComponents++
		}
	}
	if dead := details.GetDeadComponents(); dead > 0 {
		out.Warn("%d of %d components are dead (they add nothing to W H): %s", dead, s.rank, s.deadRemedy())
	}
	_, details.EmptyRows = s.rows.countObserved()
	_, details.EmptyCols = s.cols.countObserved()
	if rows, cols := details.GetEmptyRows(), details.GetEmptyCols(); rows+cols > 0 {
		out.Warn("%d rows and %d columns have no observed entry to fit, so their factors are zero", rows, cols)
	}
	if s.holdout != nil {
		details.Holdout = s.holdout.score(s.w, s.h)
	}

	result := out.Result
	result.Objective, result.RelativeError = s.objective(), new(s.relativeError())
	result.Details = &pb.Result_Nmf{Nmf: details}
	result.Certificate = &pb.Certificate{
		Kind: pb.CertificateKind_CERTIFICATE_KIND_STATIONARITY, Value: s.certificate(),
		Absolute:    math.Sqrt(s.GradientW+s.GradientH) * dataUnit,
		Description: "projected gradient in W and H, scaled by each coordinate's curvature, over |A|",
	}
	floats.Scale(s.unit, s.w.x.Mat.Data)
	floats.Scale(s.unit, s.h.x.Mat.Data)
	out.Panel(model.Array{Name: "W", RowNames: fit.RowNames}, s.w.x)
	out.Transposed(model.Array{Name: "H", ColNames: fit.ColNames}, s.h.x)
	return nil
}

func (s *solver) deadRemedy() string {
	switch {
	case s.norm == 0:
		return "every entry of the matrix is zero"
	case s.l1 > 0 || s.l2 > 0:
		return "lower --l1 and --l2, or --rank"
	default:
		return "the data may have a lower rank; lower --rank, or try --init random"
	}
}
