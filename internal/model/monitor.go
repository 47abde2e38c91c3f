package model

import "math"

// A Monitor follows a nonnegative figure that should fall, such as an objective
// or a certificate, and tells when a solve has stalled.
type Monitor struct {
	// Best is the figure at the last progress.
	Best float64 `cbor:"best"`
	// Idle is the work since then, in the solver's own unit: steps, sweeps or updates.
	Idle int64 `cbor:"idle"`
}

// NewMonitor returns one to which any finite figure is progress.
func NewMonitor() Monitor { return Monitor{Best: math.Inf(1)} }

// Observe takes in the figure after some work. It is progress if it is below share times the best.
func (m *Monitor) Observe(figure, share float64, work int64) {
	m.Idle += work
	if figure < share*m.Best {
		*m = Monitor{Best: figure}
	}
}

// Stalled reports whether so much work has passed without progress.
func (m Monitor) Stalled(patience int64) bool { return m.Idle >= patience }
