package quantile

import (
	"slices"

	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// knotMargin is how far the outer knots lie beyond the outer levels.
const knotMargin = 0.02

// A basis is Phi: the weights that turn coefficients at the knots into
// coefficients at the levels. Each level's weights add up to 1.
type basis struct {
	levels []level
	knots  int
}

// A level lies between two knots, which may be the same.
type level struct {
	tau          float64
	lower, upper int
	// share is the upper knot's weight.
	share float64
}

// newBasis places hat functions on equally spaced knots. A count of 0 gives each level its own.
func newBasis(taus []float64, count int) basis {
	b := basis{levels: make([]level, len(taus)), knots: count}
	if count == 0 {
		b.knots = len(taus)
	}
	first, last := slices.Min(taus)-knotMargin, slices.Max(taus)+knotMargin
	for l, tau := range taus {
		switch count {
		case 0:
			b.levels[l] = level{tau: tau, lower: l, upper: l}
		case 1:
			b.levels[l] = level{tau: tau}
		default:
			place := (tau - first) / (last - first) * float64(count-1)
			b.levels[l] = level{tau: tau, lower: int(place), upper: int(place) + 1, share: place - float64(int(place))}
		}
	}
	return b
}

// matrix returns Phi, with a row for each level.
func (b basis) matrix() kernel.Mat {
	phi := kernel.NewMat(len(b.levels), b.knots)
	for l, at := range b.levels {
		phi.Row(l)[at.lower] += 1 - at.share
		phi.Row(l)[at.upper] += at.share
	}
	return phi
}

// A curve is one response at one level. Its knots are given as rows of the small matrices.
type curve struct {
	level
	response int
}

// curves lists every (level, response) pair, levels first.
func (b basis) curves(responses int) []curve {
	var curves []curve
	for _, at := range b.levels {
		for g := range responses {
			curves = append(curves, curve{level{at.tau, at.lower*responses + g, at.upper*responses + g, at.share}, g})
		}
	}
	return curves
}

// between interpolates values at the knots.
func (l *level) between(knots []float64) float64 {
	lower := knots[l.lower]
	return lower + l.share*(knots[l.upper]-lower)
}

// spread is the adjoint of between: it adds value to the knots.
func (l *level) spread(value float64, knots []float64) {
	upper := l.share * value
	knots[l.lower] += value - upper
	knots[l.upper] += upper
}
