package kernel

import "fmt"

// sparseVectors is the widest strip of a product that one pass keeps in registers.
const sparseVectors = 12

// SparseMul sets dst = a b, for padded dst and b. A row's bits depend on that
// row of a alone, and only the rows of b that a's indices name are read.
//
// The sparse kernels trust that every index is in [0, a.Cols).
func (l Level) SparseMul(dst Mat, a CSR, b Mat) { l.sparseProduct(dst, a, b, overwrite) }

// SparseMulAdd adds a b to dst.
func (l Level) SparseMulAdd(dst Mat, a CSR, b Mat) { l.sparseProduct(dst, a, b, add) }

func (l Level) sparseProduct(dst Mat, a CSR, b Mat, how update) {
	if dst.Rows != a.Rows || a.Cols != b.Rows || dst.Cols != b.Cols {
		panic(fmt.Sprintf("kernel: sparse %dx%d times %dx%d into %dx%d", a.Rows, a.Cols, b.Rows, b.Cols, dst.Rows, dst.Cols))
	}
	dst.mustBePadded()
	b.mustBePadded()
	end := a.Starts[a.Rows]
	if l == Generic || end == a.Starts[0] {
		sparseProductGeneric(dst, a, b, how)
		return
	}
	indices, values := &a.Indices[:end][0], &a.Values[:end][0]
	for at, left := 0, l.vectors(b.Cols); left > 0; {
		vectors := evenShare(left, sparseVectors)
		l.sparseProductAsm(
			&dst.Data[at], dst.Stride, &a.Starts[0], indices, values, &b.Data[at], b.Stride, a.Rows, vectors, int(how))
		at, left = at+vectors*l.lanes(), left-vectors
	}
}

func sparseProductGeneric(dst Mat, a CSR, b Mat, how update) {
	for i := range a.Rows {
		out := dst.Row(i)
		if how == overwrite {
			clear(out)
		}
		at, end := a.Starts[i], a.Starts[i+1]
		for ; at+2 <= end; at += 2 {
			a0, a1 := a.Values[at], a.Values[at+1]
			b0, b1 := b.Row(int(a.Indices[at]))[:len(out)], b.Row(int(a.Indices[at+1]))[:len(out)]
			for j := range out {
				out[j] = out[j] + a0*b0[j] + a1*b1[j]
			}
		}
		if at < end {
			axpyGeneric(out, a.Values[at], b.Row(int(a.Indices[at])))
		}
	}
}

// SparseDots samples left right' at the stored entries of a: for entry number
// at, in row i and column j, out[at] = <left[i], right[j]>. So out is indexed
// as a.Values is, from a.Starts[0]; a.Values itself is not read. Both factors
// are padded. An entry's bits depend on its two rows alone.
func (l Level) SparseDots(out []float64, a CSR, left, right Mat) {
	if left.Rows != a.Rows || right.Rows != a.Cols || left.Cols != right.Cols {
		panic(fmt.Sprintf("kernel: %dx%d and %dx%d sampled at %dx%d",
			left.Rows, left.Cols, right.Rows, right.Cols, a.Rows, a.Cols))
	}
	left.mustBePadded()
	right.mustBePadded()
	end := a.Starts[a.Rows]
	if l == Generic || end == a.Starts[0] || left.Cols == 0 {
		sparseDotsGeneric(out, a, left, right)
		return
	}
	l.sparseDotsAsm(
		&out[:end][0], &a.Starts[0], &a.Indices[:end][0], &left.Data[0], left.Stride,
		&right.Data[0], right.Stride, a.Rows, l.vectors(left.Cols))
}

func sparseDotsGeneric(out []float64, a CSR, left, right Mat) {
	for i := range a.Rows {
		row := left.Row(i)
		for at := a.Starts[i]; at < a.Starts[i+1]; at++ {
			out[at] = dotGeneric(row, right.Row(int(a.Indices[at])))
		}
	}
}
