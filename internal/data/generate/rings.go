package generate

import (
	"math"
	"math/rand/v2"

	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/fault"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// rings puts class c, counted from 1, at distance c from the origin, give or take the noise.
func rings(spec *pb.Generator, random *rand.Rand) (*Problem, error) {
	rows, cols, classes := int(spec.GetRows()), int(spec.GetCols()), int(spec.GetRank())
	if classes < 2 || classes > rows {
		return nil, fault.Inputf("input.generator.rank",
			"rings needs from 2 classes to one for each row: change --rank or --rows")
	}
	points, labels := draw(rows, cols, random.NormFloat64), table.Dense(rows, 1, make([]float64, rows))
	for i, place := range random.Perm(rows) {
		class := float64(1 + place%classes)
		_, point := points.Data.Row(i)
		square := 0.0
		for _, x := range point {
			square += x * x
		}
		stretch := (class + spec.GetNoise()*random.NormFloat64()) / math.Sqrt(square)
		for j := range point {
			point[j] *= stretch
		}
		labels.Data.Values[i] = class
	}
	points.ColNames = numbered("x", cols)
	points.Targets, points.TargetInfo = labels.Data, []*pb.Target{{Name: "label"}}
	return &Problem{Table: points, Truth: []Truth{{"labels", labels}}}, nil
}
