package complete

import "cmp"

const (
	// Continuation divides mu by stageRatio at each stage.
	stageRatio = 4
	// A stage of a thresholding method ends after stageSteps at the latest.
	stageSteps = 500
	// Below leastMuShare of the first mu, a threshold is lost in rounding.
	leastMuShare = 1e-14
	// thresholdingCheck steps of a thresholding method cost about as much as two certificates.
	thresholdingCheck = 10
)

// A stage is one of the falling values by which continuation leads mu down to the problem's.
type stage struct {
	Mu    float64 `cbor:"mu"`
	Steps int     `cbor:"steps"`
}

// stageAfter returns the next stage. The zero stage comes before the first.
func (p *problem) stageAfter(s stage) stage {
	return stage{Mu: max(cmp.Or(s.Mu, p.MuMax)/stageRatio, p.Mu)}
}

// thresholding is what aal, fpc and fpca share: each step leaves x balanced, and the residual its own.
type thresholding struct{ *problem }

func (m thresholding) resume()  { m.updateResidual() }
func (m thresholding) balance() {}

// progressIn evaluates x. For the exact problem, continuation goes on until the residual meets the tolerance.
func (m thresholding) progressIn(s stage) progress {
	now := m.evaluate(m.x.NuclearNorm(), m.squaredResidual(), thresholdingCheck)
	infeasible := !m.env.Met(now.relativeError) && s.Mu > leastMuShare*m.MuMax
	if m.exact && infeasible || !m.exact && s.Mu > m.Mu {
		now.continuing, now.checkEvery = true, 0
	}
	return now
}
