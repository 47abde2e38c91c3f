package collective

import (
	"math"
	"slices"
	"time"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/raw"
)

// An Axis is a partitioned range of indices, such as a matrix's rows, with the
// run of blocks that each worker owns. A worker may own none.
type Axis struct {
	group   *Group
	bounds  []int // of blocks, in indices
	first   []int // of workers, in blocks
	tree    sumTree
	full    *Halo    // once FullHalo has made it
	outflow *outflow // set by ShareWhile for one pass
}

// A Span is one block of an axis: the global indices Lo to Hi-1.
type Span struct{ Block, Lo, Hi int }

// Len returns the number of indices in the span.
func (s Span) Len() int { return s.Hi - s.Lo }

// NewAxis spreads a partition's blocks over the workers by their work.
func (g *Group) NewAxis(p blocks.Partition) *Axis {
	return &Axis{group: g, bounds: p.Bounds, first: p.Assign(g.Size()), tree: sumTree{leaves: p.Blocks()}}
}

// EvenAxis returns an axis of n indices that each cost the same.
func (g *Group) EvenAxis(n int) *Axis {
	return g.NewAxis(blocks.NewPartition(n, func(int) int { return 0 }))
}

// Extended returns an axis with more indices at the end of its last block.
func (a *Axis) Extended(more int) *Axis {
	bounds := slices.Clone(a.bounds)
	bounds[a.Blocks()] += more
	return &Axis{group: a.group, bounds: bounds, first: a.first, tree: sumTree{leaves: a.Blocks()}}
}

// Workers returns an axis on which each worker owns one index, its rank. The bits of
// a sum over it depend on the workers, unless the sum is exact.
func (g *Group) Workers() *Axis {
	if g.workers == nil {
		ranks := make([]int, g.Size()+1)
		for rank := range ranks {
			ranks[rank] = rank
		}
		g.workers = &Axis{group: g, bounds: ranks, first: ranks, tree: sumTree{leaves: g.Size()}}
	}
	return g.workers
}

// Group returns the workers that share the axis.
func (a *Axis) Group() *Group { return a.group }

// Len returns the number of indices on all workers.
func (a *Axis) Len() int { return a.bounds[len(a.bounds)-1] }

// Blocks returns the number of blocks on all workers.
func (a *Axis) Blocks() int { return len(a.bounds) - 1 }

// Span returns any block, owned or not.
func (a *Axis) Span(block int) Span { return Span{block, a.bounds[block], a.bounds[block+1]} }

// Own returns this worker's indices, lo to hi-1.
func (a *Axis) Own() (lo, hi int) { return a.OwnedBy(a.group.rank) }

// OwnBlocks returns this worker's blocks, first to end-1.
func (a *Axis) OwnBlocks() (first, end int) { return a.first[a.group.rank], a.first[a.group.rank+1] }

// OwnedBy returns a worker's indices, lo to hi-1.
func (a *Axis) OwnedBy(worker int) (lo, hi int) {
	return a.bounds[a.first[worker]], a.bounds[a.first[worker+1]]
}

// Each runs task on this worker's blocks, in parallel. It is not collective.
func (a *Axis) Each(task func(thread int, s Span)) {
	if flow := a.pass(task); flow != nil {
		defer a.group.exchanging(time.Now())
		flow.finish()
	}
}

// pass is Each, but leaves the outflow, if there is one, for the caller to finish.
func (a *Axis) pass(task func(thread int, s Span)) *outflow {
	first, end := a.OwnBlocks()
	flow := a.outflow
	a.outflow = nil
	a.group.parallel(end-first, a.group.Threads(), func(thread, i int) {
		task(thread, a.Span(first+i))
		if flow != nil {
			flow.sendBlock(a.Span(first + i))
		}
	})
	return flow
}

// Collect joins what task returns for every block on every worker, in block
// order, and gives it to all. Use it for short lists, such as each block's best candidates.
func Collect[T raw.Number](a *Axis, task func(thread int, s Span) []T) []T {
	first, end := a.OwnBlocks()
	parts := make([][]T, end-first)
	a.Each(func(thread int, s Span) { parts[s.Block-first] = task(thread, s) })
	return Join(a.group, slices.Concat(parts...))
}

// Max sets each element of largest to its maximum over all blocks. task gets a part filled with -Inf.
func (a *Axis) Max(largest []float64, task func(thread int, s Span, part []float64)) {
	a.reduce(largest, math.Inf(-1), MaxInto, task)
}

// MaxOne is Max for one number.
func (a *Axis) MaxOne(task func(thread int, s Span) float64) float64 {
	var largest [1]float64
	a.Max(largest[:], func(thread int, s Span, part []float64) { part[0] = task(thread, s) })
	return largest[0]
}
