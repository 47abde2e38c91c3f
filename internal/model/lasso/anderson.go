package lasso

import "github.com/blockstep/blockstep/internal/numeric/kernel"

// andersonDepth is the number of past sweeps that an extrapolation combines.
const andersonDepth = 8

// anderson accelerates a descent. After each sweep it finds the combination of
// recent sweeps whose changes cancel best, and steps to the same combination of
// their outcomes. Only its memory outlives a reset.
type anderson struct {
	last outcome
	// differences between consecutive outcomes form a ring.
	differences [andersonDepth]outcome
	products    [andersonDepth][andersonDepth]float64 // of the differences' changes, below the diagonal
	sweeps      int
	factor      cholesky
}

// An outcome is what a sweep changed, and where it ended.
type outcome struct{ change, coef, state []float64 }

func (a *anderson) reset() { a.sweeps = 0 }

func (a *anderson) extrapolate(d *descent) {
	depth := a.record(d.level, outcome{d.change, d.coef, d.loss.state()})
	product := func(i, j int) float64 { return a.products[i][j] }
	if depth == 0 || !a.factor.decompose(d.level, depth, product, d.poll) {
		return
	}
	var buffer [andersonDepth]float64
	mix := buffer[:depth]
	for i := range mix {
		mix[i] = d.level.Dot(a.differences[i].change, d.change)
	}
	a.factor.solve(mix)
	kept := d.safeguarded(func() {
		for i, share := range mix {
			d.level.Axpy(d.coef, -share, a.differences[i].coef)
			d.level.Axpy(d.loss.state(), -share, a.differences[i].state)
		}
	})
	if !kept {
		a.sweeps = 1 // the support has changed, and older sweeps mislead
	}
}

// record adds a sweep, and returns the number of differences at hand.
func (a *anderson) record(l kernel.Level, now outcome) int {
	depth := min(a.sweeps, andersonDepth)
	if depth > 0 {
		newest := (a.sweeps - 1) % andersonDepth
		difference := &a.differences[newest]
		// The last outcome's memory becomes last - now, and then the sign is immaterial.
		*difference, a.last = a.last, *difference
		l.Axpy(difference.change, -1, now.change)
		l.Axpy(difference.coef, -1, now.coef)
		l.Axpy(difference.state, -1, now.state)
		for i := range depth {
			a.products[max(i, newest)][min(i, newest)] = l.Dot(a.differences[i].change, difference.change)
		}
	}
	a.last.change = append(a.last.change[:0], now.change...)
	a.last.coef = append(a.last.coef[:0], now.coef...)
	a.last.state = append(a.last.state[:0], now.state...)
	a.sweeps++
	return depth
}

// momentum accelerates sweeps that are followed by a focus. Those differ too much from each other for anderson.
type momentum struct {
	// age counts the sweeps since a restart. last is where the latest ended, and way is scratch.
	age       int
	last, way outcome
}

// extrapolate goes on by a share of the way from the last sweep's outcome to this one's.
func (m *momentum) extrapolate(d *descent) {
	m.way, m.last = m.last, m.way
	m.last.coef, m.last.state = append(m.last.coef[:0], d.coef...), append(m.last.state[:0], d.loss.state()...)
	share := min(float64(m.age)/float64(m.age+2), 0.6)
	m.age++
	if share == 0 {
		return
	}
	d.level.Axpy(m.way.coef, -1, m.last.coef)
	d.level.Axpy(m.way.state, -1, m.last.state)
	kept := d.safeguarded(func() {
		d.level.Axpy(d.coef, -share, m.way.coef)
		d.level.Axpy(d.loss.state(), -share, m.way.state)
	})
	if !kept {
		m.age = 1
	}
}
