package quantile

import (
	"math"
	"runtime"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/dense"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

const (
	// manyEntries of X are worth a garbage collection.
	manyEntries = 1 << 22
	// negligible, times the largest eigenvalue, is the least that rounding in a Gram matrix cannot explain.
	negligible = 1e-13
)

// A design is the standardised X, with its column of ones, as its SVD Q diag(singular) V'.
// Coordinate 0 is the intercept; the centred predictors are orthogonal to it.
type design struct {
	q        *collective.Panel
	singular []float64
	// vT has an orthonormal row for each coordinate, and a column for each term.
	vT kernel.Mat
	// A term is standardised as (x - mean) * gain. A constant predictor's gain is 0.
	mean, gain []float64
}

func (d *design) rank() int  { return len(d.singular) }
func (d *design) terms() int { return len(d.mean) }

// newDesign is collective. It replaces the rows of env, so that one copy of them stays in memory.
func newDesign(env *model.Env) (*design, error) {
	axis, terms := env.Rows.Axis, int(env.Dataset.GetCols())+1
	d := &design{q: axis.NewPanel(terms), mean: make([]float64, terms), gain: make([]float64, terms)}
	if err := d.standardise(env.Rows); err != nil {
		return nil, err
	}
	env.Rows.Block = &blocks.Block{First: env.Rows.Block.First}
	if len(d.q.Mat.Data) > manyEntries {
		runtime.GC() // or the collector would budget for both copies, and the heap would grow to twice that
	}
	if terms > axis.Len() {
		d.factorWide(env)
	} else {
		d.factorTall(env.Kernel)
	}
	dist.EachRow(d.q, func(_ int, row []float64) { row[0] = 1 / d.singular[0] })
	return d, nil
}

// standardise leaves X in q, with zeros in place of the ones.
func (d *design) standardise(x *dist.Shard) error {
	axis, terms, n := x.Axis, d.terms(), float64(x.Axis.Len())
	axis.Sum(d.mean, func(_ int, s collective.Span, part []float64) {
		for i := s.Lo; i < s.Hi; i++ {
			indices, values := x.Row(i)
			row := d.q.Row(i)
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
			for j, value := range d.q.Row(i) {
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
	squares, rescale := make([]float64, terms), make([]float64, terms)
	axis.Sum(squares, func(_ int, s collective.Span, part []float64) {
		for i := s.Lo; i < s.Hi; i++ {
			row := d.q.Row(i)
			mean, gain, part := d.mean[:len(row)], d.gain[:len(row)], part[:len(row)]
			for j, value := range row {
				row[j] = (value - mean[j]) * gain[j]
				part[j] += row[j] * row[j]
			}
		}
	})
	for j, square := range squares {
		if square > 0 {
			rescale[j] = math.Sqrt(n / square)
		}
	}
	floats.Mul(d.gain, rescale)
	dist.EachRow(d.q, func(_ int, row []float64) { floats.Mul(row, rescale) })
	return nil
}

// factorTall finds V from X'X, and turns X into Q in place.
func (d *design) factorTall(l kernel.Level) {
	gram := kernel.NewMat(d.terms(), d.terms())
	dist.Gram(l, gram, d.q)
	values, v := eigensystem(gram)
	d.setSingular(values)
	for j, gain := range d.gain {
		if gain == 0 {
			clear(v.Row(j)) // eigenvectors have rounding at a column of zeros
		}
	}
	kernel.Transpose(d.vT.Slice(1, d.rank()), v.Columns(0, d.rank()-1))
	whiten := dense.Transposed(d.vT)
	for j := range whiten.Rows {
		floats.Div(whiten.Row(j), d.singular)
	}
	dist.MulInPlace(l, d.q, whiten)
}

// factorWide takes Q from X X', which is the smaller when there are more terms than rows.
func (d *design) factorWide(env *model.Env) {
	n := env.Rows.Axis.Len()
	x := kernel.Shape(collective.Join(env.Group, d.q.Mat.Data), n, d.terms())
	values, q := eigensystem(dense.Product(env.Kernel, x, dense.Transposed(x)))
	d.setSingular(values[:n-1]) // centring took one dimension
	env.Kernel.Mul(d.vT.Slice(1, d.rank()), dense.Transposed(q).Slice(0, d.rank()-1), x)
	for k := 1; k < d.rank(); k++ {
		floats.Scale(1/d.singular[k], d.vT.Row(k))
	}
	d.q = env.Rows.Axis.NewPanel(d.rank())
	dist.EachRow(d.q, func(i int, row []float64) { copy(row[1:], q.Row(i)) })
}

// setSingular keeps the intercept, and a coordinate for each eigenvalue of the predictors that is not 0.
func (d *design) setSingular(eigenvalues []float64) {
	d.singular = []float64{math.Sqrt(float64(d.q.Axis().Len()))}
	for _, value := range eigenvalues {
		if value != 0 {
			d.singular = append(d.singular, math.Sqrt(value))
		}
	}
	d.vT = kernel.NewMat(d.rank(), d.terms())
	d.vT.Row(0)[0] = 1
}

// eigensystem is dense.Eigen for a Gram matrix, with the negligible eigenvalues as 0.
func eigensystem(gram kernel.Mat) (values []float64, vectors kernel.Mat) {
	values, vectors = dense.Eigen(gram)
	for k, value := range values {
		if value <= negligible*values[0] {
			values[k] = 0
		}
	}
	return values, vectors
}
