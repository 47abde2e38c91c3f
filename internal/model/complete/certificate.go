package complete

import (
	"math"

	"github.com/blockstep/blockstep/internal/model/lowrank"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

const (
	// leastProbes cost the same as one.
	leastProbes = kernel.Lanes
	// The rank grows by at most mostProbes at a time.
	mostProbes = 32
)

// A verdict is the certificate of a matrix, with what it rests on.
type verdict struct {
	Objective  float64 `cbor:"objective"`
	LowerBound float64 `cbor:"lower_bound"`
	// Gap is relative to the objective, Misfit is |b - A(X)| / |b|, and Value is what the tolerance bounds.
	Gap    float64 `cbor:"gap"`
	Misfit float64 `cbor:"misfit"`
	Value  float64 `cbor:"value"`
	// DualNorm is the largest singular value of A*(y).
	DualNorm float64 `cbor:"dual_norm"`
	Rank     int     `cbor:"rank"`
	// Lacking counts the directions outside X along which the objective falls.
	Lacking int `cbor:"lacking"`
	// Careful is set unless DualNorm is a quick estimate, which may be a little low.
	Careful bool `cbor:"careful"`
}

// certify measures x, the method's solution. Any y with |A*(y)|_2 <= mu bounds
// the penalised optimum from below by b'y - |y|^2/2, and any with
// |A*(y)|_2 <= 1 bounds the exact one by b'y.
func (s *solver) certify(x *lowrank.LowRank, careful bool) verdict {
	squares := s.data.dot(s.residual, s.residual)
	o := s.score(x.NuclearNorm(), squares)
	v := verdict{Objective: o.objective, Misfit: o.misfit, Rank: x.Rank(), Careful: careful}
	if s.Top == 0 { // X = 0 is the solution, or nothing fits the observations at all.
		if v.LowerBound = v.Objective; s.exact {
			v.Value = v.Misfit
		}
		return v
	}
	y, level := s.method.dual()
	within := max(s.tolerance(), 1e-12)
	if s.exact {
		within = math.Sqrt(within)
	}
	v.DualNorm = s.spectrum.Largest(s.data.adjoint(y), x, lowrank.Search{Level: level, Within: within, Probes: s.probes(x, level), Careful: careful})
	for _, value := range s.spectrum.Outside {
		if value > level*(1+within) {
			v.Lacking++
		}
	}
	switch correlation := s.data.dotValues(y); {
	case v.DualNorm == 0:
	case s.exact:
		v.LowerBound = correlation / v.DualNorm
	default:
		scale := min(1, s.Mu/v.DualNorm)
		v.LowerBound = scale*correlation - scale*scale*squares/2
	}
	if v.Objective > 0 {
		v.Gap = (v.Objective - v.LowerBound) / v.Objective
	}
	if v.Value = max(v.Gap, 0); s.exact {
		v.Value = max(v.Misfit, v.Gap*v.Gap)
	}
	return v
}

// probes returns how many directions to seek outside x.
func (s *solver) probes(x *lowrank.LowRank, level float64) int {
	last := s.spectrum.Outside
	if !s.grows() || len(last) == 0 || last[len(last)-1] <= level {
		return leastProbes
	}
	// All the last probes were of use, so there may be many more.
	return max(kernel.Pad(min(2*len(last), mostProbes, s.maxRank-x.Rank())), leastProbes)
}

func (s *solver) firstProbes() int {
	if !s.grows() {
		return leastProbes
	}
	return min(kernel.Pad(s.maxRank), mostProbes)
}

// grows reports whether the method adds probes to its matrix. The others use only the first.
func (s *solver) grows() bool { return s.env.Method() == methodRBR || s.env.Method() == methodSDP }
