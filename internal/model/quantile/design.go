package quantile

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	"github.com/blockstep/blockstep/internal/numeric/prox"
)

// A design is the standardised X, with its column of ones, as its SVD Q diag(singular) V'.
// Coordinate 0 is the intercept; the centred predictors are orthogonal to it.
type design struct {
	augmentation
	q        *collective.Panel
	singular []float64
	// vT has an orthonormal row for each coordinate, and a column for each term.
	vT kernel.Mat
	// A term is standardised as (x - mean) * gain - drift, where drift makes up for the rounding of the mean.
	// The gain is 0 for a predictor that is constant, or is so but for rounding.
	mean, gain, drift []float64
	// condition is the largest conditionOf a coordinate.
	condition float64
}

func (d *design) rank() int  { return len(d.singular) }
func (d *design) terms() int { return len(d.mean) }

// newDesign is collective.
func newDesign(env *model.Env, a augmentation) (*design, error) {
	axis, terms := env.Rows.Axis, int(env.Dataset.GetCols())+1
	d := &design{augmentation: a, q: axis.NewPanel(terms), mean: make([]float64, terms), gain: make([]float64, terms)}
	standardise := d.standardise
	if a.active() {
		standardise = d.standardiseAugmented
	}
	if err := standardise(env.Rows); err != nil {
		return nil, err
	}
	d.factor(env)
	return d, nil
}

// load copies a row of the data into q, and returns it.
func (d *design) load(x *dist.Shard, i int) []float64 {
	indices, values := x.Row(i)
	row := d.q.Row(i)
	if !x.Sparse() {
		copy(row[1:], values)
	}
	for k, j := range indices {
		row[j+1] = values[k]
	}
	return row
}

// standardise leaves X in q, with zeros in place of the ones.
func (d *design) standardise(x *dist.Shard) error {
	axis, terms, n := x.Axis, d.terms(), float64(x.Axis.Len())
	axis.Sum(d.mean, func(_ int, s collective.Span, part []float64) {
		for i := s.Lo; i < s.Hi; i++ {
			floats.AddScaled(part, 1/n, d.load(x, i))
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
		if !math.IsInf(1/width, 0) && !model.Constant(-extremes[terms+j], extremes[j]) {
			d.gain[j] = 1 / width
		}
	}
	sums, rescale := make([]float64, 2*terms), make([]float64, terms)
	axis.Sum(sums, func(_ int, s collective.Span, part []float64) {
		for i := s.Lo; i < s.Hi; i++ {
			row := d.q.Row(i)
			mean, gain, squares := d.mean[:len(row)], d.gain[:len(row)], part[terms:][:len(row)]
			for j, value := range row {
				row[j] = (value - mean[j]) * gain[j]
				squares[j] += row[j] * row[j]
			}
			floats.Add(part[:terms], row)
		}
	})
	d.drift = sums[:terms]
	for j, squares := range sums[terms:] {
		if centred := squares - sums[j]*sums[j]/n; centred > 0 {
			rescale[j] = math.Sqrt(n / centred)
		}
		d.drift[j] *= rescale[j] / n
	}
	floats.Mul(d.gain, rescale)
	dist.EachRow(d.q, func(_ int, row []float64) {
		rescale, drift := rescale[:len(row)], d.drift[:len(row)]
		for j, value := range row {
			row[j] = value*rescale[j] - drift[j]
		}
	})
	return nil
}

// constant lists the predictors, from 0, that do not vary.
func (d *design) constant() (columns []int) {
	for j, gain := range d.gain[1:] {
		if gain == 0 {
			columns = append(columns, j)
		}
	}
	return columns
}

// dependent lists the predictors, from 0, that vary but have a part outside the space of X's rows.
func (d *design) dependent() (columns []int) {
	const rounding = 1e-8
	inside := make([]float64, d.terms())
	prox.ColumnNorms(d.vT, inside)
	for j, length := range inside[1:] {
		if d.gain[j+1] != 0 && length < 1-rounding {
			columns = append(columns, j)
		}
	}
	return columns
}
