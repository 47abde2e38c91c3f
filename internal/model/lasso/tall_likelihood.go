package lasso

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

func (t *tall) span() (lo, hi int) { return t.env.Rows.Axis.Own() }

func (t *tall) sumRows(total []float64, task func(lo, hi int, part []float64)) {
	t.env.Rows.Axis.Sum(total, func(_ int, s collective.Span, part []float64) { task(s.Lo, s.Hi, part) })
}

// nearOrigin reports whether the shifts are small enough to take from sums, which spares a pass the copying of rows.
func (t *tall) nearOrigin() bool {
	for j, shift := range t.shifts {
		if math.Abs(shift) > 2*t.moments.cols[j].size() {
			return false
		}
	}
	return true
}

// rowFor returns slices, since copying a column would cost as much as reading a short row.
func (t *tall) rowFor(nearOrigin bool, i int, memory []float64) (cols []int32, values []float64) {
	if nearOrigin {
		return t.env.Rows.Row(i)
	}
	row := t.shiftedRow(i, memory)
	return row.Indices, row.Values
}

// shortDot and shortAxpy take a sparse row, whose entries are too few for a kernel.
// Inlined, they would lose their registers to the caller's loops.
//
//go:noinline
func shortDot(cols []int32, values, x []float64) (sum float64) {
	for at, value := range values[:len(cols)] {
		sum += value * x[cols[at]]
	}
	return sum
}

//go:noinline
func shortAxpy(y []float64, alpha float64, cols []int32, values []float64) {
	for at, value := range values[:len(cols)] {
		y[cols[at]] += alpha * value
	}
}

func (t *tall) predict(coef sparse, eta kernel.Mat) {
	all, run := t.expand(coef), t.cols+1
	first, _ := t.span()
	near := t.nearOrigin()
	for c := 0; c < t.predictors && near; c++ {
		all[c*run] -= t.env.Kernel.Dot(t.shifts, all[c*run+1:])
	}
	t.env.Rows.Axis.Each(func(_ int, s collective.Span) {
		memory := make([]float64, t.cols)
		for i := s.Lo; i < s.Hi; i++ {
			cols, values := t.rowFor(near, i, memory)
			for c := range t.predictors {
				sum, slopes := all[c*run], all[c*run+1:]
				if len(cols) < len(values) {
					sum += t.env.Kernel.Dot(values, slopes)
				} else {
					sum += shortDot(cols, values, slopes)
				}
				eta.Data[c*eta.Stride+i-first] += sum
			}
		}
	})
}

// correlations returns every variable's with a residual, which is given for the rows of the span.
func (t *tall) correlations(at *fitted, residual func(predictor, i int) float64) []float64 {
	run, near := t.cols+1, t.nearOrigin()
	corr := at.sum(t.variables(), func(lo, hi int, part []float64) {
		memory := make([]float64, t.cols)
		for i := lo; i < hi; i++ {
			if at.shares[i] == 0 {
				continue
			}
			cols, values := t.rowFor(near, at.first+i, memory)
			for c := range t.predictors {
				r, sums := residual(c, i), part[c*run+1:]
				part[c*run] += r
				if len(cols) < len(values) {
					t.env.Kernel.Axpy(sums, r, values)
				} else {
					shortAxpy(sums, r, cols, values)
				}
			}
		}
	})
	for c := 0; c < t.predictors && near; c++ {
		t.env.Kernel.Axpy(corr[c*run+1:], -corr[c*run], t.shifts)
	}
	return corr
}

func (t *tall) correlate(at *fitted, coef sparse, floor float64) (found iterate) {
	corr := t.correlations(at, at.dual)
	for v, b := range t.expand(coef) {
		if _, j := t.place(int32(v)); j == interceptColumn && t.GetIntercept() {
			found.add(int32(v), b, 0)
		} else if j != interceptColumn && (b != 0 || t.moments.cols[j].listed(corr[v], floor)) {
			found.add(int32(v), b, corr[v])
		}
	}
	return found
}

// model takes its Hessian from the last call of sumHessian, and only the gradient from the fitted rows.
func (t *tall) model(at *fitted, set []int32) (loss quadratic, curvature []float64) {
	all := t.correlations(at, func(c, i int) float64 { return at.Residual.Data[c*at.Residual.Stride+i] })
	form, curvature := t.hessianForm(set)
	for k, v := range set {
		form.corr[k] = all[v]
	}
	return form, curvature
}

// secantModel reads no rows. It is the model at the later of two fits, for a step like the one between
// them: what the Hessian missed of that step's change in the correlations, it will miss again.
func (t *tall) secantModel(before, now iterate, set []int32) (loss quadratic, curvature []float64) {
	form, curvature := t.hessianForm(set)
	form.moveAll(floats.SubTo(make([]float64, len(set)), now.Coef.at(set), before.Coef.at(set)))
	corr := sparse{now.Coef.Cols, now.Corr}.at(set)
	for k, place := range places(set, before.Coef.Cols) {
		missed := 0.0
		if place >= 0 {
			missed = corr[k] - before.Corr[place] - form.corr[k]
		}
		form.corr[k] = corr[k] + missed
	}
	return form, curvature
}

// hessianForm returns a model whose correlations are still zero.
func (t *tall) hessianForm(set []int32) (form *gramForm, curvature []float64) {
	curvature = make([]float64, len(set))
	for k, v := range set {
		curvature[k] = t.hessian.Row(int(v))[v]
	}
	return &gramForm{t.env.Kernel, t.pick(t.hessian, set), make([]float64, len(set))}, curvature
}

// sumHessianOf is sumHessian for some variables alone, of dense data and one predictor.
func (t *tall) sumHessianOf(at *fitted, set []int32) {
	variance := func(i int) float64 { return at.variance(0, i-at.first) }
	part := t.outerProducts(len(set), variance, func(i int, z *column) {
		_, row := t.env.Rows.Row(i)
		values, shifts := z.Values[:len(set)], t.shifts
		for k, v := range set {
			values[k] = 1
			if v > 0 {
				values[k] = row[v-1] - shifts[v-1]
			}
		}
		z.Values = values
	})
	t.hessian = kernel.NewMat(t.variables(), t.variables())
	for k, v := range set {
		for l, u := range set {
			t.hessian.Row(int(v))[u] = part.Row(k)[l]
		}
	}
}

// sumHessian finds the loss's in all variables. Its block for two classes c and d is the sum of -m_c m_d x x'.
func (t *tall) sumHessian(at *fitted) {
	run := t.cols + 1
	own := func(class int) kernel.Mat {
		variance := func(i int) float64 { return at.variance(class, i-at.first) }
		return t.outerProducts(run, variance, func(i int, z *column) { t.appendRow(z, i, 0, 1) })
	}
	if t.predictors == 1 {
		t.hessian = own(0)
		return
	}
	share := func(i int) float64 { return at.shares[i-at.first] }
	t.hessian = t.outerProducts(t.variables(), share, func(i int, z *column) {
		for c := range t.predictors {
			t.appendRow(z, i, int32(c*run), at.Mean.Row(c)[i-at.first])
		}
	})
	floats.Scale(-1, t.hessian.Data)
	for c := range t.predictors {
		block := own(c)
		for k := range run {
			copy(t.hessian.Row(c*run + k)[c*run:], block.Row(k))
		}
	}
}

// appendRow adds a multiple of (1, a shifted row) to z, from the given index on.
func (t *tall) appendRow(z *column, i int, from int32, scale float64) {
	start := len(z.Values)
	z.Values = append(z.Values, 1)
	row := t.shiftedRow(i, z.Values[start+1:][:t.cols])
	z.Values = append(z.Values, row.Values...)
	if scale != 1 {
		floats.Scale(scale, z.Values[start:])
	}
	z.Indices = append(z.Indices, from)
	for _, j := range row.Indices {
		z.Indices = append(z.Indices, from+1+j)
	}
}
