package lasso

import (
	"math"

	"github.com/blockstep/blockstep/internal/numeric/prox"
)

// A term is one coefficient's part of the problem: l1 |b| + l2 b^2/2 for b from
// lo to hi, and the loss's curvature along it, with its root.
type term struct{ l1, l2, lo, hi, curvature, root float64 }

func (t *term) penalty(b float64) float64 { return t.l1*math.Abs(b) + t.l2*b*b/2 }

// minimum returns the best value of a coefficient that is now b, with the others fixed.
func (t *term) minimum(b, corr float64) float64 {
	if t.curvature == 0 {
		return t.lo
	}
	return prox.Clip(prox.Soft(t.curvature*b+corr, t.l1)/(t.curvature+t.l2), t.lo, t.hi)
}

// free reports whether the penalty is smooth around b.
func (t *term) free(b float64) bool { return b > t.lo && b < t.hi && (b != 0 || t.l1 == 0) }

// piece returns the interval around b on which the penalty is smooth. At a kink or a bound it is b alone.
func (t *term) piece(b float64) (lo, hi float64) {
	switch {
	case !t.free(b):
		return b, b
	case t.l1 > 0 && b > 0 && t.lo < 0:
		return 0, t.hi
	case t.l1 > 0 && b < 0 && t.hi > 0:
		return t.lo, 0
	default:
		return t.lo, t.hi
	}
}

// slope returns how fast the objective falls as a free coefficient grows.
func (t *term) slope(b, corr float64) float64 { return corr - t.l2*b - math.Copysign(t.l1, b) }

// balance returns the correlation nearest to corr at which b is optimal.
func (t *term) balance(b, corr float64) float64 {
	least, most := t.l2*b-t.l1, t.l2*b+t.l1
	if b > 0 {
		least = most
	} else if b < 0 {
		most = least
	}
	switch {
	case corr < least && b > t.lo:
		return least
	case corr > most && b < t.hi:
		return most
	default:
		return corr
	}
}

// held reports whether corr pushes b against a bound.
func (t *term) held(b, corr float64) bool { return corr > 0 && b == t.hi || corr < 0 && b == t.lo }

// gap is the term's share of the duality gap, h(b) + h*(v) - v b, where h is
// the penalty within its bounds. It is infinite if v is not dual feasible.
func (t *term) gap(b, v float64) float64 {
	best := prox.Soft(v, t.l1)
	if best != 0 {
		best /= t.l2 // infinite for the lasso, until a bound stops it
	}
	if best = prox.Clip(best, t.lo, t.hi); math.Abs(best) > largestValue {
		return math.Inf(1)
	}
	return math.Abs(t.penalty(b) - t.penalty(best) - v*(b-best))
}

// An objective is the problem at one penalty, for a list of coefficients. The
// others are zero and have no reason to move.
type objective struct {
	terms     []term
	moments   *moments
	penalised bool
	corr      []float64 // scratch
}

func (p *problem) objective(m *moments, lambda float64, cols []int32) *objective {
	o := &objective{terms: make([]term, len(cols)), moments: m, penalised: lambda > 0, corr: make([]float64, len(cols))}
	l1, l2 := lambda*p.GetL1Ratio(), lambda*(1-p.GetL1Ratio())
	for k, j := range cols {
		c := &m.cols[j]
		lo, hi := p.box.at(int(j))
		if c.curvature == 0 {
			lo = prox.Clip(0, lo, hi)
			hi = lo
		}
		o.terms[k] = term{
			l1: min(l1*c.scale, math.MaxFloat64), l2: min(l2*c.scale*c.scale, math.MaxFloat64),
			lo: lo, hi: hi, curvature: c.curvature, root: math.Sqrt(c.curvature),
		}
	}
	return o
}

// A certificate says how near a fit is to the optimum.
type certificate struct {
	Objective float64 `cbor:"objective"`
	// Absolute is the duality gap or, without a penalty, the largest entry of the
	// projected gradient. Value is the same made relative.
	Absolute float64 `cbor:"absolute"`
	Value    float64 `cbor:"value"`
}

const (
	epsilon = 0x1p-52
	// roundoff, times the sizes that a correlation is computed from, is what float64 cannot resolve of it.
	roundoff = 4 * epsilon
)

func (o *objective) certify(coef, corr []float64, mse float64) certificate {
	c := certificate{Objective: mse / 2}
	for k := range o.terms {
		c.Objective += o.terms[k].penalty(coef[k])
	}
	corr = o.denoise(coef, corr)
	size := c.Objective
	if o.penalised {
		c.Absolute = o.gap(coef, corr, mse)
	} else {
		c.Absolute, size = o.projectedGradient(coef, corr)
	}
	if c.Absolute > 0 {
		c.Value = c.Absolute / max(size, c.Absolute)
	}
	return c
}

// denoise forgives each correlation its rounding error. Without that, no float64
// coefficients could be certified where the penalty is tiny beside the columns.
func (o *objective) denoise(coef, corr []float64) []float64 {
	size := math.Sqrt(o.moments.y.curvature)
	for k := range o.terms {
		size += o.terms[k].root * math.Abs(coef[k])
	}
	for k := range o.terms {
		t := &o.terms[k]
		noise := roundoff * size * t.root
		o.corr[k] = prox.Clip(t.balance(coef[k], corr[k]), corr[k]-noise, corr[k]+noise)
	}
	return o.corr
}

// farBound is a bound too far away to help the dual, and often a user's way to write none.
const farBound = 1e20

// gap returns the smaller duality gap of two dual points, both multiples of the
// residual. One is shrunk until no correlation is above its l1, unless a bound
// holds that coefficient. The other leaves to a ridge term or a bound all that
// they can take. No term of a gap is negative, so none cancels.
func (o *objective) gap(coef, corr []float64, mse float64) float64 {
	shrink, needed := 1.0, 1.0
	for k := range o.terms {
		if t, size := &o.terms[k], math.Abs(corr[k]); size > t.l1 && !t.held(coef[k], corr[k]) {
			feasible := t.l1 / size * (1 - 2*epsilon)
			shrink = min(shrink, feasible)
			if t.l2 == 0 && (corr[k] > 0 && t.hi >= farBound || corr[k] < 0 && t.lo <= -farBound) {
				needed = min(needed, feasible)
			}
		}
	}
	at := func(shrink, limit float64) float64 {
		gap := (1 - shrink) * (1 - shrink) * mse / 2
		for k := 0; k < len(o.terms) && gap < limit; k++ {
			gap += o.terms[k].gap(coef[k], shrink*corr[k])
		}
		return min(gap, limit)
	}
	gap := at(shrink, math.MaxFloat64)
	if needed > shrink {
		gap = at(needed, gap)
	}
	return gap
}

// projectedGradient returns its largest entry, for columns scaled to a mean
// square of 1, and the size to compare that with.
func (o *objective) projectedGradient(coef, corr []float64) (largest, size float64) {
	size = o.moments.steepest
	for k := range o.terms {
		if t := &o.terms[k]; t.curvature > 0 {
			step := prox.Clip(corr[k]/t.curvature, t.lo-coef[k], t.hi-coef[k])
			largest = max(largest, t.root*math.Abs(step))
			// Bounds that exclude zero give a gradient even to a constant response.
			size = max(size, t.root*math.Abs(prox.Clip(0, t.lo, t.hi)))
		}
	}
	return largest, size
}
