package generate

import (
	"math"
	"math/rand/v2"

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

// fewEffects draws y = 1 + X coef + noise. Dense columns are correlated with their neighbours; sparse ones are not.
func fewEffects(spec *pb.Generator, random *rand.Rand) (*Problem, error) {
	const intercept = 1
	rows, cols := int(spec.GetRows()), int(spec.GetCols())
	var x *table.Table
	switch density := spec.GetDensity(); {
	case density == 1:
		x = autoregressivePredictors(rows, cols, random)
	case density > 0 && density < 1:
		x = sampleEntries(rows, cols, density, random, func(_, _ int) float64 { return random.NormFloat64() })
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
	}
	for e := range x.Data.All() {
		y[e.Row] += e.Value * coef.Data.Values[e.Col]
	}
	x.Targets, x.TargetInfo = table.Dense(rows, 1, y).Data, []*pb.Target{{Name: "y"}}
	return &Problem{Table: x, Truth: []Truth{{"coef", coef}, {"intercept", table.Dense(1, 1, []float64{intercept})}}}, nil
}
