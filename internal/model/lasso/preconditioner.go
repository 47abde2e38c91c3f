package lasso

import (
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/numeric/dense"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	"github.com/blockstep/blockstep/internal/numeric/topk"
)

const (
	// mostHeavyRows keeps a preconditioner's dense part in cache.
	mostHeavyRows = 256
	// setUpTasks is the number of tasks that build a preconditioner. It does not depend on the threads.
	setUpTasks = 4
	// leastDiagonal, as a share of a column's curvature, keeps the preconditioner well conditioned.
	leastDiagonal = 1e-3
)

// A preconditioner approximates the Hessian of some coefficients by D + H'H, where H has
// the few heaviest rows and D is the diagonal of the others' part. In sparse
// data a heavy row, such as a long document, makes all its rare columns nearly
// collinear, which no diagonal can undo. Dense data gets D alone.
type preconditioner struct {
	level kernel.Level
	// perDiagonal is 1/D, and weights the same on the free columns and 0 on others.
	perDiagonal, weights []float64
	// heavy has the columns of H, in the memory of tasks. ellpack has them again.
	heavy   []column
	tasks   [setUpTasks]setUpTask
	ellpack ellpack
	// inverse is that of I + H H'/D over the free columns, for Woodbury's identity.
	inverse           kernel.Mat
	sum, solved, dots []float64
}

// A setUpTask is one task's share of the columns.
type setUpTask struct {
	rows   []int32
	values []float64
	// products has the lower triangle of their H H'/D.
	products []float64
}

// diagonal returns the preconditioner without heavy rows.
func diagonal(d *descent) *preconditioner {
	size := len(d.coef)
	p := &preconditioner{
		level: d.level, heavy: make([]column, size), perDiagonal: make([]float64, size), weights: make([]float64, size),
	}
	for k := range size {
		p.include(d, k, 1, nil)
	}
	return p
}

// setUp makes the preconditioner that of a descent's free coefficients.
func (p *preconditioner) setUp(d *descent, r *residualForm) {
	size := len(d.coef)
	place, count := heavyRows(d, r)
	p.level, p.heavy, p.dots = d.level, dense.Resize(p.heavy, size), dense.Resize(p.dots, size)
	p.perDiagonal, p.weights = make([]float64, size), make([]float64, size)
	p.inverse, p.sum, p.solved = kernel.NewMat(count, count), make([]float64, count), make([]float64, count)
	r.env.Group.Parallel(setUpTasks, func(_, at int) {
		task := &p.tasks[at]
		task.rows, task.values = task.rows[:0], task.values[:0]
		task.products = dense.Resize(task.products, len(p.inverse.Data))
		clear(task.products)
		// Short runs of columns are dealt in turn, since long columns often stand together.
		const run = 32
		for first := at * run; first < size; first += setUpTasks * run {
			for k := first; k < min(first+run, size); k++ {
				p.heavy[k] = task.extract(r.cols[k], place)
				p.include(d, k, r.perWeight, task.products)
			}
		}
	})
	for _, task := range p.tasks {
		d.level.Axpy(p.inverse.Data, 1, task.products)
	}
	for i := range count {
		p.inverse.Row(i)[i]++
	}
	r.env.Group.Parallel(2, func(_, task int) {
		if task == 0 {
			invert(d.level, p.inverse)
		} else {
			p.ellpack.fill(p.heavy)
		}
	})
}

// extract returns a column's entries in the rows that have a place.
func (p *setUpTask) extract(c column, place []int32) column {
	start, end := len(p.rows), len(p.rows)
	most := end + len(c.Indices)
	rows, values := slices.Grow(p.rows, len(c.Indices))[:most], slices.Grow(p.values, len(c.Indices))[:most]
	// Every entry is written and only a heavy one kept, as a branch would often be mispredicted.
	for at, i := range c.Indices {
		rows[end], values[end] = place[i], c.Values[at]
		end += int(place[i]>>31) + 1
	}
	p.rows, p.values = rows[:end], values[:end]
	return columnOf(rows[start:end], values[start:end])
}

// include sets column k's part of D and, if its coefficient is free, adds its part of H H'/D to products.
func (p *preconditioner) include(d *descent, k int, perWeight float64, products []float64) {
	h, penalty := &p.heavy[k], &d.penalties[k]
	if d.curvature[k] > 0 {
		rest := max(d.curvature[k]/perWeight-p.level.Dot(h.Values, h.Values), leastDiagonal*d.curvature[k]/perWeight)
		p.perDiagonal[k] = 1 / (rest + penalty.L2/perWeight)
	}
	if !penalty.Free(d.coef[k]) {
		return
	}
	p.weights[k] = p.perDiagonal[k]
	for at, i := range h.Indices {
		p.level.ScatterAxpy(products[int(i)*p.inverse.Stride:], p.weights[k]*h.Values[at], h.Indices[:at+1], h.Values)
	}
}

// heavyRows picks the rows with the largest share of the free columns' curvature.
// It returns each row's place among them, or -1, and their number.
func heavyRows(d *descent, r *residualForm) (place []int32, count int) {
	if !r.sparse() {
		return nil, 0
	}
	shares := make([]float64, len(r.residual))
	for k, c := range r.cols {
		if p := &d.penalties[k]; len(c.Indices) > 0 && p.Free(d.coef[k]) {
			per := r.perWeight / (d.curvature[k] + p.L2)
			for at, i := range c.Indices {
				shares[i] += per * c.Values[at] * c.Values[at]
			}
		}
	}
	// A row with less than this adds little to any eigenvalue.
	const leastShare = 0.5
	var rows []int32
	for _, row := range topk.Of(shares, mostHeavyRows) {
		if row.Score > leastShare {
			rows = append(rows, row.Index)
		}
	}
	slices.Sort(rows)
	place = slices.Repeat([]int32{-1}, len(shares))
	for at, i := range rows {
		place[i] = int32(at)
	}
	return place, len(rows)
}

// invert replaces a positive definite matrix, given by its lower triangle, with its
// whole inverse. Gauss-Jordan elimination keeps it symmetric, and ends at minus that.
func invert(l kernel.Level, a kernel.Mat) {
	at := func(i, j int) *float64 { return &a.Data[max(i, j)*a.Stride+min(i, j)] }
	pivots := make([]float64, a.Rows)
	for k := range a.Rows {
		for i := range pivots {
			pivots[i] = *at(i, k)
		}
		per := 1 / pivots[k]
		for i, pivot := range pivots {
			l.Axpy(a.Data[i*a.Stride:], -pivot*per, pivots[:i+1])
		}
		for i, pivot := range pivots {
			*at(i, k) = pivot * per
		}
		*at(k, k) = -per
	}
	for i := range a.Rows {
		for j, value := range a.Row(i)[:i+1] {
			a.Data[i*a.Stride+j], a.Data[j*a.Stride+i] = -value, -value
		}
	}
}

// setFree adds a column or takes it out, by the Sherman-Morrison formula.
func (p *preconditioner) setFree(k int, free bool) {
	wanted := 0.0
	if free {
		wanted = p.perDiagonal[k]
	}
	h, weight := &p.heavy[k], wanted-p.weights[k]
	p.weights[k] = wanted
	if weight == 0 || len(h.Indices) == 0 {
		return
	}
	clear(p.solved)
	for at, i := range h.Indices {
		p.level.Axpy(p.solved, h.Values[at], p.inverse.Row(int(i)))
	}
	weight /= 1 + weight*h.dot(p.level, p.solved)
	for i, value := range p.solved {
		p.level.Axpy(p.inverse.Row(i), -weight*value, p.solved)
	}
}

// solve sets x to a multiple of the inverse times b on the free columns, and to zero elsewhere.
func (p *preconditioner) solve(x, b []float64) {
	floats.MulTo(x, p.weights, b)
	clear(p.sum)
	p.ellpack.addTo(p.sum, x)
	for i := range p.solved {
		p.solved[i] = p.level.Dot(p.sum, p.inverse.Row(i))
	}
	clear(p.dots)
	p.ellpack.addDots(p.dots, p.solved)
	for k, dot := range p.dots {
		x[k] -= p.weights[k] * dot
	}
}
