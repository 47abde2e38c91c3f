package svm

import (
	"math"

	"github.com/blockstep/blockstep/internal/dist/collective"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// roundoff is the share of the size of a sum's terms that is allowed for its rounding: 32 times float64's own.
const roundoff = 0x1p-48

// drift is how far rounding may have taken a residual of this worker's row i from y - K b.
func (s *solver) drift(t *training, i int) float64 {
	return roundoff * (1 + s.magnitudes[i]*t.PathLength)
}

// certify follows a pass over all pairs. If their violation with its drift misses the tolerance, it
// computes the residuals afresh, once, and starts another pass if that can help. It is collective.
func (s *solver) certify(t *training) {
	t.Violation = largestViolation(s.measure(t))
	if t.Refined || s.env.Tol() == 0 || s.env.Met(t.Violation) {
		return
	}
	s.recompute(t)
	t.Violation, t.Refined = largestViolation(s.measure(t)), true
	if !s.env.Met(t.Violation) && t.Stalls == 0 {
		t.Next = 0
	}
}

// recompute sets v = y - K b from the support vectors, which undoes the drift of all the steps. It is collective.
func (s *solver) recompute(t *training) {
	e := s.expansion(t, s.measure(t))
	e.evaluate(s.group, s.encoder, make([]float64, len(s.pairs)), s.rows, func(i int, sums []float64) {
		for column := range s.width() {
			index, y := pairOf(e.k, s.classOf(int32(s.first+i)), column)
			t.residual[i*s.width()+column] = y - sums[index]
		}
	})
	t.Objective, t.PathLength = 0, 0
	for _, m := range s.measure(t) {
		t.Objective, t.PathLength = t.Objective+m.objective, max(t.PathLength, m.length)
	}
}

func largestViolation(measures []pairMeasure) (violation float64) {
	for _, m := range measures {
		violation = max(violation, m.violation)
	}
	return violation
}

// dualityGap sums the primal objectives at these intercepts minus the duals', with every
// residual as bad as its drift allows. It does not rely on the b summing to exactly 0. It is collective.
func (s *solver) dualityGap(t *training, measures []pairMeasure) float64 {
	return max(0, s.axis.SumOne(func(_ int, span collective.Span) (gap float64) {
		s.eachVariable(t, span, func(v variable) {
			intercept := measures[v.pair].intercept
			loss := 1 - v.y*v.decision(intercept)
			gap += v.cost*max(0, loss+v.drift) - math.Abs(v.coef)*(loss-v.drift) - v.coef*intercept
		})
		return gap
	}))
}

func (s *solver) certificate(violation, lowerBound float64) *pb.Certificate {
	c := &pb.Certificate{
		Kind: pb.CertificateKind_CERTIFICATE_KIND_STATIONARITY, Value: violation, Absolute: violation,
		Description: "the largest violation of the optimality conditions in any pair of classes, " +
			"as LIBSVM measures it, plus what rounding may hide",
	}
	if s.kernel.definite() {
		c.LowerBound = &lowerBound
	} else {
		c.Description += "; with this kernel it shows a stationary point, not an optimum"
	}
	return c
}
