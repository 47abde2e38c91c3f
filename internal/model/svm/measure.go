package svm

import (
	"math"

	"github.com/blockstep/blockstep/internal/dist/collective"
)

// A pairMeasure is where one pair stands.
type pairMeasure struct {
	objective, intercept, violation float64
	support, bounded                int
}

// A variable is one row's part in one pair.
type variable struct {
	pair                 int
	y, coef, slope, cost float64
}

// margin returns y times the row's decision value.
func (v variable) margin(intercept float64) float64 { return v.y * (v.y - v.slope + intercept) }

// eachVariable visits the variables of the rows of a block that a training has not left out.
func (s *solver) eachVariable(t *training, span collective.Span, visit func(variable)) {
	for row := span.Lo; row < span.Hi; row++ {
		if s.leftOut(t, row) {
			continue
		}
		for column := range s.width() {
			v, _ := s.variableAt(t, row, column)
			visit(v)
		}
	}
}

func (s *solver) variableAt(t *training, row, column int) (v variable, rival int) {
	class, at := int(s.labels.classOf[row]), (row-s.first)*s.width()+column
	index, y, rival := duel(s.labels.count(), class, column)
	return variable{pair: index, y: y, coef: t.coef[at], slope: t.slope[at], cost: s.cost(class)}, rival
}

// measure is collective.
func (s *solver) measure(t *training) []pairMeasure {
	const (
		objective = iota
		support
		free
		freeSlope
		terms
	)
	best, sums := make([]float64, directions*len(s.pairs)), make([]float64, terms*len(s.pairs))
	s.axis.Max(best, func(_ int, span collective.Span, part []float64) {
		s.eachVariable(t, span, func(v variable) {
			scores := part[directions*v.pair:]
			if v.coef < max(0, v.y*v.cost) {
				scores[rise] = max(scores[rise], v.slope)
			}
			if v.coef > min(0, v.y*v.cost) {
				scores[fall] = max(scores[fall], -v.slope)
			}
		})
	})
	s.axis.Sum(sums, func(_ int, span collective.Span, part []float64) {
		s.eachVariable(t, span, func(v variable) {
			if v.coef == 0 {
				return
			}
			sum := part[terms*v.pair:]
			sum[objective] -= v.coef * (v.y + v.slope) / 2
			sum[support]++
			if math.Abs(v.coef) < v.cost {
				sum[free]++
				sum[freeSlope] += v.slope
			}
		})
	})

	measures := make([]pairMeasure, len(s.pairs))
	for k := range measures {
		sum, top, bottom := sums[terms*k:], best[directions*k+rise], -best[directions*k+fall]
		m := pairMeasure{objective: sum[objective], violation: max(0, top-bottom), support: int(sum[support]), bounded: int(sum[support] - sum[free])}
		switch {
		case sum[free] > 0:
			m.intercept = sum[freeSlope] / sum[free]
		// A fold can take away all of a class. The other then wins every vote.
		case math.IsInf(top, 0):
			m.intercept = -1
		case math.IsInf(bottom, 0):
			m.intercept = 1
		default:
			m.intercept = (top + bottom) / 2
		}
		measures[k] = m
	}
	return measures
}

// dualityGap returns the primal objective at these intercepts minus the dual's, summed over the pairs. It is collective.
func (s *solver) dualityGap(t *training, measures []pairMeasure) float64 {
	return s.axis.SumOne(func(_ int, span collective.Span) (gap float64) {
		s.eachVariable(t, span, func(v variable) {
			loss := 1 - v.margin(measures[v.pair].intercept)
			gap += v.cost*max(0, loss) - math.Abs(v.coef)*loss
		})
		return gap
	})
}
