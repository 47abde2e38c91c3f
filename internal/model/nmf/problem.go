package nmf

import (
	"math"

	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// hugePenalty zeroes every factor of data near 1, and still leaves room to multiply.
const hugePenalty = 1e100

// A problem is the objective in the solver's units, where the largest entry is near 1.
//
// The factors' unit is a power of two and the data's is its square, so the
// change rounds nothing, and squares of very large or small data stay in range.
type problem struct {
	group  *collective.Group
	level  kernel.Level
	rank   int
	unit   float64
	l1, l2 float64
	palm   bool
}

func newProblem(group *collective.Group, level kernel.Level, p *pb.Nmf, largest float64) *problem {
	_, exponent := math.Frexp(largest)
	unit := math.Ldexp(1, max(-500, min(500, exponent>>1)))
	return &problem{
		group: group, level: level, rank: int(p.GetRank()), unit: unit,
		l1: min(hugePenalty, p.GetL1()/unit/unit/unit), l2: min(hugePenalty, p.GetL2()/unit/unit),
	}
}

// rescale brings a shard into the solver's units.
func (p *problem) rescale(data *dist.Shard) {
	if p.unit != 1 {
		data.Axis.Each(func(_ int, s collective.Span) { scale(valuesOf(data, s), 1/(p.unit*p.unit)) })
	}
}

// valuesOf returns the stored entries of some rows.
func valuesOf(data *dist.Shard, s collective.Span) []float64 {
	if !data.Sparse() {
		return data.Dense(s).Data
	}
	a := data.CSR(s)
	return a.Values[a.Starts[0]:a.Starts[a.Rows]]
}

func scale(values []float64, factor float64) {
	for i := range values {
		values[i] *= factor
	}
}

func sum(values []float64) (total float64) {
	for _, value := range values {
		total += value
	}
	return total
}

// ratio is a/b, except that nothing is relative to zero.
func ratio(a, b float64) float64 {
	if b == 0 {
		return a
	}
	return a / b
}
