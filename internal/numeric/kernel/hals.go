package kernel

import "fmt"

const (
	halsGroup      = 4         // the columns whose residuals share a pass over a tile
	smallestNormal = 0x1p-1022 // one over anything less may be infinite
)

// HALS runs sweeps of exact coordinate descent on each row x of a factor, for
//
//	minimise x gram x'/2 - <cross, x>  subject to x >= 0,
//
// where cross is the same row of the second matrix and gram is symmetric. One
// sweep sets, for each column k in turn,
//
//	x[k] = max(0, x[k] + (cross[k] - <gram[k], x>) / gram[k][k]).
//
// A column whose diagonal is zero or subnormal is only clipped at zero. All three
// matrices are padded. A row's bits do not depend on the other rows.
func (l Level) HALS(x, cross, gram Mat, sweeps int) {
	if cross.Rows != x.Rows || cross.Cols != x.Cols || gram.Rows != x.Cols || gram.Cols != x.Cols {
		panic(fmt.Sprintf("kernel: HALS on %dx%d with %dx%d and %dx%d",
			x.Rows, x.Cols, cross.Rows, cross.Cols, gram.Rows, gram.Cols))
	}
	x.mustBePadded()
	cross.mustBePadded()
	gram.mustBePadded()
	if l == Generic || x.Cols == 0 {
		halsGeneric(x, cross, gram, sweeps)
	} else {
		l.halsTiles(x, cross, gram, sweeps)
	}
}

// halsTiles transposes a few vectors' worth of rows at a time, so that each lane is a row.
func (l Level) halsTiles(x, cross, gram Mat, sweeps int) {
	rank, width, most := x.Cols, Pad(x.Cols), 3
	if l == AVX512 { // It has the registers for a fourth vector.
		most = 4
	}
	groups, tile := (rank+halsGroup-1)/halsGroup, width*most*l.lanes()
	space := borrow(2*tile + groups*halsGroup*halsGroup)
	defer space.release()
	squares := space.data[2*tile:]
	clear(squares)
	for k := range rank {
		first, row := k&-halsGroup, squares[k*halsGroup:][:halsGroup]
		*(*[halsGroup]float64)(row) = [halsGroup]float64(gram.Data[k*gram.Stride+first:])
		if diagonal := row[k-first]; diagonal >= smallestNormal {
			row[k-first] = 1 / diagonal
		} else {
			row[k-first] = 0
		}
	}
	x.Cols, cross.Cols = width, width
	for lo := 0; lo < x.Rows; {
		vectors := evenShare(l.vectors(x.Rows-lo), most)
		stride := vectors * l.lanes()
		hi := min(lo+stride, x.Rows)
		if hi-lo < stride {
			clear(space.data[:width*stride])
			clear(space.data[tile:][:width*stride])
		}
		xT := Mat{Rows: width, Cols: hi - lo, Stride: stride, Data: space.data}
		crossT := Mat{Rows: width, Cols: hi - lo, Stride: stride, Data: space.data[tile:]}
		l.transpose(xT, x.Slice(lo, hi))
		l.transpose(crossT, cross.Slice(lo, hi))
		for range sweeps {
			l.sweepAsm(&xT.Data[0], &crossT.Data[0], &gram.Data[0], gram.Stride, &squares[0], rank, groups, vectors)
		}
		l.transpose(x.Slice(lo, hi), xT)
		lo = hi
	}
}

func halsGeneric(x, cross, gram Mat, sweeps int) {
	for i := range x.Rows {
		row, target := x.Row(i), cross.Row(i)
		for range sweeps {
			for k := range row {
				g := gram.Row(k)
				if g[k] >= smallestNormal {
					row[k] += (target[k] - dotGeneric(g, row)) / g[k]
				}
				row[k] = max(0, row[k])
			}
		}
	}
}

// Extrapolate sets dst = max(0, now + beta (now - before)), and then before = now.
// The matrices are padded, with one shape and a stride of Pad(Cols); dst may be either
// of the others, and is written last.
func (l Level) Extrapolate(dst, now, before Mat, beta float64) {
	to, from, old := dst.flat(), now.flat(), before.flat()
	from, old = from[:len(to)], old[:len(to)]
	if l != Generic && len(to) > 0 {
		l.extrapolateAsm(&to[0], &from[0], &old[0], beta, len(to))
		return
	}
	for i, value := range from {
		old[i], to[i] = value, max(0, value+beta*(value-old[i]))
	}
}

// StepNorm measures how far x >= 0 is from stationary, given minus its gradient:
//
//	the sum over rows and k of min(x[k] root[k], -descent[k] inverse[k])^2.
//
// With root[k] the square root of column k's curvature and inverse[k] one over
// that, it is the squared length of a projected Newton step in each coordinate.
// The matrices are as for Extrapolate, and the vectors are padded too.
func (l Level) StepNorm(x, descent Mat, root, inverse []float64) float64 {
	width, values := Pad(x.Cols), x.flat()
	slopes := descent.flat()[:len(values)]
	root, inverse = root[:width], inverse[:width]
	if l != Generic && len(values) > 0 {
		return l.stepNormAsm(&values[0], &slopes[0], &root[0], &inverse[0], x.Rows, width)
	}
	sum := 0.0
	for i := range x.Rows {
		slope := descent.Row(i)
		for k, value := range x.Row(i) {
			step := min(value*root[k], -slope[k]*inverse[k])
			sum += step * step
		}
	}
	return sum
}
