package linalg

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/blockstep/blockstep/internal/collective"
	"github.com/blockstep/blockstep/internal/kernel"
	"github.com/blockstep/blockstep/internal/model"
)

// gramNoise of the largest singular value is what a Gram matrix cannot tell from zero.
const gramNoise = 3e-8

// A LowRank is the matrix L R', held in two whole panels. It is balanced when
// L'L = R'R = diag(Values); those are then its singular values, largest first.
type LowRank struct {
	L, R   *collective.Panel
	Values []float64
}

// NewLowRank returns the zero matrix.
func NewLowRank(rows, cols *collective.Axis) *LowRank {
	return &LowRank{L: rows.NewWholePanel(0), R: cols.NewWholePanel(0)}
}

// Rank returns the width of the factors.
func (x *LowRank) Rank() int { return x.L.Cols() }

// Wide reports whether L is the shorter factor.
func (x *LowRank) Wide() bool { return x.L.Axis().Len() < x.R.Axis().Len() }

// Sides returns the factors in order of length.
func (x *LowRank) Sides() (short, long *collective.Panel) {
	if x.Wide() {
		return x.L, x.R
	}
	return x.R, x.L
}

// NuclearNorm returns the sum of a balanced matrix's singular values.
func (x *LowRank) NuclearNorm() float64 {
	var sum float64
	for _, value := range x.Values {
		sum += value
	}
	return sum
}

// State lists the matrix in a checkpoint.
func (x *LowRank) State(s *model.State, name string) {
	s.Panel(name+".L", x.L)
	s.Panel(name+".R", x.R)
	model.Shared(s, name+".values", &x.Values)
}

// Balance finds the singular value decomposition of any L R', and keeps the
// components that keep accepts. That is given each one's singular value, and
// the squared length that the short factor had along it. It is collective.
func (x *LowRank) Balance(l kernel.Level, keep func(value, shortSquare float64) bool) {
	short, long := x.Sides()
	n := x.Rank()
	// With short = Q C, the eigenvectors W of C long'long C' give the singular vectors Q W.
	c := Orthonormalize(l, short)
	gram, ct := kernel.NewMat(n, n), transposeOf(c)
	Gram(l, gram, long)
	squares, w := symmetricEigen(times(l, c, times(l, gram, ct)))
	ctw := times(l, ct, w)
	along := transposeOf(ctw)

	var kept []int
	x.Values = nil
	for j, square := range squares {
		value := math.Sqrt(max(square, 0))
		if math.IsNaN(value) || value > gramNoise*math.Sqrt(squares[0]) && keep(value, l.Dot(along.Row(j), along.Row(j))) {
			kept, x.Values = append(kept, j), append(x.Values, value)
		}
	}
	pick := func(a kernel.Mat, power float64) kernel.Mat {
		picked := kernel.NewMat(n, len(kept))
		for k, j := range kept {
			scale := math.Pow(x.Values[k], power)
			for i := range n {
				picked.Row(i)[k] = scale * a.Row(i)[j]
			}
		}
		return picked
	}
	MulInPlace(l, short, pick(w, 0.5))
	MulInPlace(l, long, pick(ctw, -0.5))
}

// Distance returns |a - b| for balanced matrices. It stays accurate where they
// nearly agree, which |a|^2 - 2<a, b> + |b|^2 does not. It is collective.
func Distance(l kernel.Level, a, b *LowRank) float64 {
	// With b.R = a.R C + E and E orthogonal to a.R, a - b = (a.L - b.L C') a.R' - b.L E'.
	c := kernel.NewMat(a.Rank(), b.Rank())
	Cross(l, c, a.R, b.R)
	for i, value := range a.Values {
		for j := range c.Row(i) {
			c.Row(i)[j] /= value
		}
	}
	return math.Sqrt(weightedMisfit(l, a.L, b.L, transposeOf(c), a.Values) + weightedMisfit(l, b.R, a.R, c, b.Values))
}

// weightedMisfit sums the squared lengths of the columns of p - q c, each times its weight.
func weightedMisfit(l kernel.Level, p, q *collective.Panel, c kernel.Mat, weights []float64) float64 {
	scratch := newTiles(p)
	return p.Axis().SumOne(func(thread int, s collective.Span) (sum float64) {
		for top := s.Lo; top < s.Hi; top += tileRows {
			span := collective.Span{Lo: top, Hi: min(top+tileRows, s.Hi)}
			misfit := scratch.copyOf(thread, p.At(span))
			l.MulSub(misfit, q.At(span), c)
			for i := range misfit.Rows {
				for j, value := range misfit.Row(i) {
					sum += weights[j] * value * value
				}
			}
		}
		return sum
	})
}

// symmetricEigen returns the eigenvalues, largest first, and the eigenvectors
// as columns. If a is not finite, the values are NaN.
func symmetricEigen(a kernel.Mat) (values []float64, vectors kernel.Mat) {
	n := a.Rows
	if vectors = kernel.NewMat(n, n); n == 0 {
		return nil, vectors
	}
	packed := make([]float64, 0, n*n)
	for i := range n {
		packed = append(packed, a.Row(i)...)
	}
	var eigen mat.EigenSym
	if !allFinite(packed) || !eigen.Factorize(mat.NewSymDense(n, packed), true) {
		return slices.Repeat([]float64{math.NaN()}, n), vectors
	}
	values = eigen.Values(nil)
	slices.Reverse(values)
	var rising mat.Dense
	eigen.VectorsTo(&rising)
	for i := range n {
		copy(vectors.Row(i), rising.RawRowView(i))
		slices.Reverse(vectors.Row(i))
	}
	return values, vectors
}

func allFinite(values []float64) bool {
	return !slices.ContainsFunc(values, func(x float64) bool { return math.IsNaN(x) || math.IsInf(x, 0) })
}

func times(l kernel.Level, a, b kernel.Mat) kernel.Mat {
	product := kernel.NewMat(a.Rows, b.Cols)
	l.Mul(product, a, b)
	return product
}

func transposeOf(a kernel.Mat) kernel.Mat {
	t := kernel.NewMat(a.Cols, a.Rows)
	kernel.Transpose(t, a)
	return t
}
