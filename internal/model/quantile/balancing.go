package quantile

const (
	// The gap has two sources. The primal residual violates complementary slackness,
	// and a larger delta closes it. The rest comes from the dual residual, which a
	// smaller delta closes. Between these shares, neither holds the other back.
	leastPrimalShare, mostPrimalShare = 0.1, 0.5
	// mostChanges leaves delta fixed in the end, as the proof of convergence needs.
	mostChanges = 16
)

// residualBalancing adapts delta, at one pair of penalties.
type residualBalancing struct {
	// Shares sums the primal share of the gap over the Evaluations since the last decision.
	Shares      float64 `cbor:"shares"`
	Evaluations int     `cbor:"evaluations"`
	Changes     int     `cbor:"changes"`
}

// update takes in an evaluation, and returns the next delta.
func (b *residualBalancing) update(delta float64, e evaluation) float64 {
	gap := e.objective - e.dual.bound
	if b.Changes == mostChanges || gap <= 0 {
		return delta
	}
	b.Shares += min(e.slackness/gap, 1)
	b.Evaluations++
	if b.Evaluations < 3+b.Changes { // the iterates oscillate, so each change waits longer than the last
		return delta
	}
	share := b.Shares / float64(b.Evaluations)
	b.Shares, b.Evaluations = 0, 0
	if share >= leastPrimalShare && share <= mostPrimalShare {
		return delta
	}
	b.Changes++
	if share > mostPrimalShare {
		return 2 * delta
	}
	return delta / 2
}
