package quantile

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/validation"
	"github.com/blockstep/blockstep/internal/numeric/prox"
)

// A rough fit is enough to tell whether the predictors help.
const folds, foldIterations = 5, 100

// inDoubt reports whether a tuned fit's gain over the marginal quantiles could be chance. Responses
// that move together count as one, and a parameter loses as much on new rows as it gains on these.
func (s *penalised) inDoubt(e evaluation) bool {
	const ample = 2
	n, parameters := float64(s.axis.Len()), float64(s.parameters(e.effects))
	gain := s.logLoss(s.baseline) - s.logLoss(e.losses)
	return 2*parameters > n || gain <= ample*2*chanceGain*parameters/n
}

// crossValidate returns each regression's loss, summed over rows that were held out, at the chosen
// penalties. Each fold starts afresh, so that it knows nothing of those rows. It spoils the incumbent.
func (s *penalised) crossValidate() ([]float64, error) {
	dealt := validation.Stratified(make([]int8, s.axis.Len()), folds, s.env.Request.GetOptions().GetSeed())
	// The noise that the penalties hold back grows with the root of the rows.
	shrink := math.Sqrt(1 - 1.0/folds)
	lambda := penalties{Rank: shrink * s.lambda().Rank, Group: shrink * s.lambda().Group}
	losses := make([]float64, len(s.regressions))
	for fold := range folds {
		p := *s.problem
		p.dual, p.heldOut = s.incumbentDual, func(row int) bool { return dealt.HeldOut(fold, row) }
		clear(p.dual)
		a := newADMM(&p)
		for range foldIterations {
			if err := a.step(lambda); err != nil {
				return nil, err
			}
		}
		floats.Add(losses, p.sum(a.coords, len(losses), func(o *observation) {
			for c := 0; c < len(losses) && p.heldOut(o.row); c++ {
				at := &p.regressions[c]
				o.sums[c] += prox.CheckLoss(o.y[at.response]-at.between(o.fitted), at.tau)
			}
		}))
	}
	return losses, nil
}

// warnUnlessUseful compares a finished search's fit with the marginal quantiles.
func (s *penalised) warnUnlessUseful(out *model.Output, e evaluation) error {
	switch {
	case s.x.rank() == 1 || !s.spec.GetTune() || out.Result.GetStopReason() != model.Converged:
	case s.parameters(e.effects) == 0:
		out.Warn("no predictor gains more than it would by chance, so the fit is no better than the marginal quantiles")
	case s.inDoubt(e):
		losses, err := s.crossValidate()
		if err != nil {
			return err
		}
		out.WarnUnlessBetter(s.weigh(losses), s.weigh(s.baseline), "the marginal quantiles",
			"it needs more rows, or fewer and better predictors")
	}
	return nil
}
