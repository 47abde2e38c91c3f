package complete

import (
	"math"

	"github.com/blockstep/blockstep/internal/model"
)

const (
	// A certificate is put off by at most mostDelay times the method's own interval.
	mostDelay = 5
	// Until two certificates of a full rank show better, their logarithm is taken to fall by usualRate a step.
	usualRate = 0.6
	// A method has stalled when patience steps have not lowered its certificate to progressShare.
	patience      = 500
	progressShare = 0.99
	// At the rank limit, it has when a step gains under leastGainShare of the tolerance.
	leastGainShare = 0.1
)

// A schedule follows the certificates of one instance. Each costs several steps,
// so it times the next by their rate of convergence. It also tells a stall.
type schedule struct {
	Steps int `cbor:"steps"`
	// Last was measured at step LastStep, and the next is due after Delay times the method's interval.
	Last     certificate `cbor:"last"`
	LastStep int         `cbor:"last_step"`
	Delay    float64     `cbor:"delay"`
	// GrownRank is Last's rank plus its violations, or 0 if the rank is not to grow.
	GrownRank int           `cbor:"grown_rank"`
	Monitor   model.Monitor `cbor:"monitor"`
}

func (s *schedule) state(state *model.State) {
	model.Shared(state, "schedule", s)
	if state.Version() == 1 { // It stored the step of the last progress.
		s.Monitor.Idle = int64(s.LastStep) - s.Monitor.Idle
	}
}

// waited reports whether so many of the method's intervals have passed since the last certificate.
func (s *schedule) waited(intervals float64, now progress) bool {
	return float64(s.Steps-s.LastStep) >= max(intervals, 1)*float64(now.checkEvery)
}

// record takes in a certificate, and reports whether the method has stalled.
func (s *schedule) record(c certificate, now progress, tol float64, maxRank int) (stalled bool) {
	steps, binds := s.Steps-s.LastStep, c.rankBinds(maxRank)
	gain := math.Abs(s.Last.Objective-c.Objective) / c.Objective / float64(steps)
	rate := math.Log(s.Last.Value/c.Value) / float64(steps)
	if s.LastStep == 0 || s.Last.Violations > 0 {
		rate = usualRate
	}
	switch {
	case now.continuing:
		s.Delay = 1
	case binds || tol == 0:
		s.Delay = min(s.Delay+1, mostDelay)
	case rate > 0: // Wait for most of the steps that the tolerance should take.
		s.Delay = min(0.8*math.Log(c.Value/tol)/rate/float64(now.checkEvery), mostDelay)
	}
	s.GrownRank = 0
	if c.Violations > 0 && !binds {
		s.GrownRank = min(c.Rank+c.Violations, maxRank)
	}
	if now.continuing || s.LastStep == 0 {
		s.Monitor = model.NewMonitor()
	}
	s.Monitor.Observe(c.Value, progressShare, int64(steps))
	s.Last, s.LastStep = c, s.Steps
	return tol > 0 && !now.continuing && (binds && gain < leastGainShare*tol || s.Monitor.Stalled(patience))
}
