package lasso

import (
	"math"

	"github.com/blockstep/blockstep/internal/numeric/kernel"
	"github.com/blockstep/blockstep/internal/numeric/prox"
)

const (
	// descentBudget, in the units of loss.cost, keeps an iteration to a fraction of a second.
	descentBudget = 300_000_000
	// fewestSweeps are allowed whatever they cost, or acceleration would never get going.
	fewestSweeps = 20
	// patience is the number of sweeps that may pass with no gain that float64 can show.
	patience = 20
)

// A descent minimises the objective over a working set. It makes no collective call.
type descent struct {
	*objective
	level kernel.Level
	poll  func()
	loss  loss
	coef  []float64
	mse   float64
	// seen has each correlation as the last sweep met it.
	seen []float64
	// The rest is scratch for leap.
	origin, step, saved []float64
}

func newDescent(p *problem, o *objective, l loss, set point) *descent {
	size := len(o.terms)
	return &descent{
		objective: o, level: p.env.Kernel, poll: p.env.Group.Poll, loss: l, coef: set.Coef.Values, mse: set.MSE,
		seen: make([]float64, size), origin: make([]float64, size), step: make([]float64, size),
	}
}

// run sweeps until the working set's own certificate meets the target, or the
// budget is spent. Sweeps find the support quickly but crawl along correlated
// columns, so between them come Newton steps on the free coefficients.
func (d *descent) run(target float64, accelerator *anderson) {
	budget := max(fewestSweeps, descentBudget/(1+d.loss.cost()))
	newton := d.newton(target, budget)
	accelerator.reset(d)
	best, idle := certificate{Objective: math.Inf(1), Value: math.Inf(1)}, 0
	for wait := newton.wait(); budget > 0 && idle < patience; budget-- {
		d.poll()
		d.sweep(accelerator.change)
		accelerator.extrapolate(d)
		c := d.measure(target)
		if c.Value <= target {
			return
		}
		if idle++; best.improve(c) {
			idle = 0
		}
		if wait--; wait == 0 {
			if cost, helped := newton.step(); helped {
				if d.measure(target).Value <= target {
					return
				}
				budget -= cost
				accelerator.reset(d)
			}
			wait = newton.wait()
		}
	}
}

// A newton takes Newton steps for one descent.
type newton interface {
	// wait returns the number of sweeps that should come before the next step.
	wait() int
	// step returns about how many sweeps it cost, and whether the objective fell.
	step() (cost int, helped bool)
}

func (d *descent) newton(target float64, budget int) newton {
	if r, ok := d.loss.(*residualLoss); ok {
		return &conjugate{descent: d, residual: r, target: 0.9 * target, limit: max(fewestSweeps, budget/2), sweeps: 2}
	}
	// Factoring costs about this many sweeps, so trying it no sooner at most doubles the work.
	return &direct{descent: d, sweeps: min(budget, 2+len(d.coef)/16)}
}

// improve keeps the best of both figures, and reports whether either fell by more than noise.
func (c *certificate) improve(next certificate) bool {
	better := next.Objective < c.Objective*(1-4*epsilon) || next.Value < 0.99*c.Value
	if better {
		c.Objective, c.Value = min(c.Objective, next.Objective), min(c.Value, next.Value)
	}
	return better
}

// sweep minimises along each coefficient in turn, and notes each change times its column's size.
func (d *descent) sweep(change []float64) {
	for k := range d.terms {
		t := &d.terms[k]
		corr := d.loss.correlation(k)
		next := t.minimum(d.coef[k], corr)
		delta := next - d.coef[k]
		if delta != 0 {
			d.loss.move(k, delta)
			d.coef[k] = next
			d.mse += delta * (delta*t.curvature - 2*corr)
		}
		d.seen[k], change[k] = corr, delta*t.root
	}
}

// measure certifies the working set. Where fresh correlations cost half a sweep,
// it takes them only once those that the sweep met are near the target.
func (d *descent) measure(target float64) certificate {
	const near = 4
	d.mse = max(d.mse, 0)
	if gram, ok := d.loss.(*gramLoss); ok {
		return d.certify(d.coef, gram.corr, d.mse)
	}
	if estimate := d.certify(d.coef, d.seen, d.mse); estimate.Value > near*target {
		return estimate
	}
	d.loss.(*residualLoss).correlations(d.seen, 0)
	return d.certify(d.coef, d.seen, d.mse)
}

// leap calls jump, which moves coefficients and loss alike. It then takes back
// what went past a kink or a bound, and undoes it all unless the objective fell.
func (d *descent) leap(jump func()) (kept bool) {
	copy(d.origin, d.coef)
	d.saved = append(d.saved[:0], d.loss.state()...)
	jump()
	penaltyRise := 0.0
	for k, from := range d.origin {
		t := &d.terms[k]
		lo, hi := t.piece(from)
		d.set(k, prox.Clip(d.coef[k], lo, hi))
		d.step[k] = d.coef[k] - from
		penaltyRise += t.l1*(math.Abs(d.coef[k])-math.Abs(from)) + t.l2*d.step[k]*(d.coef[k]+from)/2
	}
	if rise := d.loss.rise(d.saved, d.step); rise+penaltyRise < 0 && !math.IsInf(rise, 0) {
		d.mse += 2 * rise
		return true
	}
	copy(d.coef, d.origin)
	copy(d.loss.state(), d.saved)
	return false
}

// freeList returns the places of the coefficients around which the objective is smooth.
func (d *descent) freeList() []int {
	free := make([]int, 0, len(d.coef))
	for k, b := range d.coef {
		if d.terms[k].free(b) {
			free = append(free, k)
		}
	}
	return free
}

func (d *descent) set(k int, value float64) {
	if value != d.coef[k] {
		d.loss.move(k, value-d.coef[k])
		d.coef[k] = value
	}
}

// follow continues the line from an earlier solution through the present one.
// The lasso's path is straight between the penalties at which its support changes.
func (d *descent) follow(earlier []float64, ahead float64) {
	d.leap(func() {
		for k, b := range d.coef {
			lo, hi := d.terms[k].piece(b)
			d.coef[k] = prox.Clip(b+ahead*(b-earlier[k]), lo, hi)
			d.step[k] = d.coef[k] - b
		}
		d.loss.moveAll(d.step)
	})
}
