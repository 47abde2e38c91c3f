package complete

import "math"

const (
	// A certificate is put off by at most mostDelay times the method's own interval.
	mostDelay = 5
	// Until two certificates of a full rank show better, their logarithm is taken to fall by usualRate a step.
	usualRate = 0.6
	// A method has stalled when patience steps have not lowered its certificate to progressShare.
	patience      = 500
	progressShare = 0.99
	// At the rank limit, it has when a step gains under boundShare of the tolerance.
	boundShare = 0.1
)

// A watch follows the certificates of one goal, to time the next and to see a stall.
type watch struct {
	Steps int `cbor:"steps"`
	// Last was measured at step LastStep, and the next is due after Delay times the method's interval.
	Last     verdict `cbor:"last"`
	LastStep int     `cbor:"last_step"`
	Delay    float64 `cbor:"delay"`
	// Offered is Last's rank plus the directions that it lacked, or 0 if there are none to add.
	Offered int `cbor:"offered"`
	// Best is the least value so far, give or take progressShare.
	Best     float64 `cbor:"best"`
	BestStep int     `cbor:"best_step"`
}

// due reports whether to certify the step that had this outcome.
func (w *watch) due(o outcome, fits bool) bool {
	waited := float64(w.Steps - w.LastStep)
	return o.checkEvery > 0 && (waited >= max(w.Delay, 1)*float64(o.checkEvery) || fits)
}

// settled reports whether the directions that the last certificate found lacking have had their time.
func (w *watch) settled(o outcome) bool {
	return w.Offered > 0 && o.checkEvery > 0 && w.Steps-w.LastStep >= o.checkEvery
}

// record takes in a verdict, and reports whether the method has stalled.
func (w *watch) record(v verdict, o outcome, tol float64, maxRank int) (stalled bool) {
	steps := float64(w.Steps - w.LastStep)
	gain := math.Abs(w.Last.Objective-v.Objective) / v.Objective / steps
	binds := v.Rank == maxRank && v.Lacking > 0
	rate := math.Log(w.Last.Value/v.Value) / steps
	if w.LastStep == 0 || w.Last.Lacking > 0 {
		rate = usualRate
	}
	switch {
	case o.early:
		w.Delay = 1
	case binds || tol == 0:
		w.Delay = min(w.Delay+1, mostDelay)
	case rate > 0: // Wait for most of the steps that the tolerance should take.
		w.Delay = min(0.8*math.Log(v.Value/tol)/rate/float64(o.checkEvery), mostDelay)
	}
	if w.Offered = 0; v.Lacking > 0 && !binds {
		w.Offered = min(v.Rank+v.Lacking, maxRank)
	}
	if o.early || w.BestStep == 0 || v.Value < progressShare*w.Best {
		w.Best, w.BestStep = v.Value, w.Steps
	}
	w.Last, w.LastStep = v, w.Steps
	return tol > 0 && !o.early && (binds && gain < boundShare*tol || w.Steps-w.BestStep >= patience)
}
