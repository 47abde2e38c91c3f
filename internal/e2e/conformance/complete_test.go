package conformance_test

import (
	"testing"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/generate"
	"github.com/blockstep/blockstep/internal/e2e/conformance"
	"github.com/blockstep/blockstep/internal/model/complete/completetest"
	"github.com/blockstep/blockstep/internal/testutil/testcluster"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func TestComplete(t *testing.T) {
	newCase := func(name, method string, spec *pb.Generator, p *pb.Complete) conformance.Case {
		problem, err := generate.Make(spec)
		testcluster.Check(t, err)
		return conformance.Case{
			Name: method + " " + name, Data: problem.Table, AbsentIsMissing: p.GetShape() == nil,
			Request: &pb.SubmitJobRequest{
				Options: &pb.Options{Method: method, Tol: new(1e-4)}, Model: &pb.SubmitJobRequest_Complete{Complete: p},
			},
			Certificate: func(t *testing.T, f *fit.Fit) float64 { return completetest.Verify(t, problem.Table, f) },
		}
	}
	clean := &pb.Generator{Kind: "holes", Rows: 40, Cols: 30, Rank: 2, Density: new(0.6)}
	noisy := &pb.Generator{Kind: "holes", Rows: 30, Cols: 40, Rank: 2, Density: new(0.6), Noise: new(0.5)}
	measured := &pb.Generator{Kind: "measurements", Rows: 45, Cols: 64, Rank: 1}
	none := pb.CompleteCenter_COMPLETE_CENTER_NONE

	sampled := newCase("penalised", "fpca", noisy, &pb.Complete{Mu: 6})
	sampled.Inexact, sampled.Request.Options.MaxIter = true, new(int32(30))
	conformance.Run(t,
		newCase("hold-out", "rbr", noisy, &pb.Complete{}),
		newCase("exact", "rbr", clean, &pb.Complete{Exact: true, Center: none}),
		newCase("penalised", "rbr-sdp", noisy, &pb.Complete{Mu: 4}),
		newCase("penalised", "fpc", noisy, &pb.Complete{Mu: 6}),
		newCase("exact", "aal", clean, &pb.Complete{Center: none}),
		newCase("measurements", "aal", measured, &pb.Complete{Shape: &pb.CompleteShape{Rows: 8, Cols: 8}}),
		sampled,
	)
}
