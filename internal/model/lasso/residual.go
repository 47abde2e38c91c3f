package lasso

import (
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/dense"
)

// residualForm keeps the residual up to date. A move costs one column's stored entries.
type residualForm struct {
	env      *model.Env
	combiner *combiner
	// cols, and the residual, have each row multiplied by the root of its weight.
	cols  []column
	means []float64
	// residual is not centred, which would touch every row. Its mean follows it as one more element.
	residual []float64
	// perWeight is 1 over the sum of the weights.
	perWeight float64

	// The rest keeps its memory from one working set to the next.
	product        []float64
	preconditioner preconditioner
}

func (r *residualForm) columns() []column           { return r.cols }
func (r *residualForm) sparse() bool                { return r.env.Dataset.GetSparse() }
func (r *residualForm) factorable() bool            { return false }
func (r *residualForm) state() []float64            { return r.residual }
func (r *residualForm) correlations(into []float64) { r.moveAndCorrelate(0, into) }
func (r *residualForm) mean() *float64              { return &r.residual[len(r.residual)-1] }

// newton is eager without an L1 penalty, since no coefficient then leaves the step at zero.
func (r *residualForm) newton(d *descent) newton {
	return newTruncatedNewton(d, r, len(r.residual)-1, d.penalties[0].L1 == 0)
}

func (r *residualForm) precondition(d *descent) *preconditioner {
	r.preconditioner.setUp(d, r)
	return &r.preconditioner
}

func (r *residualForm) correlation(k int) float64 {
	return r.cols[k].dot(r.env.Kernel, r.residual)*r.perWeight - r.means[k]**r.mean()
}

func (r *residualForm) move(k int, delta float64) {
	r.cols[k].addTo(r.env.Kernel, r.residual, -delta)
	*r.mean() -= delta * r.means[k]
}

func (r *residualForm) moveAll(step []float64) {
	r.multiply(step)
	r.env.Kernel.Axpy(r.residual, -1, r.product)
}

func (r *residualForm) change(earlier, _ []float64) float64 {
	// A difference of squares is factored, or rounding would hide the last gains.
	last, squares := len(earlier)-1, 0.0
	for i, now := range r.residual[:last] {
		squares += (now - earlier[i]) * (now + earlier[i])
	}
	mean, before := r.residual[last], earlier[last]
	return (squares*r.perWeight - (mean-before)*(mean+before)) / 2
}

func (r *residualForm) cost() int { return 4*len(r.residual) + entries(r.cols) + 50*len(r.cols) }

func (r *residualForm) moveAndCorrelate(length float64, corr []float64) {
	if length != 0 { // the last product may have overflowed
		r.env.Kernel.Axpy(r.residual, -length, r.product)
	}
	inRuns(r.env, r.cols, func(lo, hi int) {
		for k := lo; k < hi; k++ {
			corr[k] = r.correlation(k)
		}
	})
}

func (r *residualForm) multiply(step []float64) (curvature float64) {
	l, rows := r.env.Kernel, len(r.residual)-1
	r.product = dense.Resize(r.product, rows+1)
	product, mean := r.product[:rows], l.Dot(step, r.means)
	clear(product)
	r.combiner.add(product, r.cols, step)
	r.product[rows] = mean
	return l.Dot(product, product)*r.perWeight - mean*mean
}
