package quantile

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/dense"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

const (
	// X'X gives a singular value above smallShare of the largest, and its column of Q, to ten digits.
	smallShare = 1e-3
	// A direction whose condition number is above roundingCondition is the data's rounding, as in a file of 15 digits.
	roundingCondition = 0x1p47
)

// factor turns the standardised X into Q, in place. The eigenvectors V of X'X serve for the large
// singular values. For the small ones it forms X V from the data in twice the precision, so that the
// columns span the data's own space, and unless they are all rounding it factors X V by QR in blocks.
func (d *design) factor(env *model.Env) {
	l := env.Kernel
	var rowSpace kernel.Mat
	if d.terms() > env.Rows.Axis.Len() {
		rowSpace = d.rowSpace(env)
		dist.MulInPlace(l, d.q, rowSpace)
	}
	singular, v := gramSVD(l, d.q)
	large, whiten := 0, kernel.NewMat(v.Rows, v.Cols)
	for large < len(singular) && singular[large] > smallShare*singular[0] {
		large++
	}
	for j := range v.Rows {
		floats.DivTo(whiten.Row(j)[:large], v.Row(j)[:large], singular[:large])
	}
	dist.MulInPlace(l, d.q, whiten)
	if rowSpace.Rows > 0 {
		v = dense.Product(l, rowSpace, v)
	}
	vT := dense.Transposed(v)
	if large < len(singular) {
		d.fillSmallColumns(env.Rows.Block, vT, singular, large)
	}
	if slices.ContainsFunc(d.significant(singular, vT), func(k int) bool { return k >= large }) {
		r := dist.Orthonormalize(l, d.q)
		for j := range r.Rows {
			floats.Mul(r.Row(j)[:large], singular[:large])
		}
		var u, w kernel.Mat
		u, singular, w = dist.Decomposer(l, env.Group).SVD(r)
		dist.MulInPlace(l, d.q, u)
		vT = dense.Product(l, dense.Transposed(w), vT)
	}
	d.truncate(singular, vT)
}

// rowSpace returns orthonormal columns that span X's rows, which are fewer than its terms.
func (d *design) rowSpace(env *model.Env) kernel.Mat {
	n := env.Rows.Axis.Len()
	space := env.Group.EvenAxis(d.terms()).NewWholePanel(n)
	kernel.Transpose(space.Mat, kernel.Shape(collective.Join(env.Group, d.q.Mat.Data), n, d.terms()))
	dist.Orthonormalize(env.Kernel, space)
	space.Share()
	return space.Mat
}

// gramSVD returns a singular value for each column of x that is not zero, and their right vectors, from X'X.
// v is square, and its other entries are exactly zero.
func gramSVD(l kernel.Level, x *collective.Panel) (singular []float64, v kernel.Mat) {
	gram := kernel.NewMat(x.Cols(), x.Cols())
	dist.Gram(l, gram, x)
	var empty []int
	for j := range gram.Rows {
		if gram.Row(j)[j] == 0 {
			gram.Row(j)[j] = -float64(x.Axis().Len()) // which keeps it apart from the small eigenvalues
			empty = append(empty, j)
		}
	}
	squares, v := dist.Decomposer(l, x.Axis().Group()).Eigen(gram)
	for _, square := range squares[:gram.Rows-len(empty)] {
		singular = append(singular, math.Sqrt(max(0, square)))
	}
	for j := range v.Rows {
		clear(v.Row(j)[len(singular):])
	}
	for _, j := range empty {
		clear(v.Row(j))
	}
	return singular, v
}

// fillSmallColumns sets q's columns from first on to those of X V, and their singular values to their lengths.
func (d *design) fillSmallColumns(x *blocks.Block, vT kernel.Mat, singular []float64, first int) {
	axis, count := d.q.Axis(), len(singular)-first
	slopes, intercepts := kernel.NewMat(count, d.terms()), make([]dense.Compensated, count)
	for k := range count {
		for j, slope := range floats.MulTo(slopes.Row(k), vT.Row(first+k), d.gain) {
			intercepts[k].Add(-slope, d.mean[j])
		}
	}
	means, lengths, square := make([]float64, count), singular[first:], d.onesSquare()
	axis.Sum(means, func(_ int, s collective.Span, part []float64) {
		for i := s.Lo; i < s.Hi; i++ {
			axis.Group().Poll()
			row := d.q.Row(i)[first:][:count]
			for k := range row {
				row[k] = d.affine(intercepts[k], x, i, slopes.Row(k)[1:])
			}
			floats.AddScaled(part, d.one(i)/square, row)
		}
	})
	axis.Sum(lengths, func(_ int, s collective.Span, part []float64) {
		for i := s.Lo; i < s.Hi; i++ {
			row := d.q.Row(i)[first:]
			for k, mean := range means {
				row[k] -= mean * d.one(i)
				part[k] += row[k] * row[k]
			}
		}
	})
	for k, square := range lengths {
		lengths[k] = math.Sqrt(square)
	}
}

// conditionOf returns how many times direction k magnifies the rounding of the data, which is
// relative to the values as they are given, and so is larger in a column that lies far from 0.
func (d *design) conditionOf(k int, singular []float64, vT kernel.Mat) float64 {
	square := 0.0
	for j, v := range vT.Row(k) {
		offset := d.mean[j] * d.gain[j]
		square += v * v * (1 + offset*offset)
	}
	return max(singular[0], math.Sqrt(square*float64(d.q.Axis().Len()))) / singular[k]
}

// significant lists the directions that are more than rounding.
func (d *design) significant(singular []float64, vT kernel.Mat) (kept []int) {
	for k := range singular {
		if d.conditionOf(k, singular, vT) < roundingCondition {
			kept = append(kept, k)
		}
	}
	return kept
}

// truncate keeps the significant directions, after the intercept's.
func (d *design) truncate(singular []float64, vT kernel.Mat) {
	kept := d.significant(singular, vT)
	d.singular, d.vT = []float64{math.Sqrt(d.onesSquare())}, kernel.NewMat(1+len(kept), d.terms())
	d.vT.Row(0)[0] = 1
	for place, k := range kept {
		d.singular, d.condition = append(d.singular, singular[k]), max(d.condition, d.conditionOf(k, singular, vT))
		copy(d.vT.Row(1+place), vT.Row(k))
	}
	dist.EachRow(d.q, func(i int, row []float64) {
		for place, k := range kept {
			row[place] = row[k]
		}
		copy(row[1:], row[:len(kept)])
		row[0] = d.one(i) / d.singular[0]
		clear(row[d.rank():])
	})
	d.q.Mat.Cols = d.rank()
}
