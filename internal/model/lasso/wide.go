package lasso

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/dist/cost"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/dense"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func widePlan(s settings, data *pb.Dataset) model.Plan {
	rows, cols, entries := int64(data.GetRows()), int64(data.GetCols()), data.GetSummary().GetEntries()
	// The lasso keeps at most as many coefficients as there are rows, and a working set at most doubles that.
	working := cols
	if s.GetL1Ratio() == 1 && (s.onPath() || s.GetLambda() > 0) {
		working = min(cols, 2*rows+fewestJoining)
	}
	copied, gram := 8*working*rows, min(working, largestGram)
	if data.GetSparse() {
		copied = 12 * min(entries, working*rows)
	}
	return model.Plan{
		SplitBytes: columnBytes(data) + shortBytes(data),
		SharedBytes: 3*copied + 500*working + 20*gram*gram + 8*(andersonDepth+13)*(rows+2*working) + 208*cols +
			24*working*int64(s.GetPathLength()),
		Work: cost.Work{
			Layout:        cost.ColumnBlocks,
			Flops:         2 * float64(entries),
			ExchangeBytes: float64(24*working + copied/defaultPathLength),
			Collectives:   2,
		},
	}
}

// columnBytes is the memory of the data's transpose.
func columnBytes(data *pb.Dataset) int64 {
	if data.GetSparse() {
		return 12*data.GetSummary().GetEntries() + 8*int64(data.GetCols())
	}
	return 8 * data.GetSummary().GetEntries()
}

// shortBytes is the most memory of a scanner's copy of the short columns.
func shortBytes(data *pb.Dataset) int64 {
	if !data.GetSparse() {
		return 0
	}
	return 12 * min(data.GetSummary().GetEntries(), shortColumn*int64(data.GetCols()))
}

// wide is the design for many columns. Each worker scans its own columns against
// the residual, and holds a copy of those in the working set.
type wide struct {
	*problem
	fold    int
	moments *moments
	// trainWeights are 0 on held-out rows; roots are their square roots, and nil if all are 1.
	trainWeights, roots []float64
	totalWeight         float64

	// cached has the columns that cachedCols lists. Every worker holds the same ones. spare is memory.
	cachedCols    []int32
	cached, spare []column
	// packed has the working set side by side, for weights or for a Gram matrix.
	packed blocks.Block
	form   residualForm
	gram   gramCache

	combiner combiner
	scanner  scanner
	// These serve other losses. slots has each cached column's place.
	curved   curvedForm
	resolved resolved
	ones     []float64
	slots    []int32
	// eta is scratch, with a number for each row.
	eta []float64
}

func newWide(p *problem) *wide {
	w := &wide{
		problem: p, trainWeights: make([]float64, p.rows), eta: make([]float64, p.rows),
		combiner: combiner{env: p.env}, scanner: newScanner(p),
	}
	w.form = residualForm{env: p.env, combiner: &w.combiner, residual: make([]float64, p.rows+1)}
	w.curved.combiner = &w.combiner
	p.env.Cols.Axis.Each(func(_ int, s collective.Span) {
		for j := s.Lo; j < s.Hi; j++ {
			values := w.own(j).Values
			if p.GetIntercept() && len(values) == p.rows {
				w.shifts[j] = p.sampleMedian(func(k int) float64 { return values[p.sample[k]] })
				floats.AddConst(-w.shifts[j], values)
			}
		}
	})
	collective.Share(p.env.Cols.Axis, w.shifts, 1)
	return w
}

// fewestJoining lets a small working set grow faster than by doubling.
const fewestJoining = 32

func (w *wide) room(size int) int { return max(fewestJoining, size) }

func (w *wide) train(fold int) *moments {
	w.fold, w.totalWeight, w.roots, w.gram.cols = fold, 0, nil, nil
	weighted := w.eta
	for i, y := range w.y {
		weight := w.trainWeight(fold, i)
		w.trainWeights[i], weighted[i] = weight, weight*y
		w.totalWeight += weight
	}
	if slices.Min(w.trainWeights) < 1 {
		for _, weight := range w.trainWeights {
			w.roots = append(w.roots, math.Sqrt(weight))
		}
	}

	l, sums := w.env.Kernel, make([]float64, sumsPerColumn*w.cols)
	w.env.Cols.Axis.Each(func(_ int, s collective.Span) {
		for j := s.Lo; j < s.Hi; j++ {
			c, of := w.own(j), sums[sumsPerColumn*j:]
			of[0], of[1], of[2] = c.dot(l, w.trainWeights), w.squares(c), c.dot(l, weighted)
		}
	})
	collective.Share(w.env.Cols.Axis, sums, sumsPerColumn)
	w.moments = w.newMoments(fold, sums)
	w.scanner.train(w.moments, w.trainWeights)
	return w.moments
}

// squares returns a column's weighted sum of squares.
func (w *wide) squares(c column) (sum float64) {
	if w.roots == nil {
		return w.env.Kernel.Dot(c.Values, c.Values)
	}
	if c.sparse() {
		return c.squares(w.trainWeights)
	}
	for i, value := range c.Values {
		sum += w.trainWeights[i] * value * value
	}
	return sum
}

func (w *wide) scan(coef sparse, floor float64, _ bool) iterate {
	mse, heldOutMSE, residualMean := w.residuals(coef)
	triples := w.scanner.collect(coef.Cols, floor, func(found []float64, first int, dots kernel.Mat) []float64 {
		next, _ := slices.BinarySearch(coef.Cols, int32(first))
		for at, dot := range dots.Data {
			j := first + at
			about := &w.moments.cols[j]
			if corr := dot - about.mean*residualMean; next < len(coef.Cols) && int(coef.Cols[next]) == j {
				found = append(found, float64(j), coef.Values[next], corr)
				next++
			} else if about.listed(corr, floor) {
				found = append(found, float64(j), 0, corr)
			}
		}
		return found
	})
	found := newIterate(len(triples)/3, mse)
	found.HeldOutMSE = heldOutMSE
	for triple := range slices.Chunk(triples, 3) {
		found.add(int32(triple[0]), triple[1], triple[2])
	}
	return found
}

// residuals sets the dual point to each residual times its share of the training
// weight. residualMean is their sum, which with an intercept is rounding error.
func (w *wide) residuals(coef sparse) (mse, heldOutMSE, residualMean float64) {
	if slices.Contains(places(coef.Cols, w.cachedCols), -1) {
		w.cache(coef.Cols)
	}
	clear(w.eta)
	floats.AddConst(w.moments.offset(coef), w.eta)
	w.combiner.add(w.eta, w.cached, coef.at(w.cachedCols))
	heldOutWeight, dual := 0.0, w.scanner.dual.Data
	for i, eta := range w.eta {
		residual := w.y[i] - eta
		share, deviance := w.weights[i]/w.totalWeight, residual*residual
		if w.folds.HeldOut(w.fold, i) {
			heldOutMSE += w.weights[i] * deviance
			heldOutWeight += w.weights[i]
			share = 0
		}
		dual[i] = share * residual
		mse += share * deviance
		residualMean += dual[i]
	}
	if heldOutWeight > 0 {
		heldOutMSE /= heldOutWeight
	}
	return mse, heldOutMSE, residualMean
}

// cache keeps just the listed columns, and fetches from their owners those that it lacks.
func (w *wide) cache(cols []int32) {
	cached := dense.Resize(w.spare, len(cols))
	var missing, slots []int32
	for k, place := range places(cols, w.cachedCols) {
		if place >= 0 {
			cached[k] = w.cached[place]
		} else {
			missing, slots = append(missing, cols[k]), append(slots, int32(k))
		}
	}
	for k, row := range w.env.Cols.Gather(missing) {
		cached[slots[k]] = column(row)
	}
	clear(w.cached) // frees the copies that were dropped
	w.cachedCols, w.cached, w.spare = cols, cached, w.cached
}

func (w *wide) restrict(set iterate) quadratic {
	w.cache(set.Coef.Cols)
	r := &w.form
	r.cols, r.means, r.perWeight = append(r.cols[:0], w.cached...), r.means[:0], 1/w.totalWeight
	factored := gramPays(w.cached)
	if factored || w.roots != nil {
		w.pack(r.cols)
	}
	for _, j := range w.cachedCols {
		r.means = append(r.means, w.moments.cols[j].mean)
	}
	if factored {
		return &gramForm{w.env.Kernel, w.gram.update(w.problem, w.cachedCols, &w.packed, r), slices.Clone(set.Corr)}
	}
	copy(r.residual, w.y)
	floats.Mul(r.residual[:len(w.roots)], w.roots)
	*r.mean() = w.moments.y.mean
	r.moveAll(set.Coef.Values)
	return r
}

// pack copies columns, multiplying each row by the root of its training weight. It points cols at the copies.
func (w *wide) pack(cols []column) {
	b, roots, size, sparse := &w.packed, w.roots, entries(cols), w.env.Cols.Sparse()
	b.Rows, b.Cols, b.Values = len(cols), w.rows, slices.Grow(b.Values[:0], size)
	if sparse {
		b.Indices, b.Starts = slices.Grow(b.Indices[:0], size), append(b.Starts[:0], 0)
	}
	for k, c := range cols {
		switch {
		case roots == nil:
			b.Indices, b.Values = append(b.Indices, c.Indices...), append(b.Values, c.Values...)
		case sparse:
			for at, i := range c.Indices {
				if roots[i] > 0 {
					b.Indices, b.Values = append(b.Indices, i), append(b.Values, roots[i]*c.Values[at])
				}
			}
		default:
			for i, value := range c.Values {
				b.Values = append(b.Values, roots[i]*value)
			}
		}
		if sparse {
			b.Starts = append(b.Starts, len(b.Values))
		}
		cols[k] = columnOf(b.Row(k))
	}
}
