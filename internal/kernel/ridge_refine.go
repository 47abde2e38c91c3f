package kernel

const (
	// refineShare of the gradient's squared length is what a row is left with.
	refineShare = 0.01
	// A row with fewer entries than refineEntries, or a width below refineWidth, is as cheap to solve outright.
	refineEntries, refineWidth = 5, 12
	// After refineMisses more failures than successes, the other rows are solved outright.
	refineMisses = 2
	// A row that reads over cachedRow numbers of a factor of over cachedFactor
	// waits for memory on every pass. Up to a width of outrightWidth, one pass and a solve cost less.
	cachedRow, cachedFactor, outrightWidth = 1 << 16, 1 << 21, 64
)

// RefineRidge is Ridge from a warm start in dst, and only until each row's
// gradient has fallen to a tenth. Where the regressions are well conditioned, a
// step or two of conjugate gradients do that, at about n k operations each;
// elsewhere it solves them outright. It returns the sum of the values reached.
// A row's bits depend on the rows before it in a.
func (l Level) RefineRidge(dst Mat, a CSR, f Mat, lambda float64) float64 {
	return l.ridges(dst, a, f, lambda, f.Cols >= refineWidth)
}

// refinable reports whether conjugate gradients can pay for a row of n entries.
func (r *ridge) refinable(n int) bool {
	k := r.f.Cols
	return n >= refineEntries && (n*k <= cachedRow || r.f.Rows*k <= cachedFactor || k > outrightWidth)
}

// refine runs conjugate gradients on x, for no longer than an outright solve would take.
func (r *ridge) refine(x []float64, indices []int32, b []float64) (value float64, done bool) {
	width := len(x)
	descent, direction, image := r.system[:width], r.system[width:2*width], r.system[2*width:3*width]
	clear(r.system[:3*width]) // AVX2 may leave the end of the padding unwritten.
	value = r.normal(descent, x, indices, b) + r.lambda*r.Dot(x, x)
	r.Axpy(descent, -r.lambda, x)
	square := r.Dot(descent, descent)
	goal := refineShare * square
	copy(direction, descent)
	for steps := 2 + min(len(indices), width)/Lanes; square > goal; steps-- {
		if steps == 0 {
			return 0, false
		}
		length := square / (r.normal(image, direction, indices, nil) + r.lambda*r.Dot(direction, direction))
		r.Axpy(x, length, direction)
		value -= length * square
		r.Axpy(descent, length, image)
		r.Axpy(descent, -length*r.lambda, direction)
		before := square
		if square = r.Dot(descent, descent); square > goal {
			copy(image, descent)
			r.Axpy(image, square/before, direction)
			direction, image = image, direction
		}
	}
	return value, true
}

// normalVectors is the widest row that the AVX-512 kernel of normal takes, and twice AVX2's.
const normalVectors = 24

// normal sets dst = F'(b - F x), where a nil b is zero, and returns |b - F x|^2.
func (r *ridge) normal(dst, x []float64, indices []int32, b []float64) (squares float64) {
	values, step := new(float64), 0
	if b != nil {
		values, step = &b[0], 1
	}
	// The indices after this row's are the next row's.
	ahead := &indices[:cap(indices)][min(gatherAhead, cap(indices)-len(indices))]
	if f, vectors := r.f, r.vectors(r.f.Cols); r.x86() && vectors <= normalVectors*r.lanes()/Lanes {
		return r.normalAsm(&dst[0], &x[0], &f.Data[0], f.Stride, &indices[0], ahead, values, step, len(indices), vectors)
	}
	clear(dst)
	for k, index := range indices {
		row := r.f.Row(int(index))
		miss := -r.Dot(row, x)
		if b != nil {
			miss += b[k]
		}
		squares += miss * miss
		r.Axpy(dst, miss, row)
	}
	return squares
}
