package nmf_test

import (
	"bytes"
	"slices"
	"testing"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/model/modeltest"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func TestASelectionIsItsFitsOneAfterAnother(t *testing.T) {
	dense := lowRank(t, 60, 40, 3, 0.2)
	for name, data := range map[string]*blocks.Block{
		"dense": dense, "thinned": topics(t, 150, 300, 3, 0.1), "missing": observed(withHoles(dense, 0.3)),
	} {
		t.Run(name, func(t *testing.T) {
			options, missing := &pb.Options{MaxIter: new(int32(25))}, name == "missing"
			got := job(data, &pb.Nmf{Ranks: []int32{6, 1, 3, 1}, Missing: missing}, options).SameBits(t)
			var curve []float64
			for _, rank := range []int32{1, 3, 6} {
				alone := job(data, &pb.Nmf{Rank: rank, Holdout: 0.1, Missing: missing}, options).Fit(t).Result
				curve = append(curve, float64(rank), alone.GetNmf().GetHoldout().GetRelativeError(), alone.GetRelativeError())
			}
			if scores := modeltest.Array(t, got, "rank_curve").Values; !slices.Equal(scores, curve) {
				t.Errorf("the curve is %v, and separate jobs give %v", scores, curve)
			}
			want := job(data, &pb.Nmf{Rank: 3, Missing: missing}, options).Fit(t)
			if !slices.EqualFunc(got.Data[:2], want.Data[:2], bytes.Equal) {
				t.Errorf("the factors of rank %d are not those of rank 3 alone", got.Result.GetParameters().GetNmf().GetRank())
			}
			if n := want.Result.GetIterations(); got.Result.GetIterations() != n || len(got.Result.GetHistory()) != int(n) {
				t.Errorf("the result counts %d iterations, and its last fit took %d", got.Result.GetIterations(), n)
			}
		})
	}
}
