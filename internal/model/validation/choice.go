package validation

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// A Score is a candidate's mean loss on held-out data.
type Score struct {
	Mean          float64 `cbor:"mean"`
	StandardError float64 `cbor:"standard_error"`
}

// OverFolds averages the losses of two or more folds, each counted by its weight.
func OverFolds(losses, weights []float64) (s Score) {
	total, deviation := floats.Sum(weights), 0.0
	for fold, loss := range losses {
		s.Mean += weights[fold] / total * loss
	}
	for fold, loss := range losses {
		deviation = math.Hypot(deviation, math.Sqrt(weights[fold]/total)*(loss-s.Mean))
	}
	s.StandardError = deviation / math.Sqrt(float64(len(losses)-1))
	return s
}

// Choose returns the candidate of least loss, and the first that is within one
// standard error of it. Candidates come simplest first.
func Choose(scores []Score) (best, simplest int) {
	for k, s := range scores {
		if s.Mean < scores[best].Mean {
			best = k
		}
	}
	limit := scores[best].Mean + scores[best].StandardError
	return best, slices.IndexFunc(scores, func(s Score) bool { return !(s.Mean > limit) })
}
