package nmf

import (
	"iter"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/numeric/dense"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// chunkRows rows go through every stage of an update together, while they are in cache.
const chunkRows = 192

// A factor is W with the rows of A, or H' with its columns.
type factor struct {
	*problem
	data  *side
	other *factor
	x     *collective.Panel
	sums  sums // of x
	// common is every row's quadratic, unless a mask gives each its own.
	common    *quadratic
	shrinkage *shrinkage // nil if there is none
	scratch   []scratch  // by thread
	// grams has a row for the Gram matrix of each owned line, if those are masked and cut.
	grams kernel.Mat
}

type scratch struct {
	cross, x, spare kernel.Mat
	own             *quadratic
	newton          *newtonSpace
}

// newFactors returns W and H' of zeros.
func (p *problem) newFactors(rows, cols *side) (w, h *factor) {
	w, h = p.newFactor(rows), p.forH().newFactor(cols)
	w.other, h.other = h, w
	return w, h
}

func (p *problem) newFactor(data *side) *factor {
	f := &factor{problem: p, data: data, x: data.NewPanel(p.rank), common: p.newQuadratic()}
	f.sums = sums{make([]float64, p.rank*kernel.Pad(p.rank)+sumCount), p.rank}
	chunk := func() kernel.Mat { return kernel.NewMat(chunkRows, p.rank) }
	for range p.group.Threads() {
		space := scratch{cross: chunk(), x: chunk(), spare: chunk(), newton: &newtonSpace{}}
		if data.masked {
			space.own = p.newQuadratic()
		}
		f.scratch = append(f.scratch, space)
	}
	return f
}

// A batch is a run of rows that share a quadratic, with scratch space of their size.
type batch struct {
	*quadratic
	*newtonSpace
	rows            collective.Span
	cross, x, spare kernel.Mat
}

// product returns the data times the other factor, and comes before each pass of batches. It is collective.
func (f *factor) product() dist.Product {
	if f.data.masked && f.data.Whole == nil {
		f.sumGrams()
	}
	return f.data.Times(f.level, f.other.x, dense.Diagonal(f.other.sums.gram()))
}

// batches yields the rows of a block, with cross filled in from the product.
func (f *factor) batches(product dist.Product, thread int, block collective.Span) iter.Seq[batch] {
	return func(yield func(batch) bool) {
		space := f.scratch[thread]
		for first := block.Lo; first < block.Hi; first += chunkRows {
			chunk := collective.Span{Block: block.Block, Lo: first, Hi: min(first+chunkRows, block.Hi)}
			f.fillCross(product, space.cross.Slice(0, chunk.Len()), chunk)
			for rows := chunk; rows.Lo < chunk.Hi; rows.Lo = rows.Hi {
				f.group.Poll()
				q := f.common
				if f.data.masked {
					q, rows.Hi = space.own, rows.Lo+1
					q.setMasked(f, rows.Lo, space.cross.Row(rows.Lo-first))
				}
				lo, hi := rows.Lo-first, rows.Hi-first
				cross, x, spare := space.cross.Slice(lo, hi), space.x.Slice(lo, hi), space.spare.Slice(lo, hi)
				if !yield(batch{q, space.newton, rows, cross, x, spare}) {
					return
				}
			}
		}
	}
}

func (f *factor) fillCross(product dist.Product, cross kernel.Mat, rows collective.Span) {
	product(cross, rows)
	if f.l1 == 0 {
		return
	}
	for i := range cross.Rows {
		floats.AddConst(-f.l1, cross.Row(i))
	}
}

// accumulate adds some rows of the factor to a part of its sums.
func (f *factor) accumulate(part sums, rows collective.Span, x kernel.Mat) {
	if f.shrinkage != nil {
		f.shrinkage.accumulate(f.level, part, rows, x)
	}
	f.level.CrossAdd(part.gram(), x, x)
	if f.l1 > 0 {
		*part.at(sumElements) += sum(x.Data)
	}
}

// measure is accumulate with the rows' objective and gradient.
func (f *factor) measure(part sums, b batch, x kernel.Mat) {
	objective, gradient := b.measure(x)
	*part.at(sumObjective) += objective
	*part.at(sumGradient) += gradient
	f.accumulate(part, b.rows, x)
}

// write runs a task that sets and accumulates each block of x, and sends each on while the next is computed.
// The other factor then has x's Gram matrix. It is collective.
func (f *factor) write(x *collective.Panel, task func(thread int, block collective.Span, part sums)) {
	x.ShareWhile(func() {
		f.data.Axis.Sum(f.sums.values, func(thread int, block collective.Span, part []float64) {
			task(thread, block, sums{part, f.rank})
		})
	})
	copy(f.other.common.gram.Data, f.sums.gram().Data)
	f.other.common.finish()
}

// share is write for rows that are set already.
func (f *factor) share() {
	f.write(f.x, func(_ int, block collective.Span, part sums) { f.accumulate(part, block, f.x.At(block)) })
}

// solve sets x to the best for the other factor, and counts the rows that fall short of tol. It is collective.
func (f *factor) solve(tol float64, sweeps int) (unsolved int) {
	product := f.product()
	return int(f.data.Axis.SumOne(func(thread int, block collective.Span) (count float64) {
		for b := range f.batches(product, thread, block) {
			count += float64(b.solve(f.x.At(b.rows), tol, sweeps))
		}
		return count
	}))
}

// columnSums returns those of x. It is collective.
func (f *factor) columnSums() []float64 {
	totals := make([]float64, f.rank)
	f.data.Axis.Sum(totals, func(_ int, block collective.Span, part []float64) {
		for i := block.Lo; i < block.Hi; i++ {
			f.level.Axpy(part, 1, f.x.Row(i))
		}
	})
	return totals
}

// squaredNorm returns that of column k.
func (f *factor) squaredNorm(k int) float64 { return f.sums.gram().Row(k)[k] }

// penalty returns the factor's L1 and L2 terms.
func (f *factor) penalty() float64 {
	total := f.l1 * *f.sums.at(sumElements)
	for k := range f.rank {
		total += f.l2 * f.squaredNorm(k) / 2
	}
	return total
}

// sums holds all that one sum over a factor's rows gathers: its Gram matrix, then a few numbers.
type sums struct {
	values []float64
	rank   int
}

const (
	sumElements  = iota // of the elements, if there is an L1 penalty
	sumObjective        // of the rows' quadratics
	sumGradient         // the rows' share of the squared certificate
	sumTargets          // of the shrinkage's squared targets, weighted
	sumCount
)

func (s sums) gram() kernel.Mat { return kernel.Shape(s.values, s.rank, s.rank) }

// weighted is the Gram matrix by the shrinkage's weights, above the sum of the rows by its weights and targets.
func (s sums) weighted() kernel.Mat {
	return kernel.Shape(s.values[len(s.gram().Data):], s.rank+1, s.rank)
}

func (s sums) at(number int) *float64 { return &s.values[len(s.values)-sumCount+number] }
