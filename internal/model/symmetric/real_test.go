package symmetric

import (
	"math"
	"os"
	"testing"

	"github.com/blockstep/blockstep/internal/data/matio"
	"github.com/blockstep/blockstep/internal/model/modeltest"
	"github.com/blockstep/blockstep/internal/testutil/realdata"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// The bounds on err^2/2 are Wang's (2025) figures for ORL, with room for their
// rounding; the graph's figures are from a NumPy implementation.
func TestPublishedFiguresOnORL(t *testing.T) {
	file, err := os.Open(realdata.Path(t, "real/cai/ORL_64x64.mat"))
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	faces, err := matio.ReadTable(t.Context(), matio.Input{Data: matio.Source{Name: file.Name(), R: file}})
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		job  modeltest.Job
		most float64
	}{
		{reluJob(faces, &pb.ReluSym{Rank: 40, Graph: gaussian}, limit(methodLBFGS, 100)), 0.15},
		{reluJob(faces, &pb.ReluSym{Rank: 40, Graph: gaussian, Eta: new(10.0)}, limit(methodAAPB, 100)), 0.165},
		{symnmfJob(faces, &pb.Symnmf{Rank: 40, Graph: gaussian}, limit(methodHALS, 100)), 0.215},
		{symnmfJob(faces, &pb.Symnmf{Rank: 40, Graph: gaussian}, limit(methodANLS, 100)), 0.215},
	} {
		r := c.job.Fit(t).Result
		if got := math.Pow(r.GetRelativeError(), 2) / 2; got > c.most {
			t.Errorf("%s: err^2/2 is %.4f, above %g", r.GetMethod(), got, c.most)
		}
		if g := r.GetReluSym().GetGraph(); g != nil && (g.GetNonzeros() != 5044 || math.Abs(g.GetNorm()-6.0161) > 1e-4) {
			t.Errorf("the graph has %v", g)
		}
	}
}
