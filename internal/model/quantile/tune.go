package quantile

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/numeric/kernel"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// These fractions of the largest useful penalties make the first grid. The rank
// rises within a narrow range of its penalty, so those steps start smaller.
var (
	rankFractions  = []float64{0.8, 0.64, 0.5, 0.3, leastFraction}
	groupFractions = []float64{0.8, 0.52, 0.34, 0.23, leastFraction}
)

const (
	// Below leastFraction a fit that passes through most rows could fool the criterion.
	// With tallRows for each term that cannot happen, and the search may go lower.
	leastFraction, leastTallFraction = 0.15, 0.005
	tallRows                         = 5
	// After the first grid the search tries the best point's neighbours, these ratios away.
	wideRatio, fineRatio = 2, 1.15
	// mostPoints ends the search even if the best point is still moving.
	mostPoints = 64
)

// A score is what was found at one point of the grid.
type score struct {
	Criterion  float64 `cbor:"criterion"`
	Gap        float64 `cbor:"gap"`
	Rank       int     `cbor:"rank"`
	Effects    int     `cbor:"effects"`
	Parameters int     `cbor:"parameters"`
	Iterations int     `cbor:"iterations"`
	// Final says that the gap met the tolerance.
	Final bool `cbor:"final"`
}

// largestPenalties returns about the least that leave each part empty: the dual
// norms of the multipliers of a fit by intercepts alone.
func (p *problem) largestPenalties() penalties {
	moments := p.newCoords()
	p.moments(moments, kernel.Mat{}, func(o *observation) {
		for c, at := range p.regressions {
			u := p.y.marginals[c].tied
			if residual := o.y[at.response] - p.y.marginals[c].value; residual != 0 {
				u = psi(residual, at.tau)
			}
			at.spread(u, o.out)
		}
	})
	return penalties{Rank: p.spectralNorm(p.sumKnots(moments)), Group: slices.Max(p.largestGroups(moments))}
}

// grid lists the pairs to try, each next to the one before. It keeps a penalty that is given.
func grid(spec *pb.Quantile, largest penalties) (points []penalties) {
	given := penalties{Rank: spec.GetLambdaRank(), Group: spec.GetLambdaGroup()}
	if !spec.GetLowRank() {
		given.Rank = math.Inf(1)
	}
	candidates := func(open bool, given, largest float64, fractions []float64) []float64 {
		if !open {
			return []float64{given}
		}
		return slices.Compact(floats.ScaleTo(make([]float64, len(fractions)), largest, fractions))
	}
	groups := candidates(spec.LambdaGroup == nil, given.Group, largest.Group, groupFractions)
	for _, rank := range candidates(tunesRank(spec), given.Rank, largest.Rank, rankFractions) {
		for _, group := range groups {
			points = append(points, penalties{Rank: rank, Group: group})
		}
		slices.Reverse(groups)
	}
	return points
}

// refinement lists what to try once every point has a score. It is empty when the search is over.
func (s *penalised) refinement() (points []penalties) {
	ratios, lowest := []float64{fineRatio}, leastFraction
	if s.axis.Len() >= tallRows*s.x.rank() {
		ratios, lowest = []float64{wideRatio, fineRatio}, leastTallFraction
	}
	for _, centre := range s.centres() {
		for _, ratio := range ratios {
			for _, point := range s.neighbours(s.Grid[centre], ratio, lowest) {
				near := func(other penalties) bool { return distance(point, other) < math.Log(ratio)/2 }
				known := slices.Concat(s.Grid, points)
				if len(known) < mostPoints && !slices.ContainsFunc(known, near) {
					points = append(points, point)
				}
			}
			if len(points) > 0 {
				return points
			}
		}
	}
	return nil
}

func (p *problem) fullRank() int { return min(p.y.count, p.x.rank()-1) }

// centres lists the points to search around. Fits of full rank form a plateau,
// which can beat the first grid's points on the sides of a deeper, narrow valley.
// So the best point of lower rank comes before the best of all.
func (s *penalised) centres() []int {
	full, lower := s.fullRank(), -1
	for k, scored := range s.Scores {
		if scored.Rank < full && (lower < 0 || scored.Criterion < s.Scores[lower].Criterion) {
			lower = k
		}
	}
	if lower < 0 || s.Scores[s.best()].Rank < full {
		return []int{s.best()}
	}
	return []int{lower, s.best()}
}

// distance is the larger of the two penalties' differences, in logarithms.
func distance(a, b penalties) float64 {
	apart := func(x, y float64) float64 {
		if x == y {
			return 0 // also for 0 and infinity
		}
		return math.Abs(math.Log(x / y))
	}
	return max(apart(a.Rank, b.Rank), apart(a.Group, b.Group))
}

// neighbours lists a point's eight neighbours, kept above a fraction of the largest penalties.
func (s *penalised) neighbours(centre penalties, ratio, lowest float64) (points []penalties) {
	moved := func(open bool, value, power, largest float64) float64 {
		if !open {
			return value
		}
		return min(max(value*math.Pow(ratio, power), lowest*largest), largest)
	}
	for _, powers := range [][2]float64{{1, 0}, {1, -1}, {0, -1}, {-1, -1}, {-1, 0}, {-1, 1}, {0, 1}, {1, 1}} {
		points = append(points, penalties{
			Rank:  moved(tunesRank(s.spec), centre.Rank, powers[0], s.Largest.Rank),
			Group: moved(s.spec.LambdaGroup == nil, centre.Group, powers[1], s.Largest.Group),
		})
	}
	return points
}
