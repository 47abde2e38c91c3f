package nmf_test

import (
	"testing"

	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// More components than the data has leave a long, flat valley, along which the weight rises, is damped and is dropped.
func TestOverRelaxationKeepsItsBits(t *testing.T) {
	j := job(lowRank(t, 60, 40, 4, 0.3), &pb.Nmf{Rank: 7}, &pb.Options{Tol: new(1e-4)})
	converged(t, j)
	j.SameBits(t)
}

func TestOverRelaxationSavesIterations(t *testing.T) {
	f := converged(t, job(lowRank(t, 300, 200, 10, 0), &pb.Nmf{Rank: 10}, &pb.Options{Tol: new(1e-10)}))
	if got := f.Result.GetIterations(); got > 45 {
		t.Errorf("it took %d iterations", got)
	}
}
