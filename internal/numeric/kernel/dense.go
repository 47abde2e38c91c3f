package kernel

import "fmt"

// Mul sets dst = a b.
//
// In all dense products, dst and b are padded and a need not be, and dst
// overlaps neither. Each element takes its terms one at a time in rising inner
// index, so its bits do not depend on which other rows or columns share the call.
func (l Level) Mul(dst, a, b Mat) { l.product(dst, plain(a), b, overwrite) }

// MulAdd adds a b to dst.
func (l Level) MulAdd(dst, a, b Mat) { l.product(dst, plain(a), b, add) }

// MulSub subtracts a b from dst.
func (l Level) MulSub(dst, a, b Mat) { l.product(dst, plain(a), b, subtract) }

// Cross sets dst = a'b. With a for b, that is the Gram matrix, exactly symmetric.
func (l Level) Cross(dst, a, b Mat) { l.product(dst, transposed(a), b, overwrite) }

// CrossAdd adds a'b to dst.
func (l Level) CrossAdd(dst, a, b Mat) { l.product(dst, transposed(a), b, add) }

// An update is what a product does with its destination.
type update int

const (
	overwrite update = iota
	add
	subtract
)

// An operand is a left factor: element (i, k) is data[i*rowStep+k*innerStep].
type operand struct {
	rows, inner        int
	rowStep, innerStep int
	data               []float64
}

func plain(a Mat) operand      { return operand{a.Rows, a.Cols, a.Stride, 1, a.whole(a.Cols)} }
func transposed(a Mat) operand { return operand{a.Cols, a.Rows, 1, a.Stride, a.whole(a.Cols)} }

func (l Level) product(dst Mat, a operand, b Mat, how update) {
	if dst.Rows != a.rows || a.inner != b.Rows || dst.Cols != b.Cols {
		panic(fmt.Sprintf("kernel: %dx%d times %dx%d into %dx%d", a.rows, a.inner, b.Rows, b.Cols, dst.Rows, dst.Cols))
	}
	dst.mustBePadded()
	b.mustBePadded()
	if l == Generic || a.inner == 0 || dst.Rows == 0 || dst.Cols == 0 {
		productGeneric(dst, a, b, how)
	} else {
		l.productBlocked(dst, a, b, how)
	}
}

func productGeneric(dst Mat, a operand, b Mat, how update) {
	sign := 1.0
	if how == subtract {
		sign = -1
	}
	for i := range dst.Rows {
		out := dst.Row(i)
		if how == overwrite {
			clear(out)
		}
		at, k := i*a.rowStep, 0
		// Four terms a pass spare three of four loads and stores of out.
		for ; k+4 <= a.inner; k, at = k+4, at+4*a.innerStep {
			a0, a1 := sign*a.data[at], sign*a.data[at+a.innerStep]
			a2, a3 := sign*a.data[at+2*a.innerStep], sign*a.data[at+3*a.innerStep]
			b0, b1, b2, b3 := b.Row(k)[:len(out)], b.Row(k + 1)[:len(out)], b.Row(k + 2)[:len(out)], b.Row(k + 3)[:len(out)]
			for j := range out {
				out[j] = out[j] + a0*b0[j] + a1*b1[j] + a2*b2[j] + a3*b3[j]
			}
		}
		for ; k < a.inner; k, at = k+1, at+a.innerStep {
			axpyGeneric(out, sign*a.data[at], b.Row(k))
		}
	}
}

// Transpose sets dst = a'. Neither need be padded. For a b', transpose b once and use Mul.
func Transpose(dst, a Mat) {
	if dst.Rows != a.Cols || dst.Cols != a.Rows {
		panic(fmt.Sprintf("kernel: the transpose of %dx%d into %dx%d", a.Rows, a.Cols, dst.Rows, dst.Cols))
	}
	// Moving numbers rounds nothing, so any level will do.
	supported.transpose(dst, a)
}

var supported = Supported()

func (l Level) transpose(dst, a Mat) {
	rows, cols := a.Rows&-l.lanes(), a.Cols&-l.lanes()
	if l == Generic || rows == 0 || cols == 0 {
		transposeGeneric(dst, a)
		return
	}
	l.transposeAsm(&dst.whole(dst.Cols)[0], dst.Stride, &a.whole(a.Cols)[0], a.Stride, rows, cols)
	if rows < a.Rows {
		transposeGeneric(dst.Columns(rows, a.Rows), a.Slice(rows, a.Rows))
	}
	if cols < a.Cols {
		transposeGeneric(dst.Slice(cols, a.Cols).Columns(0, rows), a.Slice(0, rows).Columns(cols, a.Cols))
	}
}

func transposeGeneric(dst, a Mat) {
	const tile = 16 // keeps both the rows read and the rows written in cache
	for top := 0; top < a.Rows; top += tile {
		for j := range a.Cols {
			out, at := dst.Row(j)[top:min(top+tile, a.Rows)], top*a.Stride+j
			for i := range out {
				out[i] = a.Data[at]
				at += a.Stride
			}
		}
	}
}
