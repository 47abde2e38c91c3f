package quantile

import (
	"cmp"
	"math"
	"slices"
	"sort"

	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/model"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

const (
	// sampleRows is about how many rows serve for the responses' own quantiles, which only start and scale a fit.
	sampleRows = 1 << 15
	// unevenSpreads is the ratio beyond which one response would drown another in the objective.
	unevenSpreads = 10
	// outlierDistance, in typical distances from the median, is the most that one value adds to a spread.
	outlierDistance = 100
)

// responses holds Y, each column as (y - median) / unit.
type responses struct {
	values []float64 // this worker's rows, from first on
	first  int
	count  int

	// spread is the mean distance from the median.
	median, spread, unit []float64
	// weight turns a column's loss into its part of the objective: its unit, or 1 if scaled.
	weight []float64
	// scaled says that the objective itself divides each response by its unit.
	scaled bool
	// marginals holds each regression's quantile, without predictors.
	marginals []marginal
}

// A marginal is a response's quantile, and the multiplier that balances the rows tied with it.
type marginal struct{ value, tied float64 }

func (y *responses) row(i int) []float64 { return y.values[(i-y.first)*y.count:][:y.count] }

// newResponses is collective, and changes the targets of env in place.
func newResponses(env *model.Env, regressions []regression) *responses {
	axis, spec := env.Rows.Axis, env.Request.GetQuantile()
	m := len(responsesOf(spec, env.Dataset))
	lo, _ := axis.Own()
	y := &responses{values: env.Targets.Block.Dense().Values, first: lo, count: m, spread: make([]float64, m)}
	y.marginals = make([]marginal, len(regressions))
	sample := collective.Collect(axis, func(_ int, s collective.Span) (rows []float64) {
		stride := max(1, axis.Len()/sampleRows)
		for i := (s.Lo + stride - 1) / stride * stride; i < s.Hi; i += stride {
			rows = append(rows, y.row(i)...)
		}
		return rows
	})
	column, typical := make([]float64, len(sample)/m), make([]float64, m)
	for g := range m {
		for i := range column {
			column[i] = sample[i*m+g]
		}
		slices.Sort(column)
		y.median = append(y.median, 0)
		if hasIntercept(spec) {
			y.median[g] = marginalOf(column, 0.5).value
			for c := g; c < len(regressions); c += m {
				y.marginals[c] = marginalOf(column, regressions[c].tau)
			}
		}
		typical[g] = typicalDistance(column, y.median[g])
	}
	axis.Sum(y.spread, func(_ int, s collective.Span, part []float64) {
		for i := s.Lo; i < s.Hi; i++ {
			row := y.row(i)
			for g := range row {
				row[g] -= y.median[g]
				part[g] += min(math.Abs(row[g]), cmp.Or(outlierDistance*typical[g], math.Inf(1))) / float64(axis.Len())
			}
		}
	})
	y.chooseUnits(spec, typical)
	for at := range y.values {
		y.values[at] /= y.unit[at%m]
	}
	for c, at := range regressions {
		y.marginals[c].value = (y.marginals[c].value - y.median[at.response]) / y.unit[at.response]
	}
	return y
}

// chooseUnits gives each response a size of about 1 where that leaves the minimiser as it is, or is asked for.
func (y *responses) chooseUnits(spec *pb.Quantile, typical []float64) {
	mean, uneven, largest := 0.0, false, slices.Max(y.spread)
	for _, spread := range y.spread {
		mean += spread / float64(y.count)
		uneven = uneven || spread > 0 && largest > unevenSpreads*spread
	}
	y.scaled = !isOrdinary(spec) && (spec.GetScaleResponses() || spec.ScaleResponses == nil && uneven)
	for g, spread := range y.spread {
		unit, weight := cmp.Or(mean, 1), cmp.Or(mean, 1)
		if isOrdinary(spec) {
			// One outlier must not cost the vertex its digits.
			unit = cmp.Or(typical[g], spread, 1)
			weight = unit
		} else if y.scaled {
			unit, weight = cmp.Or(spread, 1), 1
		}
		y.unit, y.weight = append(y.unit, unit), append(y.weight, weight)
	}
}

func marginalOf(sorted []float64, tau float64) marginal {
	n := len(sorted)
	value := sorted[max(0, int(math.Ceil(tau*float64(n)))-1)]
	below := sort.SearchFloat64s(sorted, value)
	above := n - sort.Search(n, func(i int) bool { return sorted[i] > value })
	return marginal{value: value, tied: -(tau*float64(above) + (tau-1)*float64(below)) / float64(n-below-above)}
}

// typicalDistance is the median distance from centre of the values that differ from it. It overwrites them.
func typicalDistance(values []float64, centre float64) float64 {
	distances := values[:0]
	for _, value := range values {
		if value != centre {
			distances = append(distances, math.Abs(value-centre))
		}
	}
	if len(distances) == 0 {
		return 0
	}
	slices.Sort(distances)
	return distances[(len(distances)-1)/2]
}
