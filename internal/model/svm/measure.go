package svm

import (
	"math"

	"github.com/blockstep/blockstep/internal/dist/collective"
)

// A pairMeasure is the state of one pair.
type pairMeasure struct {
	// The intercept is that of the rows as the solver's encoder gives them. The violation includes the drift.
	objective, intercept, violation float64
	// length is the sum of |b_j| r(x_j): the path length of one step from 0.
	length           float64
	support, bounded int
}

// A variable is one row's part in one pair.
type variable struct {
	pair                    int
	y, coef, residual, cost float64
	magnitude, drift        float64
}

// decision returns the row's decision value.
func (v variable) decision(intercept float64) float64 { return v.y - v.residual + intercept }

func (s *solver) variableAt(t *training, row, column int) variable {
	class, at := s.classOf(int32(row)), (row-s.first)*s.width()+column
	index, y := pairOf(s.labels.count(), class, column)
	return variable{
		pair: index, y: y, coef: t.coef[at], residual: t.residual[at], cost: s.cost(class),
		magnitude: s.magnitudes[row-s.first], drift: s.drift(t, row-s.first),
	}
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
		length
		support
		free
		freeResidual
		terms
	)
	// A pair has the highest scores in Up and Low, and then the same with their drift.
	best, sums := make([]float64, 2*sets*len(s.pairs)), make([]float64, terms*len(s.pairs))
	s.axis.Max(best, func(_ int, span collective.Span, part []float64) {
		s.eachVariable(t, span, func(v variable) {
			scores := part[2*sets*v.pair:]
			offer := func(set int, score float64) {
				scores[set], scores[sets+set] = max(scores[set], score), max(scores[sets+set], score+v.drift)
			}
			if v.coef < max(0, v.y*v.cost) {
				offer(up, v.residual)
			}
			if v.coef > min(0, v.y*v.cost) {
				offer(low, -v.residual)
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
			sum[length] += math.Abs(v.coef) * v.magnitude
			sum[support]++
			if math.Abs(v.coef) < v.cost {
				sum[free]++
				sum[freeResidual] += v.residual
			}
		})
	})

	measures := make([]pairMeasure, len(s.pairs))
	for k := range measures {
		sum, scores := sums[terms*k:], best[2*sets*k:]
		top, bottom := scores[up], -scores[low]
		m := pairMeasure{objective: sum[objective], length: sum[length]}
		m.violation = max(0, scores[sets+up]+scores[sets+low])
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
