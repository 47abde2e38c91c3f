package svm

import (
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/dist"
)

// The linear kernel's decision value is w'x + intercept, where w = sum_i b_i x_i. As the b sum to 0,
// w is also sum_i b_i (x_i - o) for any o, and that sum keeps its digits in a column that lies far from 0.

// weights returns one column's w in every pair. Its bits are the same on any machine,
// so that predictions add back the very shift that training took from the intercept.
func (e *expansion) weights(col int32) []float64 {
	w, offset := make([]float64, len(e.intercepts)), 0.0
	if at, ok := e.encoder.place(col); ok {
		offset = e.encoder.offset[at]
	}
	for i, vector := range e.vectors {
		x := valueAt(vector, col) - offset
		for column, coef := range e.coefOf(i) {
			if coef != 0 {
				index, _ := pairOf(e.k, int(e.classes[i]), column)
				w[index] += float64(coef * x) // the conversion forbids a fused multiply-add
			}
		}
	}
	return w
}

// shifts returns w'o, which each pair's intercept gains when an encoder subtracts o from the rows.
// It is 0 for the other kernels, and for a scaled fit, whose intercepts are those of the scaled rows.
func (e *expansion) shifts(enc *encoder) []float64 {
	shifts := make([]float64, len(e.intercepts))
	if enc.kernel.kind != linear || enc.kernel.scaling != nil {
		return shifts
	}
	for col, offset := range enc.offsets {
		for index, w := range e.weights(col) {
			shifts[index] += float64(w * offset)
		}
	}
	return shifts
}

// hyperplanes returns each pair's intercept and w, in the data's units.
func (e *expansion) hyperplanes(cols int) []float64 {
	all := make([]float64, len(e.intercepts)*(cols+1))
	planes := slices.Collect(slices.Chunk(all, cols+1))
	for i, vector := range e.vectors {
		for column, coef := range e.coefOf(i) {
			if coef == 0 {
				continue
			}
			index, _ := pairOf(e.k, int(e.classes[i]), column)
			for col, value := range nonzeros(vector) {
				planes[index][1+col] += coef * value
			}
		}
	}
	for col := range e.encoder.offsets {
		for index, w := range e.weights(col) {
			planes[index][1+col] = w
		}
	}
	for index, plane := range planes {
		plane[0] = e.intercepts[index]
		if scale := e.encoder.kernel.scaling; scale != nil {
			for col, factor := range scale.factor {
				plane[1+col] = plane[1+col] * factor * factor
				plane[0] -= plane[1+col] * scale.offset[col]
			}
		}
	}
	return all
}

// farFromZero reports whether a linear fit loses its digits when summed over the support vectors as they are.
func (e *expansion) farFromZero() bool {
	f, offset := e.encoder.kernel, e.encoder.offset
	return f.kind == linear && f.cost*floats.Dot(offset, offset) > cancellationLimit
}

// collapsed returns the same linear classifier with one vector for each pair: its w.
func (e *expansion) collapsed(cols int) *expansion {
	c := &expansion{k: e.k, intercepts: e.intercepts, coef: make([]float64, len(e.intercepts)*(e.k-1))}
	for plane := range slices.Chunk(e.hyperplanes(cols), cols+1) {
		c.vectors = append(c.vectors, dist.Row{Values: plane[1:]})
	}
	for index, p := range allPairs(e.k) {
		c.classes = append(c.classes, int32(p[1]))
		c.coefOf(index)[p.column(p[1])] = 1
	}
	return c
}
