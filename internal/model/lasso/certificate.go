package lasso

import (
	"math"

	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// A certificate says how near a fit is to the optimum.
type certificate struct {
	Objective float64 `cbor:"objective"`
	// Absolute bounds the objective's excess over the optimum. Value is the same made relative.
	Absolute float64 `cbor:"absolute"`
	Value    float64 `cbor:"value"`
	// NoBound is set where they measure the projected gradient instead, which proves nothing.
	NoBound bool `cbor:"no_bound"`
}

const (
	// roundoff, times the sizes that a sum is computed from, is what float64 cannot resolve of it.
	roundoff = 0x1p-50
	// exactFit is the share of the response's variance below which the objective
	// of least squares is too near to rounding error to measure a gap against.
	exactFit = 1e-12
)

// newCertificate makes a gap relative. No objective is negative, so none has a gap above itself.
func (o *objective) newCertificate(objective, gap float64) certificate {
	c := certificate{Objective: objective, Absolute: objective}
	if gap < objective {
		c.Absolute = gap
	}
	if c.Absolute > 0 {
		c.Value = c.Absolute / max(objective, o.moments.negligible)
	}
	return c
}

// certifyScan returns the iterate's certificate, and the same with its correlations
// taken as exact within their rounding. No descent can close the distance between the two.
func (s squared) certifyScan() (proved, forgiving certificate) {
	m, now := s.moments, s.Iterate
	o := s.setObjective(&s.listed, m, s.lambda(), now.Coef.Cols)
	forgiving = o.certify(now.Coef.Values, now.Corr, now.MSE)
	objective, gap := forgiving.Objective, forgiving.Absolute
	if forgiving.NoBound {
		if trivial := o.newCertificate(objective, objective); trivial.Value <= max(s.env.Tol(), finest) {
			return trivial, trivial
		}
		return forgiving, forgiving
	}

	// Correlation j may be off by noise times its column's size. That hides at most
	// sum_j noise size_j |b_j - b*_j|, which a penalty or the loss's convexity limits.
	noise := roundoff * m.y.size()
	for k, j := range now.Coef.Cols {
		noise += roundoff * m.cols[j].size() * math.Abs(now.Coef.Values[k])
	}
	l1, l2 := s.lambda()*s.GetL1Ratio(), s.lambda()*(1-s.GetL1Ratio())
	widened := func(size, convexity float64) float64 {
		return math.Pow(math.Sqrt(gap)+noise*size*math.Sqrt(2/convexity), 2)
	}
	bound := objective
	for _, candidate := range []float64{
		gap + 2*noise*m.widest/l1*objective, widened(m.sizeOverScale, l2), widened(m.sizeOverSpread, m.convexity),
	} {
		if candidate < bound { // not if it is NaN
			bound = candidate
		}
	}
	// The intercept is rounded as it is written, and the residuals have the noise too.
	missed := roundoff / 4 * s.intercept(m, now.Coef)
	return o.newCertificate(objective, bound+missed*missed+noise*(noise+math.Sqrt(now.MSE))), forgiving
}

func (s *solver) publish(c certificate) *pb.Certificate {
	if c.NoBound {
		description := "largest entry of the projected gradient, relative to the gradient at zero"
		if s.loss != nil {
			description = "the share of the objective that Newton steps would still gain"
		}
		return &pb.Certificate{
			Kind: pb.CertificateKind_CERTIFICATE_KIND_STATIONARITY, Value: c.Value, Absolute: c.Absolute,
			Description: description + "; it proves no bound",
		}
	}
	const sumRounding = 0x1p-42 // of the objective itself
	description, saturated := "duality gap, relative to the objective", s.moments.saturated
	if s.loss == nil && s.lambda() == 0 {
		description += " or, if more, to 1e-12 of the response's own"
	} else if saturated != 0 {
		description += " less that of a perfect fit"
	}
	bound := max(0, c.Objective*(1-sumRounding)-c.Absolute) + (saturated - sumRounding*math.Abs(saturated))
	return &pb.Certificate{
		Kind: pb.CertificateKind_CERTIFICATE_KIND_DUALITY_GAP, Value: c.Value, Absolute: c.Absolute,
		Description: description, LowerBound: &bound,
	}
}
