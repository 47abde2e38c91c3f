package glm

import (
	"math"

	"github.com/blockstep/blockstep/internal/numeric/prox"
)

// A Penalty is the elastic net on one coefficient: L1 |b| + L2 b^2/2, for b from Lo to Hi.
type Penalty struct{ L1, L2, Lo, Hi float64 }

// Value takes a b within the bounds.
func (p *Penalty) Value(b float64) float64 { return p.L1*math.Abs(b) + p.L2*b*b/2 }

// Change is Value(to) - Value(from), with the digits that the subtraction would lose.
func (p *Penalty) Change(from, to float64) float64 {
	return p.L1*(math.Abs(to)-math.Abs(from)) + p.L2*(to-from)*(to+from)/2
}

// Prox returns the b that minimises curvature b^2/2 - z b + Value(b).
func (p *Penalty) Prox(z, curvature float64) float64 {
	// The soft threshold has no branch on the sign, which a sweep would mispredict half the time.
	shrunk := 0.0
	if excess := math.Abs(z) - p.L1; !(excess <= 0) {
		shrunk = math.Copysign(excess, z) / (curvature + p.L2) // may be infinite, until a bound stops it
	}
	return prox.Clip(shrunk, p.Lo, p.Hi)
}

// Free reports whether the penalty is smooth around b.
func (p *Penalty) Free(b float64) bool { return b > p.Lo && b < p.Hi && (b != 0 || p.L1 == 0) }

// Piece returns the interval around b on which the penalty is smooth. At a kink or a bound it is b alone.
func (p *Penalty) Piece(b float64) (lo, hi float64) {
	switch {
	case !p.Free(b):
		return b, b
	case p.L1 > 0 && b > 0 && p.Lo < 0:
		return 0, p.Hi
	case p.L1 > 0 && b < 0 && p.Hi > 0:
		return p.Lo, 0
	default:
		return p.Lo, p.Hi
	}
}

// Subgradient returns the one at b that is nearest to corr. b is optimal if that is corr itself.
func (p *Penalty) Subgradient(b, corr float64) float64 {
	least, most := p.L2*b-p.L1, p.L2*b+p.L1
	if b > 0 {
		least = most
	} else if b < 0 {
		most = least
	}
	switch {
	case corr < least && b > p.Lo:
		return least
	case corr > most && b < p.Hi:
		return most
	default:
		return corr
	}
}

// Violation is b's distance from optimality, with the sign of the move that it asks for.
func (p *Penalty) Violation(b, corr float64) float64 { return corr - p.Subgradient(b, corr) }

// Blocked reports whether corr pushes b against a bound.
func (p *Penalty) Blocked(b, corr float64) bool {
	return corr > 0 && b == p.Hi || corr < 0 && b == p.Lo
}

// ConjugateGap is h(b) + h*(v) - v b for the penalty h. It is infinite if v is not dual feasible.
func (p *Penalty) ConjugateGap(b, v float64) float64 {
	const largest = 1e100 // its square is finite
	best := p.Prox(v, 0)
	if math.Abs(best) > largest {
		return math.Inf(1)
	}
	return math.Abs(p.Value(b) - p.Value(best) - v*(b-best))
}
