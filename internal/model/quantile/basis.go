package quantile

import (
	"cmp"
	"math"
	"slices"

	"github.com/blockstep/blockstep/internal/numeric/dense"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

const (
	// knotMargin is how far the outer knots lie beyond the outer levels.
	knotMargin = 0.02
	// negligible, times the largest eigenvalue, is the least that rounding in a Gram matrix cannot explain.
	negligible = 1e-13
)

// A basis is Phi: the weights that turn coefficients at the knots into
// coefficients at the levels. Each level's weights add up to 1.
type basis struct {
	levels []level
	knots  int
	// gram is Phi'Phi = O diag(eigenvalues) O'.
	phi, gram, o, oT kernel.Mat
	eigenvalues      []float64
}

// A level lies between two knots, which may be the same.
type level struct {
	tau          float64
	lower, upper int
	// share is the upper knot's weight.
	share float64
}

// newBasis places hat functions on equally spaced knots. A count of 0 gives each level its own.
func newBasis(k kernel.Level, taus []float64, count int) basis {
	b := basis{knots: cmp.Or(count, len(taus))}
	b.phi = kernel.NewMat(len(taus), b.knots)
	first, last := slices.Min(taus)-knotMargin, slices.Max(taus)+knotMargin
	for l, tau := range taus {
		at := level{tau: tau, lower: l, upper: l}
		if count > 0 {
			whole, share := math.Modf((tau - first) / (last - first) * float64(count-1))
			at.lower, at.upper, at.share = int(whole), min(int(whole)+1, count-1), share
		}
		at.spread(1, b.phi.Row(l))
		b.levels = append(b.levels, at)
	}
	b.gram = dense.Product(k, dense.Transposed(b.phi), b.phi)
	b.eigenvalues, b.o = dense.Eigen(b.gram)
	for k, value := range b.eigenvalues {
		if value <= negligible*b.eigenvalues[0] {
			b.eigenvalues[k] = 0 // some knots have no level near them
		}
	}
	b.oT = dense.Transposed(b.o)
	return b
}

// A regression is one response at one level. Its knots are given as rows of the small matrices.
type regression struct {
	level
	index, response int
}

// regressions lists every (level, response) pair, levels first.
func (b basis) regressions(responses int) (all []regression) {
	for _, at := range b.levels {
		for g := range responses {
			rows := level{at.tau, at.lower*responses + g, at.upper*responses + g, at.share}
			all = append(all, regression{rows, len(all), g})
		}
	}
	return all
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
