package nmf

import (
	"math"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/model"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// deadShare of |A| is the weight below which a component is rounding, or on its way to zero.
const deadShare = 1e-6

func (s *solver) Finish(out *model.Output) error {
	if !s.Stepped {
		s.measureStart()
	}
	dataUnit := s.unit * s.unit
	details := &pb.NmfDetails{}
	for k := range s.rank {
		weight := math.Sqrt(s.w.squaredNorm(k) * s.h.squaredNorm(k))
		if details.ComponentWeights = append(details.ComponentWeights, weight*dataUnit); weight <= deadShare*math.Sqrt(s.norm) {
			details.DeadComponents++
		}
	}
	if details.GetDeadComponents() > 0 {
		out.Warn("%d of %d components are dead (they add nothing to W H): %s", details.GetDeadComponents(), s.rank, s.causeOfDeath())
	}
	if s.w.mask != nil {
		_, rows := s.w.mask.census()
		_, cols := s.h.mask.census()
		if details.EmptyRows, details.EmptyCols = int32(rows), int32(cols); rows+cols > 0 {
			out.Warn("%d rows and %d columns have no observed entry to fit, so their factors are zero", rows, cols)
		}
	}
	if s.holdout != nil {
		details.Holdout = s.holdout.score(s.w, s.h)
	}

	result := out.Result
	result.Objective, result.RelativeError = s.objective(), new(s.relativeError())
	result.Details = &pb.Result_Nmf{Nmf: details}
	result.Certificate = &pb.Certificate{
		Kind: pb.CertificateKind_CERTIFICATE_KIND_STATIONARITY, Value: s.certificate(), Absolute: math.Sqrt(s.StepW+s.StepH) * dataUnit,
		Description: "projected gradient in W and H, scaled by each coordinate's curvature, over |A|",
	}
	for _, f := range []*factor{s.w, s.h} {
		f.data.Axis.Each(func(_ int, block collective.Span) { scale(f.x.At(block).Data, s.unit) })
	}
	out.Panel(model.Array{Name: "W", RowNames: fit.RowNames}, s.w.x)
	out.Transposed(model.Array{Name: "H", ColNames: fit.ColNames}, s.h.x)
	return nil
}

func (s *solver) causeOfDeath() string {
	switch {
	case s.norm == 0:
		return "every entry of the matrix is zero"
	case s.l1 > 0 || s.l2 > 0:
		return "lower --l1 and --l2, or --rank"
	default:
		return "the data may have a lower rank; lower --rank, or try --init random"
	}
}

// measureStart stands in for the first iteration's measures, when the time ran out before it.
func (s *solver) measureStart() {
	var total [2]float64
	s.h.face()
	s.h.data.Axis.Sum(total[:], func(thread int, block collective.Span, part []float64) {
		for b := range s.h.batches(thread, block) {
			objective, step := b.measure(s.h.x.At(b.rows), b.cross)
			part[0], part[1] = part[0]+objective, part[1]+step
		}
	})
	s.Objective, s.StepH = s.norm/2+total[0]+s.w.penalty(), total[1]
}
