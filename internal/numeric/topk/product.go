package topk

import (
	"math"

	"github.com/blockstep/blockstep/internal/numeric/dense"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// tileRows rows are scored against all columns at a time.
const tileRows = 24

// A Product is the matrix Left Right', which is too large to form. Left is padded.
type Product struct {
	Left, Right kernel.Mat
	// Offsets, if any, are added to each row.
	Offsets []float64
	// Excluded lists the columns that row i must not have; negative ones are passed over. Threads call it.
	Excluded func(i int) []int
}

// A Pool runs tasks on numbered threads, as a collective.Group does.
type Pool interface {
	Threads() int
	Parallel(n int, task func(thread, i int))
}

// Best returns the k highest entries of each row, best first.
func (p Product) Best(l kernel.Level, pool Pool, k int) []List {
	best, rightT := make([]List, p.Left.Rows), dense.Transposed(p.Right)
	tiles := make([]kernel.Mat, pool.Threads())
	pool.Parallel((len(best)+tileRows-1)/tileRows, func(thread, tile int) {
		if tiles[thread].Rows == 0 {
			tiles[thread] = kernel.NewMat(tileRows, p.Right.Rows)
		}
		first, end := tile*tileRows, min((tile+1)*tileRows, len(best))
		scores := tiles[thread].Slice(0, end-first)
		for i := range scores.Rows {
			filled := copy(scores.Row(i), p.Offsets)
			clear(scores.Row(i)[filled:])
		}
		l.MulAdd(scores, p.Left.Slice(first, end), rightT)
		for i := range scores.Rows {
			for _, j := range p.Excluded(first + i) {
				if j >= 0 {
					scores.Row(i)[j] = math.Inf(-1)
				}
			}
			best[first+i] = Of(scores.Row(i), k)
		}
	})
	return best
}
