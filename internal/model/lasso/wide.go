package lasso

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/dist/cost"
	"github.com/blockstep/blockstep/internal/model"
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
		Columns: true,
		SharedBytes: 4*copied + 500*working + 20*gram*gram + 8*(andersonDepth+12)*(rows+2*working) + 208*cols +
			24*working*int64(s.GetPathLength()),
		Work: cost.Work{
			Flops:         2 * float64(entries),
			ExchangeBytes: float64(24*working + copied/defaultPathLength),
			Collectives:   2,
		},
	}
}

// wide is the design for many columns. Each worker scans its own columns against
// the residual, and holds a copy of those in the working set.
type wide struct {
	*problem
	shifts []float64
	// masses has the sum of the absolute values of each of this worker's columns.
	masses []float64

	fold    int
	moments *moments
	// trainWeights are 0 on held-out rows; roots are their square roots, and nil if all are 1.
	trainWeights, roots []float64
	totalWeight         float64

	// held has the columns that heldCols lists. Every worker holds the same ones.
	heldCols []int32
	held     []column
	// packed has the working set side by side, for weights or for a Gram matrix.
	packed blocks.Block
	loss   residualLoss
	gram   gramCache
	// Scratch, with a number for each row.
	residual, weighted []float64
}

func newWide(p *problem) *wide {
	w := &wide{
		problem: p, shifts: make([]float64, p.cols), masses: make([]float64, p.cols), trainWeights: make([]float64, p.rows),
		residual: make([]float64, p.rows), weighted: make([]float64, p.rows),
		loss: residualLoss{level: p.env.Kernel, group: p.env.Group, residual: make([]float64, p.rows+1)},
	}
	p.env.Cols.Axis.Each(func(_ int, s collective.Span) {
		for j := s.Lo; j < s.Hi; j++ {
			values := w.own(j).values
			if p.GetIntercept() && len(values) == p.rows {
				w.shifts[j] = p.typical(func(k int) float64 { return values[p.landmarks[k]] })
				floats.AddConst(-w.shifts[j], values)
			}
			w.masses[j] = floats.Norm(values, 1)
		}
	})
	collective.Share(p.env.Cols.Axis, w.shifts, 1)
	return w
}

func (w *wide) shift(col int32) float64 { return w.shifts[col] }

// fewestJoining lets a small working set grow faster than by doubling.
const fewestJoining = 32

func (w *wide) room(size int) int { return max(fewestJoining, size) }

// own returns one of this worker's columns.
func (w *wide) own(j int) column {
	rows, values := w.env.Cols.Row(j)
	return column{w.env.Cols.Sparse(), rows, values}
}

func (w *wide) train(fold int) *moments {
	w.fold, w.totalWeight, w.roots, w.gram.cols = fold, 0, nil, nil
	var ySum, ySquares float64
	for i, weight := range w.weights {
		if w.heldOut(i, fold) {
			weight = 0
		}
		w.trainWeights[i], w.weighted[i] = weight, weight*w.y[i]
		w.totalWeight += weight
		ySum += weight * w.y[i]
		ySquares += weight * w.y[i] * w.y[i]
	}
	if slices.Min(w.trainWeights) < 1 {
		for _, weight := range w.trainWeights {
			w.roots = append(w.roots, math.Sqrt(weight))
		}
	}

	l, means := w.env.Kernel, make([]float64, sumsPerColumn*w.cols)
	w.env.Cols.Axis.Each(func(_ int, s collective.Span) {
		for j := s.Lo; j < s.Hi; j++ {
			c, of := w.own(j), means[sumsPerColumn*j:]
			of[0], of[1], of[2] = c.dot(l, w.trainWeights)/w.totalWeight, w.squares(c)/w.totalWeight, c.dot(l, w.weighted)/w.totalWeight
		}
	})
	collective.Share(w.env.Cols.Axis, means, sumsPerColumn)
	w.moments = w.newMoments(means, ySum/w.totalWeight, ySquares/w.totalWeight)
	return w.moments
}

// squares returns a column's weighted sum of squares.
func (w *wide) squares(c column) (sum float64) {
	if w.roots == nil {
		return w.env.Kernel.Dot(c.values, c.values)
	}
	for i, value := range c.values {
		if c.sparse {
			i = int(c.rows[i])
		}
		sum += w.trainWeights[i] * value * value
	}
	return sum
}

func (w *wide) scan(coef sparse, floor float64, _ bool) point {
	l, axis := w.env.Kernel, w.env.Cols.Axis
	mse, heldOutMSE, drift := w.residuals(coef)
	// No correlation is above its column's mass times this, so most rare columns need not be read.
	reach := floats.Norm(w.weighted, math.Inf(1)) + math.Abs(drift)/w.totalWeight
	triples := collective.Collect(axis, func(_ int, s collective.Span) (found []float64) {
		next, _ := slices.BinarySearch(coef.Cols, int32(s.Lo))
		for j := s.Lo; j < s.Hi; j++ {
			about, b := &w.moments.cols[j], 0.0
			given := next < len(coef.Cols) && int(coef.Cols[next]) == j
			if given {
				b = coef.Values[next]
				next++
			} else if !about.listed(w.masses[j]*reach, floor) {
				continue
			}
			c := w.own(j)
			if corr := c.dot(l, w.weighted) - about.mean*drift; given || about.listed(corr, floor) {
				found = append(found, float64(j), b, corr)
			}
		}
		return found
	})
	found := newPoint(len(triples) / 3)
	found.MSE, found.HeldOutMSE = mse, heldOutMSE
	for triple := range slices.Chunk(triples, 3) {
		found.Coef.add(int32(triple[0]), triple[1])
		found.Corr = append(found.Corr, triple[2])
	}
	return found
}

// residuals sets w.weighted to each residual times its share of the training
// weight. drift is their sum, which with an intercept is rounding error.
func (w *wide) residuals(coef sparse) (mse, heldOutMSE, drift float64) {
	if slices.Contains(places(coef.Cols, w.heldCols), -1) {
		w.hold(coef.Cols)
	}
	offset := w.moments.offset(coef)
	for i, y := range w.y {
		w.residual[i] = y - offset
	}
	for k, place := range places(coef.Cols, w.heldCols) {
		w.held[place].addTo(w.env.Kernel, w.residual, -coef.Values[k])
	}
	heldOutWeight := 0.0
	for i, residual := range w.residual {
		w.weighted[i] = w.trainWeights[i] * residual / w.totalWeight
		mse += w.weighted[i] * residual
		drift += w.weighted[i]
		if w.heldOut(i, w.fold) {
			heldOutMSE += w.weights[i] * residual * residual
			heldOutWeight += w.weights[i]
		}
	}
	if heldOutWeight > 0 {
		heldOutMSE /= heldOutWeight
	}
	return mse, heldOutMSE, drift
}

// hold keeps just the listed columns, and fetches from their owners those that it lacks.
func (w *wide) hold(cols []int32) {
	held := make([]column, len(cols))
	var missing []int32
	for k, place := range places(cols, w.heldCols) {
		if place >= 0 {
			held[k] = w.held[place]
		} else {
			missing = append(missing, cols[k])
		}
	}
	fetched := w.fetch(missing)
	for k, place := range places(missing, cols) {
		held[place] = fetched[k]
	}
	w.heldCols, w.held = cols, held
}

// fetch gives every worker the listed columns.
func (w *wide) fetch(cols []int32) []column {
	g, sparse := w.env.Group, w.env.Cols.Sparse()
	lo, hi := w.env.Cols.Axis.Own()
	fetched := make([]column, len(cols))
	var lengths, rows []int32
	var values []float64
	for k, j := range cols {
		if int(j) >= lo && int(j) < hi {
			if fetched[k] = w.own(int(j)); g.Size() > 1 {
				c := fetched[k]
				lengths, rows, values = append(lengths, int32(len(c.values))), append(rows, c.rows...), append(values, c.values...)
			}
		}
	}
	if g.Size() == 1 || len(cols) == 0 {
		return fetched
	}
	lengths, values = collective.Join(g, lengths), collective.Join(g, values)
	if sparse {
		rows = collective.Join(g, rows)
	}
	// Each column gets its own memory, so that dropping it frees that.
	for k, length := range lengths {
		if int(cols[k]) < lo || int(cols[k]) >= hi {
			fetched[k] = column{sparse, slices.Clone(rows[:min(int(length), len(rows))]), slices.Clone(values[:length])}
		}
		rows, values = rows[min(int(length), len(rows)):], values[length:]
	}
	return fetched
}

func (w *wide) restrict(set point) loss {
	w.hold(set.Coef.Cols)
	r := &w.loss
	r.cols, r.means, r.perWeight = append(r.cols[:0], w.held...), r.means[:0], 1/w.totalWeight
	factored := gramPays(w.held)
	if factored || w.roots != nil {
		w.pack(r.cols)
	}
	for _, j := range w.heldCols {
		r.means = append(r.means, w.moments.cols[j].mean)
	}
	if factored {
		return &gramLoss{w.env.Kernel, w.gram.update(w.problem, w.heldCols, &w.packed, r), slices.Clone(set.Corr)}
	}
	for i, y := range w.y {
		if r.residual[i] = y; w.roots != nil {
			r.residual[i] *= w.roots[i]
		}
	}
	*r.mean() = w.moments.y.mean
	r.cut()
	r.moveAll(set.Coef.Values)
	return r
}

// pack copies the held columns, multiplying each row by the root of its training weight.
// It points cols at the copies.
func (w *wide) pack(cols []column) {
	b := blocks.Block{Rows: len(w.held), Cols: w.rows, Indices: w.packed.Indices[:0], Values: w.packed.Values[:0]}
	if w.env.Cols.Sparse() {
		b.Starts = make([]int, 1, b.Rows+1)
	}
	for _, c := range w.held {
		switch {
		case w.roots == nil:
			b.Indices, b.Values = append(b.Indices, c.rows...), append(b.Values, c.values...)
		case c.sparse:
			for at, i := range c.rows {
				if w.roots[i] > 0 {
					b.Indices, b.Values = append(b.Indices, i), append(b.Values, w.roots[i]*c.values[at])
				}
			}
		default:
			for i, value := range c.values {
				b.Values = append(b.Values, w.roots[i]*value)
			}
		}
		if c.sparse {
			b.Starts = append(b.Starts, len(b.Values))
		}
	}
	w.packed = b
	for k := range cols {
		cols[k].rows, cols[k].values = b.Row(k)
	}
}
