package complete

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/model/lowrank"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

const (
	// leastProbes cost the same as one.
	leastProbes = kernel.Lanes
	// The rank grows by at most mostProbes at a time.
	mostProbes = 32
)

// A certificate bounds how far a matrix is from the optimum.
type certificate struct {
	Objective  float64 `cbor:"objective"`
	LowerBound float64 `cbor:"lower_bound"`
	// Gap is relative to the objective, RelativeError is |b - A(X)| / |b|, and Value is what the tolerance bounds.
	Gap           float64 `cbor:"gap"`
	RelativeError float64 `cbor:"relative_error"`
	Value         float64 `cbor:"value"`
	// DualNorm is the largest singular value of A*(y). Unless Accurate is set, it may be a little low.
	DualNorm float64 `cbor:"dual_norm"`
	Accurate bool    `cbor:"accurate"`
	Rank     int     `cbor:"rank"`
	// Violations counts the directions outside X that violate the dual constraint. The objective falls along them.
	Violations int `cbor:"violations"`
}

// rankBinds reports whether a higher rank limit would lower the objective.
func (c certificate) rankBinds(maxRank int) bool { return c.Rank == maxRank && c.Violations > 0 }

// certify measures the balanced x. Any y with |A*(y)|_2 <= mu bounds the
// penalised optimum from below by b'y - |y|^2/2, and any with
// |A*(y)|_2 <= 1 bounds the exact one by b'y.
func (s *solver) certify(accurate bool) certificate {
	squares := s.squaredResidual()
	now := s.evaluate(s.x.NuclearNorm(), squares, 0)
	c := certificate{Objective: now.objective, RelativeError: now.relativeError, Rank: s.x.Rank(), Accurate: accurate}
	y, level := s.method.dual()
	if s.MuMax > 0 {
		c.DualNorm, c.Violations = s.dualNorm(y, level, accurate)
	}
	switch {
	case s.MuMax == 0: // X = 0 is the solution, or nothing fits the observations at all.
		c.LowerBound = c.Objective
	case c.DualNorm == 0:
	case s.exact:
		c.LowerBound = s.data.dotValues(y) / c.DualNorm
	default:
		scale := min(1, s.Mu/c.DualNorm)
		c.LowerBound = scale*s.data.dotValues(y) - scale*scale*squares/2
	}
	if c.Objective > 0 {
		c.Gap = (c.Objective - c.LowerBound) / c.Objective
	}
	c.Value = max(c.Gap, 0)
	if s.exact {
		c.Value = max(c.RelativeError, c.Gap*c.Gap)
	}
	return c
}

// dualNorm returns |A*(y)|_2, and how many singular values outside x lie above the level.
func (s *solver) dualNorm(y vector, level float64, accurate bool) (norm float64, violations int) {
	search := lowrank.Search{Level: level, Within: max(s.tolerance(), 1e-12), Probes: leastProbes, Accurate: accurate}
	if s.exact {
		search.Within = math.Sqrt(search.Within)
	}
	if last := s.spectrum.Outside; s.growsRank() && len(last) > 0 && last[len(last)-1] > level {
		// All the last probes were of use, so there may be many more.
		search.Probes = max(kernel.Pad(min(2*len(last), mostProbes, s.maxRank-s.x.Rank())), leastProbes)
	}
	norm = s.spectrum.Largest(s.data.adjoint(y), s.x, search)
	return norm, floats.Count(func(value float64) bool { return value > level*(1+search.Within) }, s.spectrum.Outside)
}

// growsRank reports whether the method adds probes to its matrix. The others use only the first.
func (s *solver) growsRank() bool { return s.env.Method() == methodRBR || s.env.Method() == methodSDP }
