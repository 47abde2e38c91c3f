package lasso

import (
	"math"
	"slices"

	"github.com/blockstep/blockstep/internal/model/validation"
)

// checkGiven checks the penalties and the folds that a request gives, in place of those that the solver would find.
func (s settings) checkGiven() error {
	lambdas := s.GetLambdas()
	for k, lambda := range lambdas {
		if !(lambda >= 0) || math.IsInf(lambda, 1) || k > 0 && lambda >= lambdas[k-1] {
			return s.refuse("lambdas",
				"penalty %d of the path is %g: give finite numbers, 0 or more, each below the last", k+1, lambda)
		}
	}
	switch length := int(s.GetPathLength()); {
	case len(lambdas) == 1:
		return s.refuse("lambdas", "a path needs at least 2 penalties: give one alone as lambda")
	case len(lambdas) > 0 && (s.LambdaMinRatio != nil || length != 0 && length != len(lambdas)):
		return s.refuse("lambdas", "the path is given both by its penalties and by its length or ratio: give one")
	case s.GetGivenFolds() && s.GetCv() == 0:
		return s.refuse("given_folds", "the folds are given without their number: set cv")
	}
	return nil
}

// loadFolds reads them from the last target. It is collective.
func (p *problem) loadFolds() error {
	count := int(p.GetCv())
	p.folds = validation.Folds{Count: count, Of: make([]int, p.rows)}
	weights := make([]float64, count)
	for i, fold := range p.target(len(p.targetRoles())) {
		if fold != math.Trunc(fold) || fold < 0 || fold >= float64(count) {
			return p.refuse("given_folds", "row %s is in fold %g: number the %d folds from 0", p.rowNumber(i), fold, count)
		}
		p.folds.Of[i] = int(fold)
		weights[int(fold)] += p.weights[i]
	}
	if empty := slices.Index(weights, 0); empty >= 0 {
		return p.refuse("given_folds", "fold %d has no row with a positive weight: deal the rows again", empty)
	}
	return nil
}
