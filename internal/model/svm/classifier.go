package svm

import (
	"slices"

	"gonum.org/v1/gonum/floats"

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
	// encoder follows from the support vectors alone, so that training scores its rows as predictions do.
	encoder *encoder
}

func (e *expansion) fitEncoder(f kernelFunc, cols int) {
	e.encoder = newEncoder(f, pick(e.vectors, evenlySpaced(len(e.vectors), sampleSize)), cols)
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
func (e *expansion) classify(g *collective.Group, rows []dist.Row, report func(i, class int, decisions []float64)) {
	intercepts, pairs := e.shifts(e.encoder), allPairs(e.k)
	floats.Add(intercepts, e.intercepts)
	e.evaluate(g, e.encoder, intercepts, rows, func(i int, decisions []float64) {
		votes := make([]int, e.k)
		for index, p := range pairs {
			votes[p.vote(decisions[index])]++
		}
		report(i, slices.Index(votes, slices.Max(votes)), decisions)
	})
}

// evaluate reports each row's sum_i b_i K(x_i, x) + intercept in every pair, with the rows as an encoder gives them.
func (e *expansion) evaluate(
	g *collective.Group, enc *encoder, intercepts []float64, rows []dist.Row, report func(i int, decisions []float64),
) {
	tiles := slices.Concat(enc.tiles(g, e.vectors, byClass(e.k, e.classes))...)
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
	size := max(1, min(sliceRows, decisionsAtOnce/len(intercepts)))
	g.Parallel((len(rows)+size-1)/size, func(thread, part int) {
		space, first := &spaces[thread], part*size
		n := min(size, len(rows)-first)
		enc.encode(&space.batch, rows[first:first+n])
		decisions, sums := reshape(&space.decisions, n, len(intercepts)), reshape(&space.sums, n, e.k-1)
		for i := range n {
			copy(decisions.Row(i), intercepts)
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
			report(first+i, decisions.Row(i))
		}
	})
}
