package nmf

import (
	"iter"

	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// chunkRows rows go through every stage of an update together, while they are in cache.
const chunkRows = 192

// A factor is W with the rows of A, or H' with its columns.
type factor struct {
	*problem
	// data holds the entries to fit; all others are zero or absent.
	data  *dist.Shard
	other *factor
	// x is whole. halo shares the rows of it that the other factor's data reads.
	x    *collective.Panel
	halo *collective.Halo
	// totals describes x.
	totals totals
	// common is every row's quadratic, unless a mask gives each its own.
	common  *quadratic
	mask    *mask
	sweeps  int
	scratch []scratch // by thread
}

type scratch struct {
	cross, x, spare kernel.Mat
}

func (s scratch) slice(lo, hi int) scratch {
	return scratch{s.cross.Slice(lo, hi), s.x.Slice(lo, hi), s.spare.Slice(lo, hi)}
}

func (p *problem) newFactor(data *dist.Shard) *factor {
	f := &factor{problem: p, data: data, x: data.Axis.NewWholePanel(p.rank), totals: newTotals(p.rank), common: p.newQuadratic()}
	for range p.group.Threads() {
		f.scratch = append(f.scratch, scratch{kernel.NewMat(chunkRows, p.rank), kernel.NewMat(chunkRows, p.rank), kernel.NewMat(chunkRows, p.rank)})
	}
	return f
}

// A batch is a run of rows that share a quadratic, with scratch space of their size.
type batch struct {
	*quadratic
	scratch
	rows collective.Span
}

// face sets up the common quadratic for the other factor, as its totals describe it.
func (f *factor) face() {
	copy(f.common.gram.Data, f.other.totals.gram().Data)
	f.common.complete()
}

// batches yields the rows of a block, with cross filled in. It follows face.
func (f *factor) batches(thread int, block collective.Span) iter.Seq[batch] {
	return func(yield func(batch) bool) {
		space := f.scratch[thread]
		for lo := block.Lo; lo < block.Hi; lo += chunkRows {
			chunk := collective.Span{Block: block.Block, Lo: lo, Hi: min(lo+chunkRows, block.Hi)}
			f.fillCross(space.cross.Slice(0, chunk.Len()), chunk)
			for rows := chunk; rows.Lo < chunk.Hi; rows.Lo = rows.Hi {
				f.group.Poll()
				q := f.common
				if f.mask != nil {
					q, rows.Hi = f.mask.quadratic(thread, rows.Lo, f.other.x.Mat, f.other.totals.gram()), rows.Lo+1
				}
				if !yield(batch{q, space.slice(rows.Lo-lo, rows.Hi-lo), rows}) {
					return
				}
			}
		}
	}
}

func (f *factor) fillCross(cross kernel.Mat, rows collective.Span) {
	dist.MulBlock(f.level, cross, f.data, rows, f.other.x.Mat)
	if f.l1 == 0 {
		return
	}
	for i := range cross.Rows {
		row := cross.Row(i)
		for k := range row {
			row[k] -= f.l1
		}
	}
}

// tally adds some rows of the factor to a part of its totals.
func (f *factor) tally(part totals, x kernel.Mat) {
	f.level.CrossAdd(part.gram(), x, x)
	if f.l1 > 0 {
		*part.at(totalSum) += sum(x.Data)
	}
}

// publish sums x's totals and shares its rows, once prepare has written each block. It is collective.
func (f *factor) publish(prepare func(block collective.Span)) {
	f.write(f.x, func(_ int, block collective.Span, part totals) {
		prepare(block)
		f.tally(part, f.x.At(block))
	})
}

// write sums totals over a task that sets each block of x, and sends each on while the next is computed. It is collective.
func (f *factor) write(x *collective.Panel, task func(thread int, block collective.Span, part totals)) {
	f.halo.ShareWhile(x, func() {
		f.data.Axis.Sum(f.totals.values, func(thread int, block collective.Span, part []float64) {
			task(thread, block, totals{part, f.rank})
		})
	})
}

// solve sets x to the best for the other factor, and counts the rows that fall short of tol. It is collective.
func (f *factor) solve(tol float64, sweeps int) (unsolved int) {
	f.face()
	return int(f.data.Axis.SumOne(func(thread int, block collective.Span) (count float64) {
		for b := range f.batches(thread, block) {
			count += float64(b.solve(f.x.At(b.rows), b.cross, b.spare, tol, sweeps))
		}
		return count
	}))
}

// squaredNorm returns that of column k.
func (f *factor) squaredNorm(k int) float64 { return f.totals.gram().Row(k)[k] }

// penalty returns the factor's L1 and L2 terms.
func (f *factor) penalty() float64 {
	total := f.l1 * *f.totals.at(totalSum)
	for k := range f.rank {
		total += f.l2 * f.squaredNorm(k) / 2
	}
	return total
}

// totals is all that one sum over a factor's rows gathers: its Gram matrix, then a few numbers.
type totals struct {
	values []float64
	rank   int
}

const (
	totalSum       = iota // of the elements, if there is an L1 penalty
	totalObjective        // of the rows' quadratics
	totalStep             // the rows' share of the squared certificate
	totalNumbers
)

func newTotals(rank int) totals {
	return totals{make([]float64, rank*kernel.Pad(rank)+totalNumbers), rank}
}

func (t totals) gram() kernel.Mat { return kernel.Shape(t.values, t.rank, t.rank) }

func (t totals) at(number int) *float64 { return &t.values[len(t.values)-totalNumbers+number] }
