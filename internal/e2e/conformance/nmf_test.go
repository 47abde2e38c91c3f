package conformance_test

import (
	"math"
	"slices"
	"testing"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/generate"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/e2e/conformance"
	"github.com/blockstep/blockstep/internal/model/nmf/nmftest"
	"github.com/blockstep/blockstep/internal/testutil/testcluster"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func TestNMF(t *testing.T) {
	dense, err := generate.Make(&pb.Generator{Kind: "low-rank", Rows: 70, Cols: 45, Rank: 4, Noise: new(0.1)})
	testcluster.Check(t, err)
	counts, err := generate.Make(&pb.Generator{Kind: "topics", Rows: 120, Cols: 300, Rank: 3, Density: new(0.1)})
	testcluster.Check(t, err)
	holed := table.Dense(70, 45, slices.Clone(dense.Table.Data.Values))
	for at := 0; at < len(holed.Data.Values); at += 7 {
		holed.Data.Values[at] = math.NaN()
	}
	of := func(name, method string, data *table.Table, params *pb.Nmf) conformance.Case {
		options := &pb.Options{Method: method, Tol: new(1e-5)}
		return conformance.Case{
			Name: name, Data: data, AbsentIsMissing: params.GetMissing(),
			Request:     &pb.SubmitJobRequest{Model: &pb.SubmitJobRequest_Nmf{Nmf: params}, Options: options},
			Certificate: func(t *testing.T, f *fit.Fit) float64 { return nmftest.Verify(t, data.Data, f) },
		}
	}
	warm := of("warm start", "hals", dense.Table, &pb.Nmf{Rank: 4})
	warm.Extras = []*table.Table{dense.Truth[0].Table, dense.Truth[1].Table}
	warm.Bind = func(req *pb.SubmitJobRequest, ids []string) {
		req.GetNmf().WarmStart = &pb.NmfWarmStart{WDatasetId: ids[0], HDatasetId: ids[1]}
	}
	choosing := of("choosing a rank", "hals", dense.Table, &pb.Nmf{Ranks: []int32{2, 4, 6}})
	choosing.Request.Options.MaxIter = new(int32(80)) // Rank 6 fits the noise, and would use up any limit.
	conformance.Run(t,
		of("hals", "hals", counts.Table, &pb.Nmf{Rank: 3, L1: 0.1, L2: 0.1}),
		of("palm", "palm", dense.Table, &pb.Nmf{Rank: 4, Init: pb.NmfInit_NMF_INIT_RANDOM}),
		of("missing", "hals", holed, &pb.Nmf{Rank: 4, Missing: true}),
		choosing,
		of("kl", "mu", counts.Table, &pb.Nmf{Rank: 3, Loss: pb.NmfLoss_NMF_LOSS_KL}),
		warm,
	)
}
