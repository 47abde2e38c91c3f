package conformance_test

import (
	"testing"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/e2e/conformance"
	"github.com/blockstep/blockstep/internal/model/modeltest"
	"github.com/blockstep/blockstep/internal/model/quantile/quantiletest"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func TestQuantile(t *testing.T) {
	quantile := func(name string, spec *pb.Generator, params *pb.Quantile) conformance.Case {
		problem := modeltest.Generate(t, spec)
		return conformance.Case{
			Name: name, Data: problem.Table,
			Request:     &pb.SubmitJobRequest{Model: &pb.SubmitJobRequest_Quantile{Quantile: params}},
			Certificate: func(t *testing.T, f *fit.Fit) float64 { return quantiletest.Gap(t, problem.Table, f) },
		}
	}
	taus := []float64{0.25, 0.5, 0.75}
	several := &pb.Generator{Kind: "quantile", Rows: 80, Cols: 8, Rank: 1, Responses: 3, Noise: new(0.5)}
	tuned := quantile("tuned", several, &pb.Quantile{Taus: taus, Basis: new(int32(2)), LambdaGroup: new(0.05)})
	tuned.Request.Options = &pb.Options{Tol: new(0.02)}
	conformance.Run(t,
		quantile("exact", &pb.Generator{Kind: "quantile-tall", Rows: 3000, Cols: 5}, &pb.Quantile{Taus: taus}),
		quantile("penalised", several,
			&pb.Quantile{Taus: taus, Basis: new(int32(2)), LambdaRank: new(0.03), LambdaGroup: new(0.03)}),
		tuned,
	)
}
