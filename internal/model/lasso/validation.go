package lasso

import (
	"math"
	"slices"

	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// A crossValidation sums up the folds that are complete.
type crossValidation struct {
	folds int
	// mean is the held-out error at each penalty, with folds counted by their weight.
	mean, standardError []float64
	best, oneSE         int
}

// validate returns nil until two folds are complete.
func (s *solver) validate() *crossValidation {
	errors := s.at.Errors
	if last := len(errors) - 1; last >= 0 && len(errors[last]) < len(s.at.Lambdas) {
		errors = errors[:last]
	}
	if len(errors) < 2 {
		return nil
	}
	weights, total := make([]float64, len(errors)), 0.0
	for i, fold := range s.fold {
		if fold < len(errors) {
			weights[fold] += s.weights[i]
			total += s.weights[i]
		}
	}
	v := &crossValidation{folds: len(errors)}
	for k := range s.at.Lambdas {
		var mean, deviation float64
		for fold, weight := range weights {
			mean += weight / total * errors[fold][k]
		}
		for fold, weight := range weights {
			deviation = math.Hypot(deviation, math.Sqrt(weight/total)*(errors[fold][k]-mean))
		}
		v.mean, v.standardError = append(v.mean, mean), append(v.standardError, deviation/math.Sqrt(float64(v.folds-1)))
		if mean < v.mean[v.best] {
			v.best = k
		}
	}
	limit := v.mean[v.best] + v.standardError[v.best]
	v.oneSE = slices.IndexFunc(v.mean, func(mean float64) bool { return !(mean > limit) })
	return v
}

func (v *crossValidation) choice(rule pb.LassoChoice) int {
	if rule == pb.LassoChoice_LASSO_CHOICE_ONE_SE {
		return v.oneSE
	}
	return v.best
}
