package faults

import (
	"context"
	"flag"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/blockstep/blockstep/client"
	"github.com/blockstep/blockstep/internal/control/cluster"
	"github.com/blockstep/blockstep/internal/failpoint"
	"github.com/blockstep/blockstep/internal/testutil/testcluster"
	"github.com/blockstep/blockstep/local"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

var long = flag.Bool("long", false, "also run the tests that take minutes")

const (
	iterations = 400
	// slowStep stretches the job to 20 s until a test hurries it.
	slowStep = 50 * time.Millisecond
)

// job is the one that every test runs. Its momentum makes any lost state show in the result.
func job(workers int32) *pb.SubmitJobRequest {
	return &pb.SubmitJobRequest{
		Input: &pb.Input{
			Source: &pb.Input_Generator{
				Generator: &pb.Generator{Kind: "low-rank", Rows: 90, Cols: 70, Rank: 12, Noise: new(0.5)},
			},
		},
		Model: &pb.SubmitJobRequest_Nmf{Nmf: &pb.Nmf{Rank: 8}},
		Options: &pb.Options{
			Tol: new(0.0), MaxIter: new(int32(iterations)), Workers: workers,
			CheckpointEvery: durationpb.New(100 * time.Millisecond),
		},
	}
}

// closelySaved is the job for a fault that comes at full speed. Its checkpoints keep a third of a core busy.
func closelySaved(workers int32) *pb.SubmitJobRequest {
	req := job(workers)
	req.Options.CheckpointEvery = durationpb.New(30 * time.Millisecond)
	return req
}

var undisturbed = sync.OnceValues(func() (*client.Result, error) {
	ctx := context.Background()
	c, err := local.Start(ctx, local.Config{})
	if err != nil {
		return nil, err
	}
	defer c.Close()
	return c.Fit(ctx, nil, job(1))
})

func submit(tb testing.TB, c *testcluster.Cluster, req *pb.SubmitJobRequest) string {
	tb.Helper()
	submitted, err := c.Submit(tb.Context(), req)
	testcluster.Check(tb, err)
	return submitted.GetId()
}

// underWay submits the job and returns once it has a checkpoint.
func underWay(tb testing.TB, c *testcluster.Cluster, workers int32) string {
	tb.Helper()
	id := submit(tb, c, job(workers))
	c.AwaitJob(id, "a checkpoint", func(j *pb.Job) bool { return j.GetProgress().GetCheckpointIteration() > 0 })
	return id
}

func awaitEvent(c *testcluster.Cluster, id, event string) *pb.Job {
	return c.AwaitJob(id, "the event "+event, func(j *pb.Job) bool {
		return strings.Contains(testcluster.Events(j), event)
	})
}

func expectUndisturbed(tb testing.TB, c *testcluster.Cluster, id string, events ...string) {
	tb.Helper()
	ended := c.AwaitJob(id, "its end", client.Ended)
	happened := testcluster.Events(ended)
	got, err := c.Fetch(tb.Context(), id)
	if err != nil {
		tb.Fatalf("%v\n%s", err, happened)
	}
	want, err := undisturbed()
	testcluster.Check(tb, err)
	testcluster.SameResult(tb, want, got)
	for _, event := range events {
		if !strings.Contains(happened, event) {
			tb.Errorf("no event says %q:\n%s", event, happened)
		}
	}
}

func expectFailure(tb testing.TB, c *testcluster.Cluster, id string, words ...string) {
	tb.Helper()
	ended := c.AwaitJob(id, "its end", client.Ended)
	for _, word := range words {
		if ended.GetState() != pb.JobState_JOB_STATE_FAILED || !strings.Contains(ended.GetMessage(), word) {
			tb.Fatalf("the job did not fail with %q: %v", word, ended)
		}
	}
}

// slowDown slows the workers of this process until hurry, so its test cannot be parallel.
func slowDown(tb testing.TB) (hurry func()) {
	_, err := undisturbed()
	testcluster.Check(tb, err)
	hurry = failpoint.SetStep(func(int) { time.Sleep(slowStep) })
	tb.Cleanup(hurry)
	return hurry
}

func etcdRoot(tb testing.TB, c *testcluster.Cluster) (string, error) {
	etcd, err := cluster.Connect(cluster.Access{Endpoints: c.Etcd})
	if err != nil {
		return "", err
	}
	defer etcd.Close()
	return etcd.Root(tb.Context())
}
