package generate

import (
	"math"
	"math/bits"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/fault"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// rowDot returns one entry of left times the transpose of right.
func rowDot(left, right *table.Table, i, j int) (sum float64) {
	_, u := left.Data.Row(i)
	_, v := right.Data.Row(j)
	for k := range u {
		sum += u[k] * v[k]
	}
	return sum
}

func holes(spec *pb.Generator, random *rand.Rand) (*Problem, error) {
	rows, cols, rank := int(spec.GetRows()), int(spec.GetCols()), int(spec.GetRank())
	left, right := draw(rows, rank, random.NormFloat64), draw(cols, rank, random.NormFloat64)
	observed := sampleEntries(rows, cols, spec.GetDensity(), random, func(i, j int) float64 {
		return rowDot(left, right, i, j) + spec.GetNoise()*random.NormFloat64()
	})
	return &Problem{Table: observed, Truth: []Truth{{"L", left}, {"R", right}}}, nil
}

func gaussianMeasurements(spec *pb.Generator, random *rand.Rand) (*Problem, error) {
	count, cells, rank := int(spec.GetRows()), int(spec.GetCols()), int(spec.GetRank())
	side := int(math.Round(math.Sqrt(float64(cells))))
	if side*side != cells {
		return nil, fault.Inputf("input.generator.cols",
			"--cols counts the cells of a square matrix, so use a square number such as %d", side*side)
	}
	x := outer(draw(side, rank, random.NormFloat64), draw(side, rank, random.NormFloat64))
	stacked := table.Dense(1, cells, x.Data.Transpose().Values)
	a := draw(count, cells, random.NormFloat64)
	a.Targets, a.TargetInfo = outer(a, stacked).Data, []*pb.Target{{Name: "y"}}
	for i := range a.Targets.Values {
		a.Targets.Values[i] += spec.GetNoise() * random.NormFloat64()
	}
	return &Problem{Table: a, Truth: []Truth{{"X", x}}}, nil
}

// ratings rounds 3.6 + L R' + noise to whole stars. The factors' last two columns carry the offsets.
func ratings(spec *pb.Generator, random *rand.Rand) (*Problem, error) {
	const (
		mean, offsetSize, tasteSize = 3.6, 0.4, 0.6
		activitySpread              = 1.2 // of the logarithm of a row's number of entries
	)
	rows, cols, rank := int(spec.GetRows()), int(spec.GetCols()), int(spec.GetRank())
	taste := func() float64 { return random.NormFloat64() * math.Sqrt(tasteSize/math.Sqrt(float64(rank))) }
	left, right := draw(rows, rank+2, taste), draw(cols, rank+2, taste)
	for k, factor := range []*table.Table{left, right} {
		for i := range factor.Data.Rows {
			_, row := factor.Data.Row(i)
			row[rank+k], row[rank+1-k] = offsetSize*random.NormFloat64(), 1
		}
	}
	activity := draw(rows, 1, func() float64 { return math.Exp(activitySpread * random.NormFloat64()) }).Data.Values
	floats.CumSum(activity, activity)
	total := math.Round(spec.GetDensity() * float64(rows) * float64(cols))
	b := &blocks.Block{Rows: rows, Cols: cols, Starts: []int{0}}
	b.Indices, b.Values = make([]int32, 0, int(total)), make([]float64, 0, int(total))
	items := newPopularity(cols, random)
	for i := range rows {
		// What a full row cannot take passes to the next.
		due := int(total*activity[i]/activity[rows-1]) - len(b.Values)
		for _, j := range items.pick(min(due, cols), random) {
			stars := math.Round(mean + rowDot(left, right, i, int(j)) + spec.GetNoise()*random.NormFloat64())
			b.Indices, b.Values = append(b.Indices, j), append(b.Values, min(max(stars, 1), 5))
		}
		b.Starts = append(b.Starts, len(b.Values))
	}
	return &Problem{Table: &table.Table{Data: b}, Truth: []Truth{{"L", left}, {"R", right}}}, nil
}

// A popularity draws distinct columns, some far more often than others.
type popularity struct {
	order  []int
	taken  []uint64 // a bit for each column
	picked []int32
}

func newPopularity(cols int, random *rand.Rand) *popularity {
	return &popularity{order: random.Perm(cols), taken: make([]uint64, (cols+63)/64)}
}

// pick returns n columns in rising order, in memory that the next call reuses.
func (p *popularity) pick(n int, random *rand.Rand) []int32 {
	has := func(j int) bool { return p.taken[j/64]>>(j%64)&1 == 1 }
	for range n {
		u := random.Float64()
		j := p.order[int(u*u*u*float64(len(p.order)))]
		for has(j) {
			j = random.IntN(len(p.order))
		}
		p.taken[j/64] |= 1 << (j % 64)
	}
	p.picked = p.picked[:0]
	for k, word := range p.taken {
		for p.taken[k] = 0; word != 0; word &= word - 1 {
			p.picked = append(p.picked, int32(64*k+bits.TrailingZeros64(word)))
		}
	}
	return p.picked
}
