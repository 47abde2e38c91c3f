package lasso

import (
	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/dense"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// gramForm keeps every correlation up to date. A move costs one row of the Gram matrix.
type gramForm struct {
	level kernel.Level
	gram  kernel.Mat
	corr  []float64
}

func (g *gramForm) correlation(k int) float64   { return g.corr[k] }
func (g *gramForm) correlations(into []float64) { copy(into, g.corr) }
func (g *gramForm) move(k int, delta float64)   { g.level.Axpy(g.corr, -delta, g.gram.Row(k)) }
func (g *gramForm) state() []float64            { return g.corr }
func (g *gramForm) cost() int                   { return len(g.corr) * (len(g.corr)/4 + 50) }
func (g *gramForm) factorable() bool            { return true }

func (g *gramForm) moveAll(step []float64) {
	for k, delta := range step {
		if delta != 0 {
			g.move(k, delta)
		}
	}
}

func (g *gramForm) change(earlier, step []float64) float64 {
	return -(g.level.Dot(step, earlier) + g.level.Dot(step, g.corr)) / 2
}

func (g *gramForm) convexity(env *model.Env, _ []float64) float64 {
	return choleskyConvexity(env, len(g.corr), func(i, j int) float64 { return g.gram.Data[i*g.gram.Stride+j] })
}

// choleskyConvexity tries one bound, far above the rounding of a Gram matrix's sums.
// It holds if the matrix less that share of its diagonal is positive definite.
func choleskyConvexity(env *model.Env, size int, entry func(i, j int) float64) float64 {
	const bound = 1e-7
	var factor cholesky
	factor.resize(env.Kernel, size)
	if factor.attempt(-bound, entry, env.Group.Poll) {
		return bound / 2
	}
	return 0
}

// gramPays reports whether a working set is better swept by its Gram matrix than
// by its stored entries. The matrix is read several times faster, and a small one
// is worth having for Newton steps alone.
func gramPays(cols []column) bool {
	size := len(cols)
	if size == 0 || cols[0].sparse() {
		return size <= 2*smallGram || size <= largestGram && 2*size*size <= entries(cols)
	}
	return size <= 4*smallGram || size <= min(largestGram, 3*len(cols[0].Values))
}

// A gramCache keeps the Gram matrix of the last working set, since the next one
// shares most of its columns. An entry's bits depend on its two columns alone, in
// either order, so a worker that has just resumed gets the same matrix.
type gramCache struct {
	cols          []int32
	gram          kernel.Mat
	memory, spare []float64
}

// update returns the centred Gram matrix of a form's columns, which cols names. set has the same columns.
func (c *gramCache) update(p *problem, cols []int32, set *blocks.Block, r *residualForm) kernel.Mat {
	size, before := len(cols), places(cols, c.cols)
	c.memory, c.spare = dense.Resize(c.spare, size*kernel.Pad(size)), c.memory
	gram := kernel.Shape(c.memory, size, size)
	var joining []int
	for k, place := range before {
		if place < 0 {
			joining = append(joining, k)
			continue
		}
		from, to := c.gram.Row(place), gram.Row(k)
		for l, other := range before {
			if other >= 0 {
				to[l] = from[other]
			}
		}
	}
	switch {
	case len(joining) == 0:
	case r.sparse():
		sparseProducts(p, gram, set, joining)
	default:
		denseProducts(p, gram, set, joining)
	}
	for _, k := range joining {
		for l, product := range gram.Row(k) {
			gram.Row(k)[l] = product*r.perWeight - r.means[k]*r.means[l]
		}
	}
	for l, place := range before {
		if row := gram.Row(l); place >= 0 {
			for _, k := range joining {
				row[k] = gram.Data[k*gram.Stride+l]
			}
		}
	}
	c.cols, c.gram = cols, gram
	return gram
}

// sparseProducts sets the listed rows of products to their column's inner products with all columns.
func sparseProducts(p *problem, products kernel.Mat, set *blocks.Block, listed []int) {
	byRow := set.Transpose()
	p.env.Group.Parallel(len(listed), func(_, at int) {
		out := products.Row(listed[at])
		clear(out)
		rows, values := set.Row(listed[at])
		for k, i := range rows {
			others, theirs := byRow.Row(int(i))
			p.env.Kernel.ScatterAxpy(out, values[k], others, theirs)
		}
	})
}

// denseProducts is sparseProducts for dense columns.
func denseProducts(p *problem, products kernel.Mat, set *blocks.Block, listed []int) {
	const tileCols, tileLength = 96, 256
	left := kernel.Mat{Rows: set.Rows, Cols: p.rows, Stride: p.rows, Data: set.Values}
	right := kernel.NewMat(p.rows, len(listed))
	p.env.Group.Parallel((p.rows+tileLength-1)/tileLength, func(_, tile int) {
		lo, hi := tile*tileLength, min((tile+1)*tileLength, p.rows)
		for at, k := range listed {
			for i, value := range left.Row(k)[lo:hi] {
				right.Data[(lo+i)*right.Stride+at] = value
			}
		}
	})
	p.env.Group.Parallel((set.Rows+tileCols-1)/tileCols, func(_, tile int) {
		lo, hi := tile*tileCols, min((tile+1)*tileCols, set.Rows)
		sums := kernel.NewMat(hi-lo, len(listed))
		p.env.Kernel.Mul(sums, left.Slice(lo, hi), right)
		for l := range sums.Rows {
			for at, sum := range sums.Row(l) {
				products.Row(listed[at])[lo+l] = sum
			}
		}
	})
}
