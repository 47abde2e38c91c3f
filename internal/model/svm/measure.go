package svm

import (
	"math"

	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/model/svm/hinge"
)

// A pairMeasure is the state of one pair.
type pairMeasure struct {
	// The intercept is that of the rows as the solver's encoder gives them. The violation includes the drift.
	objective, intercept, violation float64
	// length is the sum of |b_j| r(x_j): the path length of one step from 0.
	length           float64
	support, bounded int
}

// A variable is one row's part in one pair. at is its place in a training's arrays.
type variable struct {
	pair, at                        int
	y, coef, residual, lower, upper float64
	magnitude, drift                float64
}

// decision returns the row's decision value.
func (v *variable) decision(intercept float64) float64 { return v.y - v.residual + intercept }

// load makes v a variable of this worker's row i.
func (s *solver) load(v *variable, t *training, i, column int) {
	v.at, v.magnitude = i*s.width()+column, s.magnitudes[i]
	v.pair, v.y = s.target(i, column)
	v.lower, v.upper = s.bounds(s.pairs[v.pair], int32(s.first+i))
	v.coef, v.residual, v.drift = t.coef[v.at], t.residual[v.at], t.drift(v.y, v.magnitude)
}

// everyPair is the window that leaves nothing out.
func (s *solver) everyPair() window { return window{hi: s.width(), end: len(s.pairs)} }

// eachVariable visits a window's variables in the rows of a block that have weight, and are not held out.
func (s *solver) eachVariable(t *training, w window, span collective.Span, visit func(*variable)) {
	var v variable
	for row := span.Lo; row < span.Hi; row++ {
		class, end := s.classOf(int32(row)), w.hi
		if class < w.lo || s.folds.HeldOut(t.Fold, row) || s.labels.rowWeight(row) == 0 {
			continue
		}
		if class < w.hi {
			end = s.width()
		}
		for column := w.lo; column < end; column++ {
			s.load(&v, t, row-s.first, column)
			visit(&v)
		}
	}
}

// measure is collective.
func (s *solver) measure(t *training) []pairMeasure {
	measures := make([]pairMeasure, len(s.pairs))
	for _, w := range windows(s.labels.Count()) {
		s.measureWindow(t, w, measures[w.first:w.end])
	}
	for index, p := range t.Planes {
		m := &measures[index]
		m.objective += p.Excess
		if p.Mismatch > 0 {
			m.violation += s.unit * p.Mismatch * p.Mismatch / (p.Mismatch*p.Mismatch + 2*math.Abs(m.objective))
		}
	}
	return measures
}

func (s *solver) measureWindow(t *training, w window, measures []pairMeasure) {
	const (
		objective = iota
		length
		support
		free
		freeResidual
		terms
	)
	// A pair has the highest scores in Up and Low, and then the same with their drift.
	best, sums := make([]float64, 2*sets*w.size()), make([]float64, terms*w.size())
	s.axis.Max(best, func(_ int, span collective.Span, part []float64) {
		s.eachVariable(t, w, span, func(v *variable) {
			scores := part[2*sets*(v.pair-w.first):]
			offer := func(set int, score float64) {
				scores[set], scores[sets+set] = max(scores[set], score), max(scores[sets+set], score+v.drift)
			}
			if v.coef < v.upper {
				offer(up, hinge.Rising(v.coef, v.residual, s.epsilon))
			}
			if v.coef > v.lower {
				offer(low, -hinge.Falling(v.coef, v.residual, s.epsilon))
			}
		})
	})
	s.axis.Sum(sums, func(_ int, span collective.Span, part []float64) {
		s.eachVariable(t, w, span, func(v *variable) {
			if v.coef == 0 {
				return
			}
			sum := part[terms*(v.pair-w.first):]
			sum[objective] -= v.coef*(v.y+v.residual)/2 - s.epsilon*math.Abs(v.coef)
			sum[length] += math.Abs(v.coef) * v.magnitude
			sum[support]++
			if v.lower < v.coef && v.coef < v.upper {
				sum[free]++
				sum[freeResidual] += hinge.Rising(v.coef, v.residual, s.epsilon)
			}
		})
	})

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
}
