package quantile

import (
	"math"
	"slices"

	"github.com/blockstep/blockstep/internal/dist/collective"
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

// A component under faintShare of the largest is charged twice. A lower penalty
// also shrinks the true components less, and at the single price that gain paid
// for a faint, spurious one in about one simulation in four.
const faintShare = 0.05

// A score is what was found at one point of the grid.
type score struct {
	Criterion  float64 `cbor:"criterion"`
	Gap        float64 `cbor:"gap"`
	Rank       int     `cbor:"rank"`
	Effects    int     `cbor:"effects"`
	Iterations int     `cbor:"iterations"`
	// Final says that the gap met the tolerance.
	Final bool `cbor:"final"`
}

// largestPenalties returns about the least that leave each part empty: the dual
// norms of the multipliers of a fit by intercepts alone.
func (p *problem) largestPenalties() (penalties, error) {
	p.axis.Each(func(_ int, s collective.Span) {
		for i := s.Lo; i < s.Hi; i++ {
			y, dual := p.y.row(i), p.dualRow(i)
			for c, at := range p.curves {
				dual[c] = p.y.marginals[c].tied
				if residual := y[at.response] - p.y.marginals[c].value; residual != 0 {
					dual[c] = side(residual, at.tau)
				}
			}
		}
	})
	moments := p.moments()
	clear(p.dual)
	spectral, err := p.spectralNorm(p.sumKnots(moments))
	return penalties{Rank: spectral, Group: slices.Max(p.largestGroups(moments))}, err
}

// grid lists the pairs to try, each next to the one before. It keeps a penalty that is given.
func grid(spec *pb.Quantile, largest penalties) []penalties {
	given := penalties{Rank: spec.GetLambdaRank(), Group: spec.GetLambdaGroup()}
	if !spec.GetLowRank() {
		given.Rank = math.Inf(1)
	}
	candidates := func(open bool, given, largest float64, fractions []float64) (values []float64) {
		if !open {
			return []float64{given}
		}
		for _, fraction := range fractions {
			values = append(values, fraction*largest)
		}
		return slices.Compact(values)
	}
	var points []penalties
	groups := candidates(spec.LambdaGroup == nil, given.Group, largest.Group, groupFractions)
	for _, rank := range candidates(tunesRank(spec), given.Rank, largest.Rank, rankFractions) {
		for _, group := range groups {
			points = append(points, penalties{Rank: rank, Group: group})
		}
		slices.Reverse(groups)
	}
	return points
}

// morePoints lists what to try once every point has a score. It is empty when the search is over.
func (s *penalised) morePoints() []penalties {
	at := &s.search
	ratios, lowest := []float64{fineRatio}, leastFraction
	if s.axis.Len() >= tallRows*s.x.rank() {
		ratios, lowest = []float64{wideRatio, fineRatio}, leastTallFraction
	}
	var points []penalties
	for _, centre := range s.centres() {
		for _, ratio := range ratios {
			for _, point := range s.ring(at.Grid[centre], ratio, lowest) {
				near := func(other penalties) bool { return distance(point, other) < math.Log(ratio)/2 }
				if known := slices.Concat(at.Grid, points); len(known) < mostPoints && !slices.ContainsFunc(known, near) {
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
	at, full, lower := &s.search, s.fullRank(), -1
	for k, scored := range at.Scores {
		if scored.Rank < full && (lower < 0 || scored.Criterion < at.Scores[lower].Criterion) {
			lower = k
		}
	}
	if lower < 0 || at.Scores[at.best()].Rank < full {
		return []int{at.best()}
	}
	return []int{lower, at.best()}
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

// ring lists a point's eight neighbours, kept above a fraction of the largest penalties.
func (s *penalised) ring(centre penalties, ratio, lowest float64) (points []penalties) {
	moved := func(open bool, value, power, largest float64) float64 {
		if !open {
			return value
		}
		return min(max(value*math.Pow(ratio, power), lowest*largest), largest)
	}
	largest := s.search.Largest
	for _, powers := range [][2]float64{{1, 0}, {1, -1}, {0, -1}, {-1, -1}, {-1, 0}, {-1, 1}, {0, 1}, {1, 1}} {
		points = append(points, penalties{
			Rank:  moved(tunesRank(s.spec), centre.Rank, powers[0], largest.Rank),
			Group: moved(s.spec.LambdaGroup == nil, centre.Group, powers[1], largest.Group),
		})
	}
	return points
}

// criterion is the generalised information criterion. Its loss is that of the
// levels from 0.4 to 0.6, or of all levels if none lies there.
func (p *problem) criterion(losses, singular []float64, effects int) float64 {
	central := func(tau float64) bool { return tau >= 0.4 && tau <= 0.6 }
	anyCentral := slices.ContainsFunc(p.spec.GetTaus(), central)
	loss := 0.0
	for c, at := range p.curves {
		if central(at.tau) || !anyCentral {
			loss += p.y.weight[at.response] * losses[c]
		}
	}
	// The floors keep the price of a parameter positive, and the logarithms finite, on tiny problems.
	n, m := float64(p.axis.Len()), p.y.count
	price := math.Log(float64(max(2, p.x.terms()-1))) * math.Log(math.Log(max(3, n))) / (2 * n * float64(m))
	components := len(singular)
	for _, value := range singular {
		if value < faintShare*singular[0] {
			components++
		}
	}
	parameters := components*max(p.x.rank()-1, m) + p.basis.knots*effects
	return math.Log(max(loss, math.SmallestNonzeroFloat64)) + price*float64(parameters)
}

func (s *penalised) describeSearch(details *pb.QuantileDetails) {
	at := &s.search
	stated := func(lambda penalties) (rank, group float64) {
		if !s.spec.GetLowRank() {
			return 0, lambda.Group
		}
		return lambda.Rank, lambda.Group
	}
	details.LambdaRank, details.LambdaGroup = stated(s.lambda())
	details.LambdaRankMax, details.LambdaGroupMax = stated(at.Largest)
	for k, scored := range at.Scores {
		point := &pb.QuantileGridPoint{
			Criterion: scored.Criterion, Rank: int32(scored.Rank), EffectCount: int32(scored.Effects),
			Iterations: int32(scored.Iterations), Gap: scored.Gap, Chosen: k == at.Point,
		}
		point.LambdaRank, point.LambdaGroup = stated(at.Grid[k])
		details.Grid = append(details.Grid, point)
	}
}
