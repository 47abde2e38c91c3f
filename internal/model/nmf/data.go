package nmf

import (
	"iter"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// A matrix is A in the solver's units. It does not depend on the rank.
type matrix struct {
	rows, cols *shard
	holdout    *holdout // nil if there is none
	// entries counts those to fit, and norm is their |A|^2.
	entries, norm float64
	// means and variances describe this worker's columns, if there is a mask or a hold-out.
	means, variances []float64
}

// newMatrix takes over the shards of env. It is collective.
func newMatrix(env *model.Env, params *pb.Nmf) (a *matrix, err error) {
	a = &matrix{}
	unit := unitOf(env.Dataset)
	rescale(env.Rows, unit)
	rescale(env.Cols, unit)
	if params.GetHoldout() > 0 {
		a.holdout, err = holdOut(env, params)
		if err != nil {
			return nil, err
		}
	}
	masked := masks(params, env.Dataset)
	a.rows, a.cols = newShard(env.Rows, masked), newShard(env.Cols, masked)
	a.cols.halo, a.rows.halo = a.rows.Halo(a.cols.Axis), a.cols.Halo(a.rows.Axis)
	a.norm = squaredNorm(env.Kernel, env.Rows)
	a.entries, _ = a.rows.countObserved()
	if masked || a.holdout != nil {
		a.means, a.variances = a.cols.moments()
	}
	return a, nil
}

// unitOf returns the factors' unit, in whose square the largest entry is near 1. It is a power of
// two, so the change rounds nothing, and squares of very large or small data stay in range.
func unitOf(data *pb.Dataset) float64 {
	_, exponent := math.Frexp(data.GetSummary().GetMaxAbs())
	return math.Ldexp(1, max(-500, min(500, exponent>>1)))
}

func rescale(data *dist.Shard, unit float64) {
	data.Axis.Each(func(_ int, block collective.Span) { floats.Scale(1/(unit*unit), valuesOf(data, block)) })
}

// valuesOf returns the stored entries of some rows.
func valuesOf(data *dist.Shard, block collective.Span) []float64 {
	if !data.Sparse() {
		return data.Dense(block).Data
	}
	a := data.CSR(block)
	return a.Values[a.Starts[0]:a.Starts[a.Rows]]
}

func clone(data *dist.Shard) *dist.Shard {
	b := *data.Block
	b.Indices, b.Values = slices.Clone(b.Indices), slices.Clone(b.Values)
	return &dist.Shard{Axis: data.Axis, Block: &b}
}

// A shard holds a worker's rows of A or of A'. Entries that are not to be fitted are zero or absent.
type shard struct {
	*dist.Shard
	// halo shares the rows of this side's factor that the other side's entries read.
	halo *collective.Halo
	// A masked shard observes what it stores, apart from the holes of a dense one.
	masked bool
	holes  *dist.Shard
	// variance is 0 until leastVariance has found it.
	variance float64
}

// newShard takes the NaNs out of data.
func newShard(data *dist.Shard, masked bool) *shard {
	s := &shard{Shard: data, masked: masked}
	switch {
	case !masked:
	case !s.Sparse():
		s.holes = &dist.Shard{Axis: s.Axis, Block: s.Block.Compress(math.IsNaN)}
		for at, value := range s.Block.Values {
			if math.IsNaN(value) {
				s.Block.Values[at] = 0
			}
		}
	case slices.ContainsFunc(s.Block.Values, math.IsNaN):
		s.Block = s.Block.Compress(func(value float64) bool { return !math.IsNaN(value) })
	}
	return s
}

// observed returns how many entries of row i are to be fitted.
func (s *shard) observed(i int) int {
	if !s.masked {
		return s.Block.Cols
	}
	_, values := s.Row(i)
	return len(values) - len(s.holesOf(i))
}

// observedIn yields the columns and values of row i's entries to fit.
func (s *shard) observedIn(i int) iter.Seq2[int, float64] {
	return func(yield func(int, float64) bool) {
		columns, values := s.Row(i)
		holes := s.holesOf(i)
		for j, value := range values {
			if columns != nil {
				j = int(columns[j])
			}
			if len(holes) > 0 && int(holes[0]) == j {
				holes = holes[1:]
			} else if !yield(j, value) {
				return
			}
		}
	}
}

func (s *shard) holesOf(i int) (columns []int32) {
	if s.holes != nil {
		columns, _ = s.holes.Row(i)
	}
	return columns
}

// countObserved counts the entries to fit, and the rows that have none. It is collective.
func (s *shard) countObserved() (entries float64, emptyRows int32) {
	var total [2]float64
	s.Axis.Sum(total[:], func(_ int, block collective.Span, part []float64) {
		for i := block.Lo; i < block.Hi; i++ {
			part[0] += float64(s.observed(i))
			if s.observed(i) == 0 {
				part[1]++
			}
		}
	})
	return total[0], int32(total[1])
}

// squaredNorm is collective.
func squaredNorm(level kernel.Level, data *dist.Shard) float64 {
	return data.Axis.SumOne(func(_ int, block collective.Span) float64 {
		values := valuesOf(data, block)
		return level.Dot(values, values)
	})
}
