package lasso

import (
	"cmp"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/numeric/dense"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

const (
	// mostHeavyRows keeps a metric's dense part in cache.
	mostHeavyRows = 256
	// metricParts is the number of tasks that build a metric. It does not depend on the threads.
	metricParts = 4
	// leastDiagonal, as a share of a column's curvature, keeps the metric well conditioned.
	leastDiagonal = 1e-3
)

// A metric approximates the Hessian of some coefficients by D + H'H, where H has
// the few heaviest rows and D is the diagonal of the others' part. In sparse
// data a heavy row, such as a long document, makes all its rare columns nearly
// collinear, which no diagonal can undo. Dense data gets D alone.
type metric struct {
	level kernel.Level
	// perDiagonal is 1/D, and weights the same on the covered columns and 0 on others.
	perDiagonal, weights []float64
	// heavy has the columns of H, in the memory of parts. bundles has them again.
	heavy   []column
	parts   [metricParts]metricPart
	bundles bundles
	// inverse is that of I + H H'/D over the covered columns, for Woodbury's identity.
	inverse           kernel.Mat
	sum, solved, dots []float64
}

// A metricPart is one task's share of the columns.
type metricPart struct {
	rows   []int32
	values []float64
	// products has the lower triangle of their H H'/D.
	products []float64
}

// reset makes the metric that of a descent's free coefficients.
func (m *metric) reset(d *descent, r *residualLoss) {
	size := len(d.coef)
	place, count := heavyRows(d, r)
	m.level, m.heavy, m.sum, m.solved = d.level, dense.Resize(m.heavy, size), dense.Resize(m.sum, count), dense.Resize(m.solved, count)
	m.perDiagonal, m.weights, m.dots = dense.Resize(m.perDiagonal, size), dense.Resize(m.weights, size), dense.Resize(m.dots, size)
	m.inverse = kernel.Shape(dense.Resize(m.inverse.Data, count*kernel.Pad(count)), count, count)
	r.group.Parallel(metricParts, func(_, at int) {
		part := &m.parts[at]
		part.rows, part.values, part.products = part.rows[:0], part.values[:0], dense.Resize(part.products, len(m.inverse.Data))
		clear(part.products)
		// Short runs of columns are dealt in turn, since long columns often stand together.
		const run = 32
		for first := at * run; first < size; first += metricParts * run {
			for k := first; k < min(first+run, size); k++ {
				m.heavy[k] = part.extract(r.cols[k], place)
				m.include(k, &d.terms[k], d.coef[k], r.perWeight, part.products)
			}
		}
	})
	clear(m.inverse.Data)
	for _, part := range m.parts {
		d.level.Axpy(m.inverse.Data, 1, part.products)
	}
	for i := range count {
		m.inverse.Row(i)[i]++
	}
	r.group.Parallel(2, func(_, task int) {
		if task == 0 {
			invert(d.level, m.inverse)
		} else {
			m.bundles.fill(m.heavy)
		}
	})
}

// extract returns a column's entries in the rows that have a place.
func (p *metricPart) extract(c column, place []int32) column {
	start, end := len(p.rows), len(p.rows)
	rows, values := slices.Grow(p.rows, len(c.rows))[:end+len(c.rows)], slices.Grow(p.values, len(c.rows))[:end+len(c.rows)]
	// Every entry is written and only a heavy one kept, as a branch would often be mispredicted.
	for at, i := range c.rows {
		rows[end], values[end] = place[i], c.values[at]
		end += int(place[i]>>31) + 1
	}
	p.rows, p.values = rows[:end], values[:end]
	return column{true, rows[start:end], values[start:end]}
}

// include sets column k's part of D and, if its coefficient b is free, adds its part of H H'/D to products.
func (m *metric) include(k int, t *term, b, perWeight float64, products []float64) {
	h := &m.heavy[k]
	if m.perDiagonal[k], m.weights[k] = 0, 0; t.curvature > 0 {
		rest := max(t.curvature/perWeight-m.level.Dot(h.values, h.values), leastDiagonal*t.curvature/perWeight)
		m.perDiagonal[k] = 1 / (rest + t.l2/perWeight)
	}
	if !t.free(b) {
		return
	}
	m.weights[k] = m.perDiagonal[k]
	for at, i := range h.rows {
		m.level.ScatterAxpy(products[int(i)*m.inverse.Stride:], m.weights[k]*h.values[at], h.rows[:at+1], h.values)
	}
}

// heavyRows picks the rows with the largest share of the free columns' curvature.
// It returns each row's place among them, or -1, and their number.
func heavyRows(d *descent, r *residualLoss) (place []int32, count int) {
	if !r.sparse() {
		return nil, 0
	}
	shares := make([]float64, len(r.residual))
	r.eachBand(func(b *band) {
		for k, c := range b.cols {
			if t := &d.terms[k]; len(c.rows) > 0 && t.free(d.coef[k]) {
				per := r.perWeight / (t.curvature + t.l2)
				for at, i := range c.rows {
					shares[i] += per * c.values[at] * c.values[at]
				}
			}
		}
	})
	// A row with less than this adds little to any eigenvalue.
	const leastShare = 0.5
	var rows []int
	for i, share := range shares {
		if share > leastShare {
			rows = append(rows, i)
		}
	}
	slices.SortFunc(rows, func(a, b int) int { return cmp.Or(cmp.Compare(shares[b], shares[a]), a-b) })
	rows = rows[:min(len(rows), mostHeavyRows)]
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

// cover adds a column or takes it out, by the Sherman-Morrison formula.
func (m *metric) cover(k int, covered bool) {
	wanted := 0.0
	if covered {
		wanted = m.perDiagonal[k]
	}
	h, weight := &m.heavy[k], wanted-m.weights[k]
	m.weights[k] = wanted
	if weight == 0 || len(h.rows) == 0 {
		return
	}
	clear(m.solved)
	for at, i := range h.rows {
		m.level.Axpy(m.solved, h.values[at], m.inverse.Row(int(i)))
	}
	weight /= 1 + weight*h.dot(m.level, m.solved)
	for i, value := range m.solved {
		m.level.Axpy(m.inverse.Row(i), -weight*value, m.solved)
	}
}

// solve sets x to a multiple of the metric's inverse times b, on the covered columns, and to zero elsewhere.
func (m *metric) solve(x, b []float64) {
	floats.MulTo(x, m.weights, b)
	clear(m.sum)
	m.bundles.addTo(m.sum, x)
	for i := range m.solved {
		m.solved[i] = m.level.Dot(m.sum, m.inverse.Row(i))
	}
	clear(m.dots)
	m.bundles.addDots(m.dots, m.solved)
	for k, dot := range m.dots {
		x[k] -= m.weights[k] * dot
	}
}
