package lasso

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/dense"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	"github.com/blockstep/blockstep/internal/numeric/prox"
)

const (
	// descentBudget, in the units of quadratic.cost, keeps an iteration to a fraction of a second.
	descentBudget = 300_000_000
	// fewestSweeps are allowed whatever they cost, or acceleration would never get going.
	fewestSweeps = 20
	// patience is the number of sweeps that may pass with no gain that float64 can show.
	patience = 20
)

// A descent minimises a quadratic plus the penalties over a working set. It makes no collective call.
type descent struct {
	*objective
	// certify is the objective's, unless the quadratic is the model of another loss.
	certify  func(coef, corr []float64, mse float64) certificate
	level    kernel.Level
	poll     func()
	loss     quadratic
	coef     []float64
	mse, tol float64
	// worthChecking is the gain of a sweep, below which the certificate is taken.
	worthChecking float64
	// budget is the number of sweeps that are left.
	budget int
	// active lists the coefficients that a sweep visits. costs has what each costs, unless loss is factorable.
	active []int32
	costs  []float64
	// change has what each coefficient's last visit did, times its column's norm.
	change                   []float64
	corr, from, delta, saved []float64 // scratch
	busy                     [deepestFocus][]int32
	anderson                 anderson
	momentum                 momentum
}

// reset turns to a working set. Only the descent's memory outlives it.
func (d *descent) reset(env *model.Env, o *objective, loss quadratic, set iterate, tol float64) {
	d.objective, d.certify, d.level, d.poll, d.loss = o, o.certify, env.Kernel, env.Group.Poll, loss
	d.coef, d.mse, d.tol, d.worthChecking = set.Coef.Values, set.MSE, tol, math.Inf(1)
	d.budget = max(fewestSweeps, descentBudget/(1+loss.cost()))
	size := len(d.coef)
	for _, scratch := range []*[]float64{&d.change, &d.corr, &d.from, &d.delta} {
		*scratch = dense.Resize(*scratch, size)
	}
	d.active, d.costs = dense.Resize(d.active, size), d.costs[:0]
	for k := range d.active {
		d.active[k] = int32(k)
	}
	if form, ok := loss.(implicit); ok {
		for _, c := range form.columns() {
			d.costs = append(d.costs, float64(c.cost()))
		}
	}
}

// run sweeps until the working set's own certificate meets the tolerance, or the
// budget is spent. Sweeps find the support quickly but crawl along correlated
// columns, so each is extrapolated, and between them come Newton steps on the free coefficients.
func (d *descent) run() {
	newton, monitor, direct := d.loss.newton(d), newMonitor(), d.loss.factorable()
	cost, lastGain := floats.Sum(d.costs), math.Inf(1)
	d.anderson.reset()
	d.momentum.age = 0
	for sweeps := 1; d.budget > 0 && !monitor.stalled(patience); d.budget, sweeps = d.budget-1, sweeps+1 {
		gain := d.sweep(d.active)
		focused := !direct && d.focus(d.active, gain/cost, 0)
		if focused {
			d.anderson.reset()
		} else {
			d.anderson.extrapolate(d)
			d.momentum.age = 0
		}
		check := direct || gain <= d.worthChecking || !(gain < lastGain)
		if check {
			c := d.certificate()
			if c.Value <= d.tol {
				return
			}
			monitor.observe(c)
			// A certificate costs about half a sweep. As a rule it falls with the root of the gain.
			share := d.tol / c.Value
			d.worthChecking = gain * prox.Clip(2*share*share, 0.01, 0.7)
		}
		if !direct && (check || math.IsInf(lastGain, 1)) {
			cost = d.narrow()
		}
		lastGain = gain
		if focused {
			d.momentum.extrapolate(d)
		}
		if sweeps < newton.interval() {
			continue
		}
		sweeps = 0
		if spent, helped := newton.step(); helped {
			if d.certificate().Value <= d.tol {
				return
			}
			d.budget, d.momentum.age = d.budget-spent, 0
			d.anderson.reset()
		}
	}
}

func (d *descent) set(k int, value float64) {
	if value != d.coef[k] {
		d.loss.move(k, value-d.coef[k])
		d.coef[k] = value
	}
}

// certificate is that of the working set.
func (d *descent) certificate() certificate {
	d.loss.correlations(d.corr)
	return d.certify(d.coef, d.corr, max(d.mse, 0))
}

// safeguarded takes a step, which moves coefficients and loss alike. It then takes
// back what went past a kink or a bound, and undoes it all unless the objective fell.
func (d *descent) safeguarded(step func()) (kept bool) {
	copy(d.from, d.coef)
	d.saved = append(d.saved[:0], d.loss.state()...)
	step()
	penaltyChange := 0.0
	for k, from := range d.from {
		d.delta[k] = 0
		if d.coef[k] == from {
			continue
		}
		lo, hi := d.penalties[k].Piece(from)
		d.set(k, prox.Clip(d.coef[k], lo, hi))
		d.delta[k] = d.coef[k] - from
		penaltyChange += d.penalties[k].Change(from, d.coef[k])
	}
	if change := d.loss.change(d.saved, d.delta); change+penaltyChange < 0 && !math.IsInf(change, 0) {
		d.mse += 2 * change
		return true
	}
	copy(d.coef, d.from)
	copy(d.loss.state(), d.saved)
	return false
}

// extrapolate continues the line from an earlier solution through the present one.
// The lasso's path is straight between the penalties at which its support changes.
func (d *descent) extrapolate(earlier []float64, ahead float64) {
	d.safeguarded(func() {
		for k, b := range d.coef {
			lo, hi := d.penalties[k].Piece(b)
			d.coef[k] = prox.Clip(b+ahead*(b-earlier[k]), lo, hi)
			d.delta[k] = d.coef[k] - b
		}
		d.loss.moveAll(d.delta)
	})
}
