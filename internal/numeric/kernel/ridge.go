package kernel

import "fmt"

const (
	// gatherNumbers of gathered rows stay in the level 1 cache while their products are taken.
	gatherNumbers = 3072
	// gatherLeast rows repay loading and storing a wide Gram matrix.
	gatherLeast = 32
	// gatherAhead rows take about as long to copy as one takes to come from memory.
	gatherAhead = 32
	// A row is claimed claimAhead rows before it is written.
	claimAhead = 4
	// The system of a row with at most fewEntries is solved in registers.
	fewEntries = 4
)

// Ridge solves a ridge regression for each row of a. With b that row's values
// and F the rows of f that its indices name, the same row of dst is set to the
// x that minimises
//
//	|F x - b|^2 + lambda |x|^2,  lambda > 0.
//
// Ridge returns the sum of the minima. dst and f are padded. A row of n entries
// costs about n k min(n, k) operations at width k, and its bits depend on no other.
func (l Level) Ridge(dst Mat, a CSR, f Mat, lambda float64) float64 {
	return l.ridges(dst, a, f, lambda, nil)
}

func (l Level) ridges(dst Mat, a CSR, f Mat, lambda float64, typical []float64) float64 {
	if dst.Rows != a.Rows || a.Cols != f.Rows || dst.Cols != f.Cols {
		panic(fmt.Sprintf("kernel: ridge of sparse %dx%d on %dx%d into %dx%d",
			a.Rows, a.Cols, f.Rows, f.Cols, dst.Rows, dst.Cols))
	}
	dst.mustBePadded()
	f.mustBePadded()
	k := f.Cols
	space := borrow((k+1)*Pad(k+1) + gatherRows(k)*Pad(k))
	defer space.release()
	r := ridge{Level: l, f: f, lambda: lambda, typical: typical}
	r.system, r.vector, r.gathered = space.data, space.data[k*Pad(k+1):], space.data[(k+1)*Pad(k+1):]
	total, misses := 0.0, 0
	for i := range a.Rows {
		lo, hi := a.Starts[i], a.Starts[i+1]
		x, indices, b := dst.Data[i*dst.Stride:][:Pad(k)], a.Indices[lo:hi], a.Values[lo:hi]
		if ahead := i + claimAhead; ahead < a.Rows {
			l.Claim(dst.Row(ahead))
		}
		if typical != nil && hi-lo >= refineEntries && misses < refineMisses {
			value, done := r.refine(x, indices, b)
			if done {
				total, misses = total+value, misses-1
				continue
			}
			misses++
		}
		switch n := hi - lo; {
		case n == 0 || k == 0:
			clear(x)
			total += l.Dot(b, b)
		case n < k && n <= fewEntries && l != Generic:
			total += l.solveFewAsm(&x[0], &f.Data[0], f.Stride, &indices[0], &b[0], n, len(x), lambda)
		case n < k:
			total += r.byEntries(x, indices, b)
		default:
			total += r.byWidth(x, indices, b)
		}
	}
	return total
}

type ridge struct {
	Level
	f                        Mat
	lambda                   float64
	system, vector, gathered []float64
	typical                  []float64
}

// byWidth solves (F'F + lambda I) x = F'b.
func (r *ridge) byWidth(x []float64, indices []int32, b []float64) float64 {
	k := r.f.Cols
	system := Shape(r.system, k, k+1)
	r.gatherUpper(system, r.f, indices, r.gathered, func(lo, hi int, how update) {
		r.combine(x, indices[lo:hi], b[lo:hi], how)
	})
	for i := range k {
		system.Data[i*system.Stride+k] = x[i]
	}
	return r.Dot(b, b) - r.SolveShifted(x, system, r.lambda)
}

// byEntries solves the smaller system (F F' + lambda I) z = b, and sets x = F'z.
func (r *ridge) byEntries(x []float64, indices []int32, b []float64) float64 {
	n, f := len(indices), r.f
	system, vectors := Shape(r.system, n, n+1), r.vectors(f.Cols)
	for i, index := range indices {
		// Starting at a multiple of four from the end keeps the kernel on its fast path.
		row, from := system.Row(i), max(0, n-(n-i+3)&^3)
		starts, left := [2]int{from, n}, &f.Data[int(index)*f.Stride]
		if r.Level == Generic {
			for j := i; j < n; j++ {
				row[j] = dotGeneric(f.Row(int(index)), f.Row(int(indices[j])))
			}
		} else {
			r.sparseDotsAsm(&row[0], &starts[0], &indices[0], left, 0, &f.Data[0], f.Stride, 1, vectors)
		}
		row[n] = b[i]
	}
	energy := r.SolveShifted(r.vector, system, r.lambda)
	r.combine(x, indices, r.vector[:n], overwrite)
	return r.lambda * energy
}

// combine updates x with the weighted sum of the rows of f that indices names.
func (r *ridge) combine(x []float64, indices []int32, weights []float64, how update) {
	f, starts := r.f, [2]int{0, len(indices)}
	if r.Level == Generic {
		sparseProductGeneric(Shape(x, 1, f.Cols), CSR{1, f.Rows, starts[:], indices, weights}, f, how)
		return
	}
	for at, left := 0, r.vectors(f.Cols); left > 0; {
		vectors := min(left, sparseVectors)
		r.sparseProductAsm(&x[at], 0, &starts[0], &indices[0], &weights[0], &f.Data[at], f.Stride, 1, vectors, int(how))
		at, left = at+vectors*r.lanes(), left-vectors
	}
}

// GatherGram sets dst = F'F, where F is the rows of f that indices names. Both are padded.
func (l Level) GatherGram(dst, f Mat, indices []int32) {
	k := f.Cols
	if dst.Rows != k || dst.Cols != k {
		panic(fmt.Sprintf("kernel: a Gram matrix of width %d into %dx%d", k, dst.Rows, dst.Cols))
	}
	dst.mustBePadded()
	f.mustBePadded()
	if len(indices) == 0 || k == 0 {
		for i := range k {
			clear(dst.Row(i))
		}
		return
	}
	space := borrow(gatherRows(k) * Pad(k))
	defer space.release()
	l.gatherUpper(dst, f, indices, space.data, func(int, int, update) {})
	for top := Lanes; top < k; top += Lanes {
		end := min(top+Lanes, k)
		l.transpose(dst.Slice(top, end).Columns(0, top), dst.Slice(0, top).Columns(top, end))
	}
}

func gatherRows(width int) int { return max(gatherLeast, gatherNumbers/Pad(max(1, width))) }

// gatherUpper sets the squares of F'F that are on or above the diagonal. It
// calls cached for each run of indices while their rows are in the cache.
func (l Level) gatherUpper(dst, f Mat, indices []int32, gathered []float64, cached func(lo, hi int, how update)) {
	k, width, how := f.Cols, Pad(f.Cols), overwrite
	size := evenShare(len(indices), gatherRows(k))
	for lo := 0; lo < len(indices); lo, how = lo+size, add {
		rows := min(size, len(indices)-lo)
		ahead := &indices[min(lo+gatherAhead, len(indices)-rows)]
		if l == Generic {
			for i, index := range indices[lo : lo+rows] {
				copy(gathered[i*width:], f.Row(int(index)))
			}
		} else {
			l.gatherAsm(&gathered[0], &f.Data[0], f.Stride, &indices[lo], ahead, rows, width/Lanes)
		}
		cached(lo, lo+rows, how)
		for top := 0; top < k; top += Lanes {
			l.crossStrip(dst.Data[top*dst.Stride+top:], dst.Stride, gathered[top:], width, rows, min(Lanes, k-top), k-top, how)
		}
	}
}
