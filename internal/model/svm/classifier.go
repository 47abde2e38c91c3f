package svm

import (
	"slices"

	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// decisionsAtOnce bounds a thread's decision values, since pairs grow with the square of the classes.
const decisionsAtOnce = 1 << 20

// An expansion is a trained model: each pair's decision function, as a sum over support vectors.
type expansion struct {
	k int // classes
	// By support vector: its row of the training data, its class and its values.
	rows, classes []int32
	vectors       []dist.Row
	// coef has k-1 numbers for each support vector, and intercepts one for each pair.
	coef, intercepts []float64
}

func (e *expansion) coefOf(i int) []float64 { return e.coef[i*(e.k-1) : (i+1)*(e.k-1)] }

// vote tells which class of a pair a decision value favours.
func (p pair) vote(decision float64) int {
	if decision >= 0 {
		return p[1]
	}
	return p[0]
}

// classify calls report with each row's class and decision values, from several of one worker's threads.
func (e *expansion) classify(
	g *collective.Group, enc *encoder, rows []dist.Row, report func(i, class int, decisions []float64),
) {
	tiles, pairs := slices.Concat(enc.tiles(g, e.vectors, byClass(e.k, e.classes))...), allPairs(e.k)
	coefs := make([]kernel.Mat, len(tiles))
	for k, t := range tiles {
		coefs[k] = kernel.NewMat(t.size(), e.k-1)
		for at, i := range t.members {
			copy(coefs[k].Row(at), e.coefOf(int(i)))
		}
	}
	spaces := make([]struct {
		batch                   batch
		values, sums, decisions []float64
	}, g.Threads())
	size := max(1, min(sliceRows, decisionsAtOnce/len(pairs)))
	g.Parallel((len(rows)+size-1)/size, func(thread, part int) {
		space, first := &spaces[thread], part*size
		n := min(size, len(rows)-first)
		enc.encode(&space.batch, rows[first:first+n])
		decisions, sums := reshape(&space.decisions, n, len(pairs)), reshape(&space.sums, n, e.k-1)
		for i := range n {
			copy(decisions.Row(i), e.intercepts)
		}
		for k, t := range tiles {
			g.Poll()
			values := reshape(&space.values, n, t.size())
			enc.kernel.values(values, &space.batch, 0, &t.tile)
			enc.kernel.level.Mul(sums, values, coefs[k])
			for column := range sums.Cols {
				index, _ := pairOf(e.k, t.class, column)
				for i := range n {
					decisions.Row(i)[index] += sums.Row(i)[column]
				}
			}
		}
		for i := range n {
			report(first+i, winner(e.k, pairs, decisions.Row(i)), decisions.Row(i))
		}
	})
}

// winner returns the first of the k classes with the most votes.
func winner(k int, pairs []pair, decisions []float64) int {
	votes := make([]int, k)
	for index, p := range pairs {
		votes[p.vote(decisions[index])]++
	}
	return slices.Index(votes, slices.Max(votes))
}
