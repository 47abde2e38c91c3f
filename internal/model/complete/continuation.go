package complete

const (
	// Continuation divides mu by stageRatio at each stage.
	stageRatio = 4
	// A stage of a thresholding method ends after stageSteps at the latest.
	stageSteps = 500
	// Below leastMuShare of the first mu, a threshold is lost in rounding.
	leastMuShare = 1e-14
)

// A continuation leads mu down to the goal in stages. For the exact problem it
// goes on until the residual meets the tolerance.
type continuation struct {
	Mu    float64 `cbor:"mu"`
	Steps int     `cbor:"steps"` // in this stage
}

func (c *continuation) aim(p *problem) {
	if c.Mu == 0 {
		c.Mu = p.Top
	}
	c.lower(p)
}

func (c *continuation) lower(p *problem) { *c = continuation{Mu: max(c.Mu/stageRatio, p.Mu)} }

// early reports whether a stage is still to come.
func (c *continuation) early(p *problem, misfit float64) bool {
	if p.exact {
		return !p.env.Met(misfit) && c.Mu > leastMuShare*p.Top
	}
	return c.Mu > p.Mu
}
