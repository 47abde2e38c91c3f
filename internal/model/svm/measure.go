package svm

import (
	"math"

	"github.com/blockstep/blockstep/internal/dist/collective"
)

// A pairMeasure is the state of one pair.
type pairMeasure struct {
	objective, intercept, violation float64
	support, bounded                int
}

// A variable is one row's part in one pair.
type variable struct {
	pair                    int
	y, coef, residual, cost float64
}

// decision returns the row's decision value.
func (v variable) decision(intercept float64) float64 { return v.y - v.residual + intercept }

func (s *solver) variableAt(t *training, row, column int) variable {
	class, at := s.classOf(int32(row)), (row-s.first)*s.width()+column
	index, y := pairOf(s.labels.count(), class, column)
	return variable{pair: index, y: y, coef: t.coef[at], residual: t.residual[at], cost: s.cost(class)}
}

// eachVariable visits the variables of the rows of a block that a training has not held out.
func (s *solver) eachVariable(t *training, span collective.Span, visit func(variable)) {
	for row := span.Lo; row < span.Hi; row++ {
		if !s.folds.HeldOut(t.Fold, row) {
			for column := range s.width() {
				visit(s.variableAt(t, row, column))
			}
		}
	}
}

// measure is collective.
func (s *solver) measure(t *training) []pairMeasure {
	const (
		objective = iota
		support
		free
		freeResidual
		terms
	)
	best, sums := make([]float64, sets*len(s.pairs)), make([]float64, terms*len(s.pairs))
	s.axis.Max(best, func(_ int, span collective.Span, part []float64) {
		s.eachVariable(t, span, func(v variable) {
			scores := part[sets*v.pair:]
			if v.coef < max(0, v.y*v.cost) {
				scores[up] = max(scores[up], v.residual)
			}
			if v.coef > min(0, v.y*v.cost) {
				scores[low] = max(scores[low], -v.residual)
			}
		})
	})
	s.axis.Sum(sums, func(_ int, span collective.Span, part []float64) {
		s.eachVariable(t, span, func(v variable) {
			if v.coef == 0 {
				return
			}
			sum := part[terms*v.pair:]
			sum[objective] -= v.coef * (v.y + v.residual) / 2
			sum[support]++
			if math.Abs(v.coef) < v.cost {
				sum[free]++
				sum[freeResidual] += v.residual
			}
		})
	})

	measures := make([]pairMeasure, len(s.pairs))
	for k := range measures {
		sum, top, bottom := sums[terms*k:], best[sets*k+up], -best[sets*k+low]
		m := pairMeasure{objective: sum[objective], violation: max(0, top-bottom)}
		m.support, m.bounded = int(sum[support]), int(sum[support]-sum[free])
		switch {
		case sum[free] > 0:
			m.intercept = sum[freeResidual] / sum[free]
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

// dualityGap sums the primal objectives at these intercepts minus the duals'. It is collective.
func (s *solver) dualityGap(t *training, measures []pairMeasure) float64 {
	return s.axis.SumOne(func(_ int, span collective.Span) (gap float64) {
		s.eachVariable(t, span, func(v variable) {
			loss := 1 - v.y*v.decision(measures[v.pair].intercept)
			gap += v.cost*max(0, loss) - math.Abs(v.coef)*loss
		})
		return gap
	})
}
