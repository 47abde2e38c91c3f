package quantile

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/model/modeltest"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// trips has a start in epoch milliseconds, then either the end or the duration, and a fare that follows the duration.
func trips(withEnd bool, noise float64) *table.Table {
	return drawn(301, 2, 1, 1, func(random *rand.Rand, x, y []float64) {
		x[0], x[1] = 1.7e12+float64(random.Int64N(3e10)), float64(random.IntN(900))
		y[0] = x[1]/4 + noise*random.NormFloat64()
		if withEnd {
			x[1] += x[0]
		}
	})
}

func TestCloseColumnsFitAsTheirDifferenceDoes(t *testing.T) {
	for name, spec := range map[string]*pb.Quantile{
		"ordinary":    {Taus: []float64{0.2, 0.5}},
		"free groups": {Taus: []float64{0.2, 0.5, 0.7}, LambdaGroup: new(0.0), Basis: new(int32(2))},
		"low rank":    {LambdaRank: new(0.01), LambdaGroup: new(1.0)},
	} {
		t.Run(name, func(t *testing.T) {
			want := fitted(t, job(trips(false, 1), spec)).Result.GetObjective()
			f := job(trips(true, 1), spec).SameBits(t)
			r, c := f.Result, f.Result.GetCertificate()
			if !r.GetConverged() || c.GetLowerBound() > want*(1+1e-12) || r.GetObjective() > want*(1+c.GetTolerance()) {
				t.Errorf("%v at %.12g above %.12g, want %.12g", r.GetStopReason(), r.GetObjective(), c.GetLowerBound(), want)
			}
			mustMatchPredict(t, f, trips(true, 1))
		})
	}
}

func TestAnExactDifferenceIsFound(t *testing.T) {
	f := fitted(t, job(trips(true, 0), &pb.Quantile{}))
	if got := coefficients(t, f); !f.Result.GetConverged() || !floats.EqualApprox(got[1:], []float64{-0.25, 0.25}, 1e-15) {
		t.Errorf("%v with the coefficients %v", f.Result.GetStopReason(), got)
	}
}

func TestColumnsThatSayNothingAreNamed(t *testing.T) {
	data := drawn(200, 5, 1, 1, func(random *rand.Rand, x, y []float64) {
		x[0], x[1], x[2] = 1e8+random.NormFloat64(), random.NormFloat64(), random.NormFloat64()
		x[3], x[4] = x[0]+x[1], 1+float64(random.IntN(3))*0x1p-52 // both have rounding that a fit could follow
		y[0] = x[1] + x[2] + random.NormFloat64()
	})
	data.ColNames = []string{"far", "near", "apart", "sum", "one"}
	for _, spec := range []*pb.Quantile{{}, {LambdaRank: new(0.001), LambdaGroup: new(0.1)}} {
		f := fitted(t, job(data, spec))
		modeltest.MustWarn(t, f.Result.GetWarnings(), `coefficient 0: "one"`)
		modeltest.MustWarn(t, f.Result.GetWarnings(), `units: "far", "near", "sum"`)
		slopes := coefficients(t, f)[1:]
		if !f.Result.GetConverged() || floats.Norm(slopes, math.Inf(1)) > 2 || slopes[4] != 0 {
			t.Errorf("%v with the slopes %v", f.Result.GetStopReason(), slopes)
		}
	}
}

func TestWideDataKeepsItsSmallDirections(t *testing.T) {
	narrow := trips(true, 1)
	narrow.Data, narrow.Targets = narrow.Data.Slice(0, 11), narrow.Targets.Slice(0, 11)
	wide := &table.Table{Data: table.Dense(11, 16, nil).Data, Targets: narrow.Targets}
	for row := range slices.Chunk(narrow.Data.Values[:22], 2) {
		wide.Data.Values = append(wide.Data.Values, slices.Repeat(row, 8)...)
	}
	want, got := fitted(t, job(narrow, &pb.Quantile{})).Result, job(wide, &pb.Quantile{}).SameBits(t).Result
	if got.GetQuantile().GetDesignRank() != 3 || math.Abs(got.GetObjective()/want.GetObjective()-1) > 1e-6 {
		t.Errorf("rank %d and the objective %g, want 3 and %g",
			got.GetQuantile().GetDesignRank(), got.GetObjective(), want.GetObjective())
	}
}
