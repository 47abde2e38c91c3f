package generate

import (
	"math"
	"math/rand/v2"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/fault"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func init() {
	register(Kind{
		Name:     "regression",
		Summary:  "one response with --rank true effects (at most one a column), for lasso and least-squares",
		Defaults: &pb.Generator{Rows: 500, Cols: 50, Rank: 8, Density: new(1.0), Noise: new(1.0)},
		build:    fewEffects,
	})
}

// fewEffects draws y = 1 + X coef + noise. Dense columns are correlated with their neighbours; sparse ones are independent.
func fewEffects(spec *pb.Generator, random *rand.Rand) (*Problem, error) {
	const intercept = 1
	rows, cols := int(spec.GetRows()), int(spec.GetCols())
	var x *table.Table
	switch density := spec.GetDensity(); {
	case density == 1:
		x = chainedPredictors(rows, cols, random)
	case density > 0 && density < 1:
		x = &table.Table{Data: scatteredPredictors(rows, cols, density, random)}
	default:
		return nil, fault.Inputf("input.generator.density", "--density must be above 0 and at most 1")
	}
	coef := table.Dense(cols, 1, make([]float64, cols))
	coef.RowNames = x.ColNames
	for _, j := range random.Perm(cols)[:min(cols, int(spec.GetRank()))] {
		coef.Data.Values[j] = math.Copysign(0.5+1.5*random.Float64(), random.NormFloat64())
	}
	y := make([]float64, rows)
	for i := range y {
		y[i] = intercept + spec.GetNoise()*random.NormFloat64()
		indices, values := x.Data.Row(i)
		for j, value := range values {
			if x.Data.Sparse() {
				j = int(indices[j])
			}
			y[i] += value * coef.Data.Values[j]
		}
	}
	x.Targets, x.TargetInfo = table.Dense(rows, 1, y).Data, []*pb.Target{{Name: "y"}}
	return &Problem{Table: x, Truth: []Truth{{"coef", coef}, {"intercept", table.Dense(1, 1, []float64{intercept})}}}, nil
}

// scatteredPredictors stores a Gaussian in each entry with the given chance. It
// draws the gaps between them, so its work does not grow with the absent entries.
func scatteredPredictors(rows, cols int, density float64, random *rand.Rand) *blocks.Block {
	x := &blocks.Block{Rows: rows, Cols: cols, Starts: []int{0}}
	gap := func() float64 { return math.Floor(random.ExpFloat64() / -math.Log1p(-density)) }
	for range rows {
		for j := gap(); j < float64(cols); j += 1 + gap() {
			x.Indices, x.Values = append(x.Indices, int32(j)), append(x.Values, random.NormFloat64())
		}
		x.Starts = append(x.Starts, len(x.Values))
	}
	return x
}
