package lasso

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// tileRows are multiplied at once: few enough to stay in cache. A strip of
// stripWidth columns is taken from the diagonal down, which spares the other triangle.
const tileRows, stripWidth = 128, 32

// outerProducts returns the sum of weight z z' over the rows of positive weight. fill appends
// a row's z to an empty one with room for size entries, which is sparse if the data is. It is collective.
func (p *problem) outerProducts(size int, weight func(i int) float64, fill func(i int, z *column)) kernel.Mat {
	l, x, total := p.env.Kernel, p.env.Rows, kernel.NewMat(size, size)
	tiles := make([]kernel.Mat, p.env.Group.Threads())
	x.Axis.Sum(total.Data, func(thread int, s collective.Span, part []float64) {
		if tiles[thread].Rows == 0 {
			tiles[thread] = kernel.NewMat(tileRows, size)
		}
		sums, tile, filled := kernel.Shape(part, size, size), tiles[thread], 0
		z := &column{Indices: make([]int32, size)}
		for i := s.Lo; i < s.Hi; i++ {
			w := weight(i)
			if !(w > 0) {
				continue
			}
			z.Indices, z.Values = z.Indices[:0], tile.Row(filled)[:0]
			fill(i, z)
			if x.Sparse() {
				p.env.Group.Poll()
				for k, j := range z.Indices {
					l.ScatterAxpy(sums.Row(int(j)), w*z.Values[k], z.Indices[:k+1], z.Values[:k+1])
				}
				continue
			}
			if w != 1 {
				floats.Scale(math.Sqrt(w), z.Values)
			}
			filled++
			if filled == tileRows {
				p.addTile(sums, tile)
				filled = 0
			}
		}
		if filled > 0 {
			p.addTile(sums, tile.Slice(0, filled))
		}
	})
	for i := range size {
		for j, value := range total.Row(i)[:i] {
			total.Data[j*total.Stride+i] = value
		}
	}
	return total
}

// addTile adds tile'tile to the lower triangle of sums.
func (p *problem) addTile(sums, tile kernel.Mat) {
	p.env.Group.Poll()
	for lo, size := 0, sums.Cols; lo < size; lo += stripWidth {
		hi := min(lo+stripWidth, size)
		p.env.Kernel.CrossAdd(sums.Slice(lo, size).Columns(lo, hi), tile.Columns(lo, size), tile.Columns(lo, hi))
	}
}
