package generate

import (
	"math/rand/v2"
	"slices"

	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func init() {
	register(Kind{
		Name:     "relu-sym",
		Summary:  "max(U U' - threshold * its largest entry, 0) for a Gaussian U, for relu-sym",
		Defaults: &pb.Generator{Rows: 500, Rank: 10, Threshold: new(0.0)},
		build:    rectified,
	})
}

func rectified(spec *pb.Generator, random *rand.Rand) (*Problem, error) {
	u := draw(int(spec.GetRows()), int(spec.GetRank()), random.NormFloat64)
	m := outer(u, u)
	cut := spec.GetThreshold() * slices.Max(m.Data.Values)
	for i, value := range m.Data.Values {
		m.Data.Values[i] = max(0, value-cut)
	}
	return &Problem{Table: m, Truth: []Truth{{"U", u}}}, nil
}
