package lasso

import (
	"slices"
	"sync/atomic"

	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/numeric/dense"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// residualLoss keeps the residual up to date. A move costs one column's stored entries.
type residualLoss struct {
	level kernel.Level
	group *collective.Group
	// cols, and the residual, have each row multiplied by the root of its weight.
	cols  []column
	means []float64
	// residual is not centred, which would touch every row. Its mean follows it as one more element.
	residual []float64
	// perWeight is 1 over the sum of the weights.
	perWeight float64

	// bands hold cols again, cut by rows.
	bands []band
	// The rest keeps its memory from one working set to the next.
	stepImage []float64
	metric    metric
}

// A band is a run of the working set's rows. In a product with all columns it is
// one task, so threads share no part of the residual.
type band struct {
	lo, hi int
	cols   []column
	// bundles has cols if they are sparse.
	bundles bundles
	// dots and squares are its parts of two sums.
	dots    []float64
	squares float64
}

// mostBands bounds the threads that share a product with the working set.
const mostBands = 4

// cut makes the bands from cols. They do not depend on the threads.
func (r *residualLoss) cut() {
	// A band needs enough entries to be worth a thread, and to outweigh the cost of starting on each column.
	least := max(20_000, 32*len(r.cols))
	if r.sparse() {
		least = max(20_000, 2*len(r.cols))
	}
	rows, count := len(r.residual)-1, 1
	for total := entries(r.cols); count < mostBands && 2*count*least <= total; {
		count *= 2
	}
	r.bands, r.stepImage = dense.Resize(r.bands, count), dense.Resize(r.stepImage, rows+1)
	for at := range r.bands {
		r.bands[at].lo, r.bands[at].hi = at*rows/count, (at+1)*rows/count
	}
	r.eachBand(func(b *band) {
		b.cols, b.dots = dense.Resize(b.cols, len(r.cols)), dense.Resize(b.dots, len(r.cols))
		for k, c := range r.cols {
			if lo, hi := b.lo, b.hi; c.sparse {
				lo, _ = slices.BinarySearch(c.rows, int32(lo))
				hi, _ = slices.BinarySearch(c.rows, int32(hi))
				b.cols[k] = column{true, c.rows[lo:hi], c.values[lo:hi]}
			} else {
				b.cols[k] = column{values: c.values[lo:hi]}
			}
		}
		b.bundles.fill(b.cols)
	})
}

func (r *residualLoss) sparse() bool { return r.cols[0].sparse }

func (r *residualLoss) mean() *float64 { return &r.residual[len(r.residual)-1] }

func (r *residualLoss) correlation(k int) float64 {
	return r.cols[k].dot(r.level, r.residual)*r.perWeight - r.means[k]**r.mean()
}

func (r *residualLoss) move(k int, delta float64) {
	r.cols[k].addTo(r.level, r.residual, -delta)
	*r.mean() -= delta * r.means[k]
}

func (r *residualLoss) moveAll(step []float64) {
	r.image(step)
	r.level.Axpy(r.residual, -1, r.stepImage)
}

func (r *residualLoss) state() []float64 { return r.residual }

func (r *residualLoss) rise(earlier, _ []float64) float64 {
	// A difference of squares is factored, or rounding would hide the last gains.
	last, squares := len(earlier)-1, 0.0
	for i, now := range r.residual[:last] {
		squares += (now - earlier[i]) * (now + earlier[i])
	}
	mean, before := r.residual[last], earlier[last]
	return (squares*r.perWeight - (mean-before)*(mean+before)) / 2
}

func (r *residualLoss) cost() int { return 4*len(r.residual) + entries(r.cols) + 50*len(r.cols) }

// eachBand runs a task for every band. A thread starts on the same band each time, whose data it has in its cache.
func (r *residualLoss) eachBand(task func(b *band)) {
	count, threads := len(r.bands), r.group.Threads()
	taken := make([]atomic.Bool, count)
	r.group.Parallel(min(count, threads), func(thread, _ int) {
		for k := range count {
			if at := (thread*count/threads + k) % count; !taken[at].Swap(true) {
				task(&r.bands[at])
			}
		}
	})
}

// correlations sets corr to those of all columns, after taking a multiple of the last image from the state.
func (r *residualLoss) correlations(corr []float64, length float64) {
	// The last image may have overflowed, so a length of 0 must not touch it.
	take := func(lo, hi int) {
		if length != 0 {
			r.level.Axpy(r.residual[lo:], -length, r.stepImage[lo:hi])
		}
	}
	take(len(r.residual)-1, len(r.residual))
	r.eachBand(func(b *band) {
		if take(b.lo, b.hi); r.sparse() {
			clear(b.dots)
			b.bundles.addDots(b.dots, r.residual)
			return
		}
		for k := range b.cols {
			b.dots[k] = b.cols[k].dot(r.level, r.residual[b.lo:])
		}
	})
	clear(corr)
	r.level.Axpy(corr, -*r.mean(), r.means)
	for at := range r.bands {
		r.level.Axpy(corr, r.perWeight, r.bands[at].dots)
	}
}

// image finds what a step would take from the state, and returns the loss's curvature along that step.
func (r *residualLoss) image(step []float64) (curvature float64) {
	r.eachBand(func(b *band) {
		image := r.stepImage[b.lo:b.hi]
		if clear(image); r.sparse() {
			b.bundles.addTo(r.stepImage, step)
		} else {
			for k, delta := range step {
				if delta != 0 {
					b.cols[k].addTo(r.level, image, delta)
				}
			}
		}
		b.squares = r.level.Dot(image, image)
	})
	for at := range r.bands {
		curvature += r.bands[at].squares
	}
	mean := r.level.Dot(step, r.means)
	r.stepImage[len(r.residual)-1] = mean
	return curvature*r.perWeight - mean*mean
}
