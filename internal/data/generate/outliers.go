package generate

import (
	"math/rand/v2"

	"github.com/blockstep/blockstep/internal/data/table"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func init() {
	register(Kind{
		Name:     "outliers",
		Summary:  "a product of uniform factors with noise and some entries shifted, for robust-nmf",
		Defaults: &pb.Generator{Rows: 256, Cols: 20, Rank: 1, Noise: new(0.01), Outliers: new(0.1), OutlierSize: new(1.0)},
		build:    withOutliers,
	})
}

func withOutliers(spec *pb.Generator, random *rand.Rand) (*Problem, error) {
	rows, cols := int(spec.GetRows()), int(spec.GetCols())
	w, ht := draw(rows, int(spec.GetRank()), random.Float64), draw(cols, int(spec.GetRank()), random.Float64)
	shifts := draw(rows, cols, func() float64 {
		if random.Float64() < spec.GetOutliers() {
			return spec.GetOutlierSize()
		}
		return 0
	})
	a := outer(w, ht)
	for i, shift := range shifts.Data.Values {
		a.Data.Values[i] += shift + spec.GetNoise()*random.NormFloat64()
	}
	shifts.Data = shifts.Data.Compress(func(shift float64) bool { return shift != 0 })
	h := &table.Table{Data: ht.Data.Transpose()}
	return &Problem{Table: a, Truth: []Truth{{"W", w}, {"H", h}, {"outliers", shifts}}}, nil
}
