package lasso

import (
	"math"

	"github.com/blockstep/blockstep/internal/numeric/dense"
)

const (
	// concentration is how many times a sweep's gain for its cost the busy coefficients must have
	// had, to be swept again by themselves. Changes that are spread like a Gaussian give about 3.
	concentration = 3
	// deepestFocus bounds how often a list is narrowed.
	deepestFocus = 6
)

// sweep minimises along each listed coefficient in turn:
//
//	new = prox(d_j b_j + x_j'r, d_j);    r -= x_j (new - b_j);    b_j = new
//
// It returns the sum of the squared changes, which is at most twice what the objective fell.
func (d *descent) sweep(list []int32) (gain float64) {
	for at, k := range list {
		if at%256 == 0 {
			d.poll()
		}
		b, corr, curvature := d.coef[k], d.loss.correlation(int(k)), d.curvature[k]
		next := d.penalties[k].Prox(curvature*b+corr, curvature)
		delta := next - b
		if next != b {
			d.loss.move(int(k), delta)
			d.coef[k] = next
			d.mse += delta * (delta*curvature - 2*corr)
		}
		change := delta * d.norm[k]
		d.corr[k], d.change[k], gain = corr, change, gain+change*change
	}
	return gain
}

// narrow lists the coefficients that may move, by the correlations last seen, and returns what their sweep costs.
func (d *descent) narrow() (cost float64) {
	const near = 0.98 // of the L1 penalty
	d.active = d.active[:0]
	clear(d.change)
	for k, b := range d.coef {
		if b != 0 || math.Abs(d.corr[k]) >= near*d.penalties[k].L1 {
			d.active, cost = append(d.active, int32(k)), cost+d.costs[k]
		}
	}
	return cost
}

// focus follows a sweep of a list, which had the given gain for its cost. In sparse data the error soon gathers
// in a few columns that share their rows, and the largest error decides the gap. So the busy coefficients, which
// gained more than the list's average for their cost, are swept twice more, and so on among those.
// It reports whether the gain was concentrated enough for that.
func (d *descent) focus(list []int32, rate float64, depth int) bool {
	d.busy[depth] = dense.Resize(d.busy[depth], len(list))
	busy, count := d.busy[depth], 0
	var gain, cost float64
	for _, k := range list {
		// Every one is written and only a busy one kept, as a branch would often be mispredicted.
		square, kept := d.change[k]*d.change[k], 0
		if square > rate*d.costs[k] {
			kept = 1
		}
		busy[count], count = k, count+kept
	}
	busy = busy[:count]
	for _, k := range busy {
		gain, cost = gain+d.change[k]*d.change[k], cost+d.costs[k]
	}
	if count < 2 || depth == 0 && gain < concentration*rate*cost {
		return false
	}
	for range 2 {
		busyRate := d.sweep(busy) / cost
		if !(busyRate > rate/2) {
			break // the next sweep of the whole list will do as well
		}
		if depth+1 < deepestFocus {
			d.focus(busy, busyRate, depth+1)
		}
	}
	return true
}
