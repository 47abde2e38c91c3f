package quantile

import (
	"math"

	"github.com/blockstep/blockstep/internal/fault"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// defaultPenalties leaves out exactly the penalties that are to be tuned.
// several says that there are several responses, and predictors for them to share.
func defaultPenalties(q *pb.Quantile, several bool) error {
	if q.LowRank == nil {
		q.LowRank = new(q.LambdaRank != nil || several && !freeGroups(q))
	}
	if q.LambdaGroup == nil && !several && !q.GetLowRank() && !q.GetTune() {
		q.LambdaGroup = new(0.0)
	}
	if tunesRank(q) && freeGroups(q) {
		return fault.Inputf("quantile.low_rank", "with --lambda-group 0 the sparse part fits everything "+
			"and the low-rank part stays empty: add --low-rank=false, or raise --lambda-group")
	}
	open := tunesRank(q) || q.LambdaGroup == nil
	if q.GetTune() && !open {
		return fault.Inputf("quantile.tune", "--tune has nothing to choose when every penalty is given: leave one out")
	}
	q.Tune = open
	return nil
}

func defaultLevels(q *pb.Quantile, n, p, m int) error {
	if len(q.GetTaus()) == 0 && m == 1 {
		q.Taus = []float64{0.5}
	} else if len(q.GetTaus()) == 0 {
		const count, lowest, highest = 15, 0.35, 0.65
		for l := range count {
			tau := lowest + (highest-lowest)*float64(l)/(count-1)
			q.Taus = append(q.Taus, math.Round(tau*1e12)/1e12) // so that 0.5 is 0.5
		}
	}
	b := len(q.GetTaus())
	if q.Basis == nil {
		q.Basis = new(int32(0))
		if usual := int(math.Round(2 * math.Pow(float64(n), 0.2))); m > 1 && p > 0 && usual < b {
			q.Basis = new(int32(usual))
		}
	}
	if int(q.GetBasis()) > b {
		return fault.Inputf("quantile.basis",
			"--basis %d is more than the number of levels, %d: lower it, or give more --taus", q.GetBasis(), b)
	}
	if count := float64(b) * float64(p+1) * float64(m); count > maxCoefficients {
		return fault.Inputf("quantile.taus", "the fit would have %.3g coefficients, and the limit is %.3g: "+
			"give fewer --taus or responses", count, float64(maxCoefficients))
	}
	return nil
}

// isOrdinary reports whether a planned problem splits by level and response.
// Unpenalised groups leave nothing for the low-rank part, whatever its penalty.
func isOrdinary(q *pb.Quantile) bool {
	return freeGroups(q) && (q.GetBasis() == 0 || len(q.GetTaus()) == 1)
}

func tunesRank(q *pb.Quantile) bool { return q.GetLowRank() && q.LambdaRank == nil }

func freeGroups(q *pb.Quantile) bool { return q.LambdaGroup != nil && q.GetLambdaGroup() == 0 }
