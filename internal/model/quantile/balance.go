package quantile

// The gap has two sources. The primal residual leaves loss that the multipliers
// do not match, and a larger delta closes it. The rest comes from the dual
// residual, which a smaller delta closes. Runs were shortest between these shares.
const (
	leastPrimalShare = 0.1
	mostPrimalShare  = 0.5
)

// mostChanges leaves delta fixed in the end, as the proof of convergence needs.
const mostChanges = 16

// A balance adapts delta to the residuals, at one pair of penalties.
type balance struct {
	// Shares sums the primal share of the gap over Reviews since the last decision.
	Shares  float64 `cbor:"shares"`
	Reviews int     `cbor:"reviews"`
	Changes int     `cbor:"changes"`
}

// factor takes in a review, and returns what delta is to be multiplied by.
func (b *balance) factor(r review) float64 {
	gap := r.objective - r.proof.bound
	if b.Changes == mostChanges || gap <= 0 {
		return 1
	}
	b.Shares += min(r.unmatched/gap, 1)
	// The iterates oscillate, so each change waits longer than the last.
	if b.Reviews++; b.Reviews < 3+b.Changes {
		return 1
	}
	share := b.Shares / float64(b.Reviews)
	b.Shares, b.Reviews = 0, 0
	if share >= leastPrimalShare && share <= mostPrimalShare {
		return 1
	}
	if b.Changes++; share > mostPrimalShare {
		return 2
	}
	return 0.5
}
