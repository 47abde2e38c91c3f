package conformance_test

import (
	"math"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/blockstep/blockstep/client"
	"github.com/blockstep/blockstep/coordinator"
	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/generate"
	"github.com/blockstep/blockstep/internal/model/modeltest"
	"github.com/blockstep/blockstep/internal/model/nmf/nmftest"
	"github.com/blockstep/blockstep/internal/testutil/testcluster"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func TestTheSDKChoosesAnNMFRankInOneJob(t *testing.T) {
	cluster := testcluster.Start(t, coordinator.Config{RoundTime: 10 * time.Millisecond}, 2)
	generator := &pb.Generator{Kind: "low-rank", Rows: 60, Cols: 36, Rank: 3, Noise: new(0.2)}
	problem, err := generate.Make(generator)
	testcluster.Check(t, err)
	request := &pb.SubmitJobRequest{
		Input: &pb.Input{Source: &pb.Input_Generator{Generator: generator}},
		Model: &pb.SubmitJobRequest_Nmf{Nmf: &pb.Nmf{Ranks: []int32{12, 1, 3}}},
	}
	solve := func(wantRank int32) *client.Result {
		result, err := cluster.Fit(t.Context(), nil, request)
		testcluster.Check(t, err)
		nmftest.Verify(t, problem.Table.Data, &fit.Fit{Result: result.Result, Data: result.Data})
		if got := result.GetParameters().GetNmf().GetRank(); got != wantRank {
			t.Errorf("rank %d was chosen, want %d", got, wantRank)
		}
		return result
	}
	solve(3)
	jobs := 0
	for _, err := range cluster.Jobs(t.Context(), pb.JobState_JOB_STATE_UNSPECIFIED) {
		testcluster.Check(t, err)
		jobs++
	}
	if jobs != 1 {
		t.Errorf("the choice took %d jobs", jobs)
	}

	// The first candidate never ends, so the time limit does.
	request.Options = &pb.Options{
		Tol: new(0.0), MaxIter: new(int32(math.MaxInt32)), MaxTime: durationpb.New(50 * time.Millisecond),
	}
	modeltest.MustWarn(t, solve(1).GetWarnings(), "time ran out after 1 of the 3 ranks")

	request.Options.MaxTime = nil
	job, err := cluster.Submit(t.Context(), request)
	testcluster.Check(t, err)
	cluster.AwaitJob(job.GetId(), "its stage", func(job *pb.Job) bool {
		return strings.HasPrefix(job.GetProgress().GetStage(), "trying rank 1")
	})
	_, err = cluster.Cancel(t.Context(), job.GetId())
	testcluster.Check(t, err)
}
