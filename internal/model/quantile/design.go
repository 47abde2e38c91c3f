package quantile

import (
	"math"
	"runtime"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// tileRows keeps what a pass computes for some rows in the processor's cache.
const tileRows = 64

// manyEntries of X are worth a garbage collection.
const manyEntries = 1 << 22

// A design is the standardised X, with its column of ones, as Q diag(singular) directions.
// Coordinate 0 is the intercept; the centred predictors are orthogonal to it.
type design struct {
	// q has orthonormal columns, and holds this worker's rows from first on.
	q     kernel.Mat
	first int

	singular []float64
	// directions has an orthonormal row for each coordinate, and a column for each term.
	directions kernel.Mat
	// A term is standardised as (x - mean) * gain. A constant predictor's gain is 0.
	mean, gain []float64
}

func (d *design) rank() int  { return len(d.singular) }
func (d *design) terms() int { return len(d.mean) }

// rows returns Q's rows with the global indices lo to hi-1.
func (d *design) rows(lo, hi int) kernel.Mat { return d.q.Slice(lo-d.first, hi-d.first) }

func (d *design) row(i int) []float64 { return d.q.Row(i - d.first) }

// newDesign is collective. It replaces the rows of env, so that one copy of them stays in memory.
func newDesign(env *model.Env) (*design, error) {
	axis, terms := env.Rows.Axis, int(env.Dataset.GetCols())+1
	lo, hi := axis.Own()
	d := &design{q: kernel.NewMat(hi-lo, terms), first: lo, mean: make([]float64, terms), gain: make([]float64, terms)}
	if err := d.standardise(env.Rows); err != nil {
		return nil, err
	}
	env.Rows.Block = &blocks.Block{First: lo}
	if len(d.q.Data) > manyEntries {
		runtime.GC() // or the collector would budget for both copies, and the heap would grow to twice that
	}
	if terms > axis.Len() {
		return d, d.factorWide(env)
	}
	return d, d.factorTall(env)
}

// standardise leaves X in q, with zeros in place of the ones.
func (d *design) standardise(x *dist.Shard) error {
	axis, terms, n := x.Axis, d.terms(), float64(x.Axis.Len())
	axis.Sum(d.mean, func(_ int, s collective.Span, part []float64) {
		for i := s.Lo; i < s.Hi; i++ {
			indices, values := x.Row(i)
			row := d.row(i)
			if !x.Sparse() {
				copy(row[1:], values)
			}
			for k, j := range indices {
				row[j+1] = values[k]
			}
			floats.AddScaled(part, 1/n, row)
		}
	})
	extremes := make([]float64, 2*terms)
	axis.Max(extremes, func(_ int, s collective.Span, part []float64) {
		highest, lowest := part[:terms], part[terms:]
		for i := s.Lo; i < s.Hi; i++ {
			for j, value := range d.row(i) {
				if value > highest[j] {
					highest[j] = value
				}
				if -value > lowest[j] {
					lowest[j] = -value
				}
			}
		}
	})
	// Dividing by the range first keeps the squares from overflowing.
	for j := range terms {
		width := extremes[j] + extremes[terms+j]
		if math.IsInf(width, 0) || math.IsNaN(width) {
			return fault.Inputf("input", "the values of column %d are too large for float64: scale them down", j)
		}
		if !math.IsInf(1/width, 0) {
			d.gain[j] = 1 / width
		}
	}
	squares := make([]float64, terms)
	axis.Sum(squares, func(_ int, s collective.Span, part []float64) {
		for i := s.Lo; i < s.Hi; i++ {
			row := d.row(i)
			mean, gain, part := d.mean[:len(row)], d.gain[:len(row)], part[:len(row)]
			for j, value := range row {
				row[j] = (value - mean[j]) * gain[j]
				part[j] += row[j] * row[j]
			}
		}
	})
	rescale := make([]float64, terms)
	for j, square := range squares {
		if square > 0 {
			rescale[j] = math.Sqrt(n / square)
		}
	}
	floats.Mul(d.gain, rescale)
	axis.Each(func(_ int, s collective.Span) {
		for i := s.Lo; i < s.Hi; i++ {
			floats.Mul(d.row(i), rescale)
		}
	})
	return nil
}

// factorTall finds the directions from X'X, and turns X into Q in place.
func (d *design) factorTall(env *model.Env) error {
	axis, terms := env.Rows.Axis, d.terms()
	gram := kernel.NewMat(terms, terms)
	axis.Sum(gram.Data, func(_ int, s collective.Span, part []float64) {
		for lo := s.Lo; lo < s.Hi; lo += tileRows {
			env.Group.Poll()
			x := d.rows(lo, min(lo+tileRows, s.Hi))
			env.Kernel.CrossAdd(kernel.Shape(part, terms, terms), x, x)
		}
	})
	values, vectors, err := eigensystem(gram)
	if err != nil {
		return err
	}
	d.setSingular(values, axis.Len())
	for k := 1; k < d.rank(); k++ {
		copy(d.directions.Row(k), vectors.Row(k-1))
	}
	d.clearConstants()
	whiten := transposed(d.directions)
	for j := range terms {
		floats.Div(whiten.Row(j), d.singular)
	}
	scratch := perThread(env.Group, tileRows, d.rank())
	axis.Each(func(thread int, s collective.Span) {
		for lo := s.Lo; lo < s.Hi; lo += tileRows {
			x := d.rows(lo, min(lo+tileRows, s.Hi))
			q := scratch[thread].Slice(0, x.Rows)
			env.Kernel.Mul(q, x, whiten)
			clear(x.Data)
			for i := range x.Rows {
				copy(x.Row(i), q.Row(i))
				x.Row(i)[0] = 1 / d.singular[0]
			}
		}
	})
	d.q.Cols = d.rank()
	return nil
}

// factorWide takes Q from X X', which is the smaller when there are more terms than rows.
func (d *design) factorWide(env *model.Env) error {
	n := env.Rows.Axis.Len()
	x := kernel.Shape(collective.Join(env.Group, d.q.Data), n, d.terms())
	gram := kernel.NewMat(n, n)
	env.Kernel.Mul(gram, x, transposed(x))
	values, vectors, err := eigensystem(gram)
	if err != nil {
		return err
	}
	d.setSingular(values[:n-1], n) // centring took one dimension
	env.Kernel.Mul(d.directions.Slice(1, d.rank()), vectors.Slice(0, d.rank()-1), x)
	d.q = kernel.NewMat(d.q.Rows, d.rank())
	for k := 1; k < d.rank(); k++ {
		floats.Scale(1/d.singular[k], d.directions.Row(k))
	}
	for i := range d.q.Rows {
		d.q.Row(i)[0] = 1 / d.singular[0]
		for k := 1; k < d.rank(); k++ {
			d.q.Row(i)[k] = vectors.Row(k - 1)[d.first+i]
		}
	}
	return nil
}

// setSingular keeps the intercept, and a coordinate for each positive eigenvalue of the predictors.
func (d *design) setSingular(eigenvalues []float64, rows int) {
	d.singular = []float64{math.Sqrt(float64(rows))}
	for _, value := range eigenvalues {
		if value > 0 {
			d.singular = append(d.singular, math.Sqrt(value))
		}
	}
	d.singular = slices.Clip(d.singular)
	d.directions = kernel.NewMat(d.rank(), d.terms())
	d.directions.Row(0)[0] = 1
}

// clearConstants removes the rounding that eigenvectors have at columns of zeros.
func (d *design) clearConstants() {
	for j, gain := range d.gain {
		for k := 1; gain == 0 && k < d.rank(); k++ {
			d.directions.Row(k)[j] = 0
		}
	}
}

func perThread(g *collective.Group, rows, cols int) []kernel.Mat {
	scratch := make([]kernel.Mat, g.Threads())
	for thread := range scratch {
		scratch[thread] = kernel.NewMat(rows, cols)
	}
	return scratch
}
