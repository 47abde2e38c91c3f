package quantile

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/blockstep/blockstep/internal/data/table"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func TestRefusals(t *testing.T) {
	column := func(values ...float64) *table.Table { return table.Dense(len(values), 1, values) }
	good, text := withTargets(column(1, 2), 1, 3, 4), withTargets(column(1, 2), 1, 0, 1)
	text.TargetInfo = []*pb.Target{{Name: "kind", Classes: []string{"a", "b"}}}
	for _, c := range []struct {
		want string
		data *table.Table
		spec *pb.Quantile
	}{
		{"strictly between", good, &pb.Quantile{Taus: []float64{0}}},
		{"strictly between", good, &pb.Quantile{Taus: []float64{0.5, 1}}},
		{"strictly between", good, &pb.Quantile{Taus: []float64{math.NaN()}}},
		{"twice", good, &pb.Quantile{Taus: []float64{0.5, 0.2, 0.5}}},
		{"number of levels", good, &pb.Quantile{Basis: new(int32(2))}},
		{"--lambda-group is -1", good, &pb.Quantile{LambdaGroup: new(-1.0)}},
		{"--low-rank=false", good, &pb.Quantile{LambdaRank: new(1.0), LowRank: new(false)}},
		{"stays empty", good, &pb.Quantile{LambdaGroup: new(0.0), LowRank: new(true)}},
		{"nothing to choose", good, &pb.Quantile{LambdaGroup: new(1.0), Tune: true}},
		{"--scale-responses", good, &pb.Quantile{ScaleResponses: new(true)}},
		{"--target", column(1, 2), &pb.Quantile{}},
		{"holds text", text, &pb.Quantile{}},
		{"row 2", withTargets(column(1, math.NaN()), 1, 3, 4), &pb.Quantile{}},
		{"the target at row 1", withTargets(column(1, 2), 1, math.NaN(), 4), &pb.Quantile{}},
		{"too large", withTargets(column(-1e308, 1e308), 1, 3, 4), &pb.Quantile{}},
		{"too large", withTargets(column(1, 2), 1, -1e308, 1e308), &pb.Quantile{}},
	} {
		job(c.data, c.spec).MustBeRefused(t, c.want)
	}
}

func TestDefaults(t *testing.T) {
	for _, c := range []struct {
		name                    string
		given                   *pb.Quantile
		cols, responses         int
		levels, basis           int
		lowRank, tune, ordinary bool
	}{
		{"one response", &pb.Quantile{}, 5, 1, 1, 0, false, false, true},
		{"one response, tuned", &pb.Quantile{Tune: true}, 5, 1, 1, 0, false, true, false},
		{"several", &pb.Quantile{}, 5, 3, 15, 7, true, true, false},
		{"several at few levels", &pb.Quantile{Taus: []float64{0.1, 0.9}}, 5, 3, 2, 0, true, true, false},
		{"several, fixed", &pb.Quantile{LambdaRank: new(1.0), LambdaGroup: new(1.0)}, 5, 3, 15, 7, true, false, false},
		{"several, separate", separate(), 5, 3, 15, 0, false, false, true},
		{"several intercepts", &pb.Quantile{}, 0, 3, 15, 0, false, false, true},
	} {
		data := drawn(400, c.cols, c.responses, 0, func(*rand.Rand, []float64, []float64) {}).Describe()
		req := job(nil, c.given).Request
		if _, err := Model().Plan(req, data); err != nil {
			t.Fatal(err)
		}
		q := req.GetQuantile()
		if len(q.GetTaus()) != c.levels || int(q.GetBasis()) != c.basis ||
			q.GetLowRank() != c.lowRank || q.GetTune() != c.tune || isOrdinary(q) != c.ordinary {
			t.Errorf("%s: planned %v", c.name, q)
		}
	}
}
