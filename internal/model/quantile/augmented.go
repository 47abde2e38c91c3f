package quantile

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/dense"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// An augmentation restates weights, an L1 penalty and the lack of an intercept as an ordinary fit to other rows:
//
//   - Row i of the data is multiplied by its weight, since w rho(e) = rho(w e).
//   - Predictor j adds the rows +price e_j and -price e_j, with a response of 0, since rho(e) + rho(-e) = |e|.
//   - Without an intercept, its column is 0 in those rows and 1 in a last one, which holds it at 0.
//
// So the intercept's column is no longer one of ones, and centring a predictor projects that column out.
// The zero value, with its rows, changes nothing.
type augmentation struct {
	// rows counts those of the data, and added those that follow them.
	rows, added int
	// weights have a mean of 1, and are nil if they are equal.
	weights []float64
	// price is n lambda_l1.
	price  float64
	pinned bool
}

func isAugmented(q *pb.Quantile) bool {
	return q.GetWeighted() || q.GetLambdaL1() > 0 || !hasIntercept(q)
}

func hasIntercept(q *pb.Quantile) bool { return q == nil || q.Intercept == nil || q.GetIntercept() }

func addedRows(q *pb.Quantile, cols int) (added int) {
	if q.GetLambdaL1() > 0 {
		added = 2 * cols
	}
	if !hasIntercept(q) {
		added++
	}
	return added
}

// responsesOf returns the targets that are not weights.
func responsesOf(q *pb.Quantile, data *pb.Dataset) []*pb.Target {
	targets := data.GetTargets()
	if q.GetWeighted() {
		return targets[:len(targets)-1]
	}
	return targets
}

// newAugmentation is collective.
func newAugmentation(env *model.Env) (a augmentation, err error) {
	q, n := env.Request.GetQuantile(), env.Rows.Axis.Len()
	a = augmentation{
		rows: n, added: addedRows(q, int(env.Dataset.GetCols())), price: float64(n) * q.GetLambdaL1(),
		pinned: !hasIntercept(q),
	}
	if !q.GetWeighted() {
		return a, nil
	}
	a.weights, err = env.TakeWeights("quantile.weighted")
	if err == nil {
		floats.Scale(1/stat.Mean(a.weights, nil), a.weights)
	}
	return a, err
}

func (a *augmentation) active() bool { return a.weights != nil || a.added > 0 }

// weight is 0 for an added row.
func (a *augmentation) weight(i int) float64 {
	switch {
	case i >= a.rows:
		return 0
	case a.weights == nil:
		return 1
	default:
		return a.weights[i]
	}
}

// one returns row i of the intercept's column.
func (a *augmentation) one(i int) float64 {
	switch {
	case !a.pinned:
		return a.weight(i)
	case i == a.rows+a.added-1:
		return 1
	default:
		return 0
	}
}

// onesSquare returns the squared length of the intercept's column.
func (a *augmentation) onesSquare() (square float64) {
	if !a.active() {
		return float64(a.rows)
	}
	for i := range a.rows + a.added {
		square += a.one(i) * a.one(i)
	}
	return square
}

// priced returns the predictor, from 0, and the entry of a row of the penalty.
func (a *augmentation) priced(i int) (col int, entry float64) {
	return (i - a.rows) / 2, a.price * float64(1-2*((i-a.rows)%2))
}

// affine returns the fit of row i, by its global index, in twice the precision. x may be dense or sparse.
func (a *augmentation) affine(intercept dense.Compensated, x *blocks.Block, i int, slopes []float64) float64 {
	switch {
	case i < a.rows:
		indices, values := x.Row(i - x.First)
		intercept.AddDot(indices, values, slopes)
		return a.weight(i) * intercept.Value()
	case a.one(i) == 1:
		return intercept.Value()
	default:
		col, entry := a.priced(i)
		return entry * slopes[col]
	}
}

// augment gives the responses their weights and their added rows.
func (y *responses) augment(a *augmentation, axis *collective.Axis) {
	lo, hi := axis.Own()
	y.values, y.first = append(y.values, make([]float64, (hi-lo)*y.count-len(y.values))...), lo
	for i := lo; i < hi; i++ {
		floats.Scale(a.weight(i), y.row(i))
	}
}

// standardiseAugmented is standardise for the augmented rows, on whose axis x is.
func (d *design) standardiseAugmented(x *dist.Shard) error {
	axis, terms, square := x.Axis, d.terms(), d.onesSquare()
	extremes := make([]float64, 2*terms)
	axis.Max(extremes, func(_ int, s collective.Span, part []float64) {
		for i := s.Lo; i < s.Hi; i++ {
			if d.weight(i) == 0 {
				continue
			}
			for j, value := range d.load(x, i) {
				part[j], part[terms+j] = max(part[j], value), max(part[terms+j], -value)
			}
		}
	})
	for j := range terms {
		lowest, highest := -extremes[terms+j], extremes[j]
		if d.pinned {
			lowest, highest = min(lowest, 0), max(highest, 0)
		}
		width := max(highest-lowest, d.price)
		if math.IsInf(width, 0) {
			return fault.Inputf("input", "column %d, or the penalty, is too large for float64: scale it down", j)
		}
		if !math.IsInf(1/width, 0) && !model.Constant(lowest, highest) {
			d.gain[j] = 1 / width
		}
	}
	// centre adds up each row's part in the projection on the intercept's column.
	centre := func(means []float64, share func(i int) float64) {
		axis.Sum(means, func(_ int, s collective.Span, part []float64) {
			for i := s.Lo; i < s.Hi; i++ {
				floats.AddScaled(part, share(i)/square, d.q.Row(i))
			}
		})
	}
	centre(d.mean, func(i int) float64 { return d.one(i) * d.one(i) })
	dist.EachRow(d.q, func(i int, row []float64) {
		if i < d.rows {
			floats.Sub(row, d.mean)
			floats.Mul(row, d.gain)
			floats.Scale(d.weight(i), row)
		} else if col, entry := d.priced(i); d.one(i) == 0 {
			row[col+1] = entry * d.gain[col+1]
		}
	})
	d.drift = make([]float64, terms)
	centre(d.drift, d.one)
	rescale := make([]float64, terms)
	axis.Sum(rescale, func(_ int, s collective.Span, part []float64) {
		for i := s.Lo; i < s.Hi; i++ {
			floats.AddScaled(d.q.Row(i), -d.one(i), d.drift)
			for j, value := range d.q.Row(i) {
				part[j] += value * value
			}
		}
	})
	for j, squares := range rescale {
		if squares > 0 {
			rescale[j] = math.Sqrt(float64(axis.Len()) / squares)
		}
	}
	floats.Mul(d.gain, rescale)
	floats.Mul(d.drift, rescale)
	dist.EachRow(d.q, func(_ int, row []float64) { floats.Mul(row, rescale) })
	return nil
}

// zeroRounding clears the coefficients that the added rows hold at 0, and that rounding has left beside it.
func (s *ordinary) zeroRounding(coef []float64) {
	const rounding = 1e-11
	m, terms, standard := s.y.count, s.x.terms(), s.standardCoefficients(s.Coords)
	for row := range standard.Rows {
		to, sizes := coef[row/m*terms*m+row%m:], standard.Row(row)[1:]
		floor := rounding * floats.Norm(append(slices.Clone(sizes), 1), math.Inf(1))
		for j := 1; j < terms && s.x.price > 0; j++ {
			if math.Abs(to[j*m]) <= floor*s.y.unit[row%m]*s.x.gain[j] {
				to[0], to[j*m] = to[0]+to[j*m]*s.x.mean[j], 0
			}
		}
		if s.x.pinned {
			to[0] = 0
		}
	}
}
