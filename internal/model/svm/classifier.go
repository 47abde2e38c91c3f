package svm

import (
	"slices"

	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// decisionsAtOnce bounds a thread's decision values, since pairs grow with the square of the classes.
const decisionsAtOnce = 1 << 20

// An expansion is a trained model: each pair's decision function, as a sum over support vectors.
type expansion struct {
	k int // classes
	// By support vector: its row of the training data, its values and its class.
	rows    []int32
	vectors []vector
	classes []int
	// coef has k-1 numbers for each support vector, and intercepts one for each pair.
	coef, intercepts []float64
}

func (e *expansion) coefOf(i int) []float64 { return e.coef[i*(e.k-1) : (i+1)*(e.k-1)] }

// byClass lists the support vectors of each class.
func (e *expansion) byClass() [][]int {
	members := make([][]int, e.k)
	for i, class := range e.classes {
		members[class] = append(members[class], i)
	}
	return members
}

// votesSecond tells which class of a pair a decision value votes for.
func votesSecond(decision float64) bool { return decision >= 0 }

// A classifier applies an expansion to rows, on one worker's threads.
type classifier struct {
	group      *collective.Group
	encoder    *encoder
	function   function
	k          int
	intercepts []float64
	tiles      []*supportTile
}

// A supportTile is some support vectors of one class.
type supportTile struct {
	tile
	class   int
	members []int
	coef    kernel.Mat
}

func newClassifier(g *collective.Group, e *expansion, enc *encoder, f function) *classifier {
	c := &classifier{group: g, encoder: enc, function: f, k: e.k, intercepts: e.intercepts}
	for class, members := range e.byClass() {
		for part := range slices.Chunk(members, cutTiles(len(members))) {
			c.tiles = append(c.tiles, &supportTile{class: class, members: part, coef: kernel.NewMat(len(part), e.k-1)})
		}
	}
	batches := make([]batch, g.Threads())
	g.Parallel(len(c.tiles), func(thread, k int) {
		t := c.tiles[k]
		vectors := make([]vector, len(t.members))
		for at, i := range t.members {
			vectors[at] = e.vectors[i]
			copy(t.coef.Row(at), e.coefOf(i))
		}
		enc.encode(&batches[thread], vectors)
		t.set(&batches[thread])
	})
	return c
}

// classify calls report with each row's class and decision values, from several threads.
func (c *classifier) classify(rows []vector, report func(i, class int, decisions []float64)) {
	size := max(1, min(sliceRows, decisionsAtOnce/len(c.intercepts)))
	spaces, pairs := make([]decisionSpace, c.group.Threads()), allPairs(c.k)
	c.group.Parallel((len(rows)+size-1)/size, func(thread, part int) {
		first, votes := part*size, make([]int, c.k)
		decisions := c.decide(rows[first:min(first+size, len(rows))], &spaces[thread])
		for i := range decisions.Rows {
			clear(votes)
			for k, decision := range decisions.Row(i) {
				if votesSecond(decision) {
					votes[pairs[k][1]]++
				} else {
					votes[pairs[k][0]]++
				}
			}
			report(first+i, slices.Index(votes, slices.Max(votes)), decisions.Row(i))
		}
	})
}

type decisionSpace struct {
	batch                   batch
	values, sums, decisions []float64
}

func (c *classifier) decide(rows []vector, space *decisionSpace) kernel.Mat {
	c.encoder.encode(&space.batch, rows)
	decisions, sums := reshape(&space.decisions, len(rows), len(c.intercepts)), reshape(&space.sums, len(rows), c.k-1)
	for i := range rows {
		copy(decisions.Row(i), c.intercepts)
	}
	for _, t := range c.tiles {
		c.group.Poll()
		values := reshape(&space.values, len(rows), t.size())
		c.function.values(values, &space.batch, 0, &t.tile)
		c.function.level.Mul(sums, values, t.coef)
		for column := range sums.Cols {
			index, _, _ := duel(c.k, t.class, column)
			for i := range rows {
				decisions.Row(i)[index] += sums.Row(i)[column]
			}
		}
	}
	return decisions
}
