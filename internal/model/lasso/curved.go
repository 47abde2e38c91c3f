package lasso

import (
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/dense"
)

// curvedForm is the quadratic model of a glm.Loss, on columns as they are stored. It keeps z, the change
// in the linear predictors. With many classes it also keeps s, each row's mean of z under its probabilities.
// Coefficient k, of class c and column x, then has the correlation
//
//	gradient_k - sum_i x_i curvature_ci (z_ci - s_i).
type curvedForm struct {
	at *fitted
	// resolved is the working set. An intercept has a column of ones.
	resolved
	combiner *combiner
	gradient []float64
	// change has z class by class, and then any s. product is the same for a step.
	z, product []float64
}

func (f *curvedForm) columns() []column { return f.cols }
func (f *curvedForm) many() bool        { return f.at.predictors > 1 }
func (f *curvedForm) state() []float64  { return f.z }
func (f *curvedForm) factorable() bool  { return false }
func (f *curvedForm) cost() int         { return 4*len(f.z) + entries(f.cols) + 50*len(f.cols) }

func (f *curvedForm) precondition(d *descent) *preconditioner { return diagonal(d) }
func (f *curvedForm) convexity(*model.Env, []float64) float64 { return 0 }
func (f *curvedForm) correlations(into []float64)             { f.moveAndCorrelate(0, into) }

func (f *curvedForm) newton(d *descent) newton { return newTruncatedNewton(d, f, f.at.rows, false) }

// of returns a class's part of a state. s follows the last class.
func (f *curvedForm) of(state []float64, class int) []float64 {
	return state[class*f.at.rows:][:f.at.rows]
}

// reset takes the model at the fitted rows, and returns its curvature along each coefficient.
func (f *curvedForm) reset(at *fitted, set resolved) (curvature []float64) {
	f.at, f.resolved = at, set
	cols, classes := set.cols, set.classes
	size := at.rows
	if f.many() {
		size *= at.predictors + 1
	}
	f.z, f.product = dense.Resize(f.z, size), dense.Resize(f.product, size)
	f.gradient = dense.Resize(f.gradient, len(cols))
	clear(f.z)
	at.env.Group.Parallel(at.predictors, func(_, c int) {
		variance := f.of(f.product, c)
		copy(variance, at.Curvature.Row(c))
		for i := 0; i < len(variance) && f.many(); i++ {
			variance[i] *= 1 - at.Mean.Row(c)[i] + 64*roundoff // z - s has no more digits than that
		}
	})
	curvature = make([]float64, len(cols))
	inRuns(at.env, cols, func(lo, hi int) {
		for k := lo; k < hi; k++ {
			f.gradient[k] = cols[k].dot(at.env.Kernel, at.Residual.Row(classes[k]))
			curvature[k] = cols[k].squares(f.of(f.product, classes[k]))
		}
	})
	return curvature
}

func (f *curvedForm) correlation(k int) float64 {
	x, curvature, z := &f.cols[k], f.at.Curvature.Row(f.classes[k]), f.of(f.z, f.classes[k])
	if f.many() {
		return f.gradient[k] - x.weightedDifference(curvature, z, f.of(f.z, f.at.predictors))
	}
	return f.gradient[k] - x.weightedDot(curvature, z)
}

func (f *curvedForm) move(k int, delta float64) {
	x, class := &f.cols[k], f.classes[k]
	x.addTo(f.at.env.Kernel, f.of(f.z, class), delta)
	if f.many() {
		x.addWeighted(f.of(f.z, f.at.predictors), delta, f.at.Mean.Row(class))
	}
}

func (f *curvedForm) moveAll(step []float64) {
	f.multiply(step)
	f.at.env.Kernel.Axpy(f.z, 1, f.product)
}

func (f *curvedForm) change(earlier, step []float64) float64 {
	// A difference of squares is factored, or rounding would hide the last gains.
	return f.sumOverClasses(func(c int) (squares float64) {
		now, before := f.of(f.z, c), f.of(earlier, c)
		if !f.many() {
			for i, curvature := range f.at.Curvature.Row(c) {
				squares += curvature * (now[i] - before[i]) * (now[i] + before[i])
			}
			return squares
		}
		common, commonBefore := f.of(f.z, f.at.predictors), f.of(earlier, f.at.predictors)
		for i, curvature := range f.at.Curvature.Row(c) {
			a, b := now[i]-common[i], before[i]-commonBefore[i]
			squares += curvature * (a - b) * (a + b)
		}
		return squares
	})/2 - f.at.env.Kernel.Dot(step, f.gradient)
}

func (f *curvedForm) sumOverClasses(task func(class int) float64) (sum float64) {
	parts := make([]float64, f.at.predictors)
	f.at.env.Group.Parallel(len(parts), func(_, c int) { parts[c] = task(c) })
	for _, part := range parts {
		sum += part
	}
	return sum
}

func (f *curvedForm) multiply(step []float64) (curvature float64) {
	clear(f.product)
	f.combiner.addByClass(f.at.predictors, func(c int) []float64 { return f.of(f.product, c) }, &f.resolved, step)
	if !f.many() {
		return (&column{Values: f.product}).squares(f.at.Curvature.Row(0))
	}
	common := f.of(f.product, f.at.predictors)
	for c := range f.at.predictors {
		(&column{Values: f.of(f.product, c)}).addWeighted(common, 1, f.at.Mean.Row(c))
	}
	return f.sumOverClasses(func(c int) (squares float64) {
		z := f.of(f.product, c)
		for i, curvature := range f.at.Curvature.Row(c) {
			squares += curvature * (z[i] - common[i]) * (z[i] - common[i])
		}
		return squares
	})
}

func (f *curvedForm) moveAndCorrelate(length float64, corr []float64) {
	l := f.at.env.Kernel
	if length != 0 { // the last product may have overflowed
		l.Axpy(f.z, length, f.product)
	}
	// The product's memory is now free to hold what the model's residual has lost.
	f.at.env.Group.Parallel(f.at.predictors, func(_, c int) {
		lost := f.of(f.product, c)
		copy(lost, f.of(f.z, c))
		if f.many() {
			l.Axpy(lost, -1, f.of(f.z, f.at.predictors))
		}
		for i, curvature := range f.at.Curvature.Row(c) {
			lost[i] *= curvature
		}
	})
	inRuns(f.at.env, f.cols, func(lo, hi int) {
		for k := lo; k < hi; k++ {
			corr[k] = f.gradient[k] - f.cols[k].dot(l, f.of(f.product, f.classes[k]))
		}
	})
}
