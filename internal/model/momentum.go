package model

// Momentum is Nesterov's: a solver extrapolates from x to x + Weight (x - the x
// before), and restarts when that goes uphill. kernel's Extrapolate does so within x >= 0.
type Momentum struct {
	// Age counts the steps since the last restart.
	Age float64 `cbor:"age"`
}

// Weight rises from 0 towards 1.
func (m Momentum) Weight() float64 { return m.Age / (m.Age + 3) }

// Advance follows a step.
func (m *Momentum) Advance() { m.Age++ }

// Restart drops all momentum.
func (m *Momentum) Restart() { m.Age = 0 }

// Damp is a softer restart, for a method whose steps cannot go uphill.
func (m *Momentum) Damp() { m.Age /= 2 }

// AdaptiveMomentum is that of Ang and Gillis (2019), for problems that are not convex. The
// weight grows while steps succeed, up to a ceiling that a failure lowers to the weight that failed.
type AdaptiveMomentum struct {
	Weight  float64 `cbor:"weight"`
	Ceiling float64 `cbor:"ceiling"`
}

// NewAdaptiveMomentum returns the momentum that follows a first, plain step.
func NewAdaptiveMomentum() AdaptiveMomentum { return AdaptiveMomentum{Weight: 0.5, Ceiling: 1} }

// Advance follows a step that lowered the objective.
func (m *AdaptiveMomentum) Advance() {
	m.Weight, m.Ceiling = min(m.Ceiling, 1.05*m.Weight), min(1, 1.01*m.Ceiling)
}

// Damp follows one that did not.
func (m *AdaptiveMomentum) Damp() { m.Weight, m.Ceiling = m.Weight/1.5, m.Weight }
