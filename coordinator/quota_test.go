package coordinator_test

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"gonum.org/v1/gonum/mat"

	"github.com/blockstep/blockstep/client"
	"github.com/blockstep/blockstep/coordinator"
	"github.com/blockstep/blockstep/internal/testutil/testcluster"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
	"github.com/blockstep/blockstep/worker"
)

// atOnce returns how many of 12 calls succeed. The others must be refused in these words.
func atOnce(t *testing.T, words string, call func(k int) error) int {
	t.Helper()
	var calls sync.WaitGroup
	var passed atomic.Int32
	for k := range 12 {
		calls.Go(func() {
			if err := call(k); err == nil {
				passed.Add(1)
			} else {
				expectError(t, err, client.ErrExhausted, words)
			}
		})
	}
	calls.Wait()
	return int(passed.Load())
}

// tenKilobytes is a matrix of its own for each k.
func tenKilobytes(k int) client.Matrix {
	x := mat.NewDense(1, 1250, nil)
	x.Set(0, 0, float64(k+1))
	return client.Matrix{X: x}
}

func account(t *testing.T, c *client.Client) *pb.Account {
	described, err := c.Cluster(t.Context())
	testcluster.Check(t, err)
	return described.GetAccount()
}

func TestQuotasHoldUnderCallsAtOnceAndANewLeader(t *testing.T) {
	t.Parallel()
	registry := prometheus.NewRegistry()
	team := testcluster.StartTeam(t, coordinator.Config{MaxJobsPerUser: 3, MaxStoragePerUser: 45_000, Metrics: registry})
	team.AddStandby()
	one, two := team.As("one"), team.As("two")
	submitAs := func(c *client.Client) func(int) error {
		return func(int) error { _, err := c.Submit(t.Context(), tiny(t)); return err }
	}
	uploadAs := func(c *client.Client, from int) func(int) error {
		return func(k int) error { _, _, err := c.Upload(t.Context(), tenKilobytes(from+k)); return err }
	}
	const jobsFull, storageFull = "one has 3 jobs unfinished, and the limit is 3", "and the limit is 45 kB"
	if jobs, data := atOnce(t, jobsFull, submitAs(one)), atOnce(t, storageFull, uploadAs(one, 0)); jobs != 3 || data != 4 {
		t.Errorf("%d jobs and %d data sets were taken", jobs, data)
	}
	// Blocks that are there already count in full, and an admin has no limit.
	if all, own := atOnce(t, "", uploadAs(team.As("admin"), 0)), atOnce(t, "two uses 40", uploadAs(two, 0)); all != 12 ||
		own != 4 {
		t.Errorf("an admin stored %d data sets, and a second user %d", all, own)
	}
	before := account(t, one)
	families, err := registry.Gather()
	testcluster.Check(t, err)
	shown := map[string]float64{}
	for _, family := range families {
		for _, m := range family.GetMetric() {
			if strings.Contains(fmt.Sprint(m.GetLabel()), `"one"`) {
				shown[family.GetName()] = m.GetGauge().GetValue()
			}
		}
	}
	if shown["blockstep_user_jobs"] != 3 || shown["blockstep_user_storage_bytes"] != float64(before.GetStorageBytes()) {
		t.Errorf("the metrics say %v of %v", shown, before)
	}

	testcluster.Check(t, team.Leader.Close())
	if after := account(t, one); after.String() != before.String() ||
		atOnce(t, jobsFull, submitAs(one))+atOnce(t, storageFull, uploadAs(one, 20)) != 0 {
		t.Errorf("a new leader takes more, or has %v for %v", after, before)
	}
	for job, err := range one.Jobs(t.Context(), 0) {
		testcluster.Check(t, err)
		_, err = one.Cancel(t.Context(), job.GetId())
		testcluster.Check(t, err)
		break
	}
	if more := atOnce(t, jobsFull, submitAs(one)); more != 1 {
		t.Errorf("a cancelled job made room for %d", more)
	}
}

func TestResultsAndPredictionsCountAsStorage(t *testing.T) {
	t.Parallel()
	team := testcluster.StartTeam(t, coordinator.Config{MaxStoragePerUser: 15_000})
	one, two := team.As("one"), team.As("two")
	d, _, err := one.Upload(t.Context(), tenKilobytes(0))
	testcluster.Check(t, err)
	var ids []string
	for range 2 { // H takes as much as the data, so only one result is made.
		job, err := one.Submit(t.Context(), on(t, d))
		testcluster.Check(t, err)
		team.AwaitJob(job.GetId(), "the queue", func(j *pb.Job) bool { return j.GetMessage() != "" })
		ids = append(ids, job.GetId())
	}
	team.AddWorker(worker.Config{Slots: 1})
	team.AwaitJob(ids[1], "a lack of room", func(j *pb.Job) bool { return strings.Contains(j.GetMessage(), "of storage") })
	_, err = one.Submit(t.Context(), on(t, d))
	expectError(t, err, client.ErrExhausted, "--max-storage-per-user")
	if refused, _ := errors.AsType[*client.Error](err); refused == nil || refused.Reason != "STORAGE_QUOTA" {
		t.Errorf("the refusal is %+v", refused)
	}
	testcluster.Check(t, one.Delete(t.Context(), ids[0]))
	_, err = one.Wait(t.Context(), ids[1])
	testcluster.Check(t, err)

	job, _, task := own(t, two, "small")
	with := account(t, two).GetStorageBytes()
	testcluster.Check(t, two.DeleteTask(t.Context(), task))
	if without := account(t, two).GetStorageBytes(); without >= with {
		t.Errorf("%d bytes with the predictions, and %d without", with, without)
	}
	header := &pb.PredictionHeader{Prediction: &pb.Prediction{JobId: job}}
	_, err = two.StartPrediction(t.Context(), header, new(csv("a.csv", strings.Repeat("1,2\n", 4000))))
	expectError(t, err, client.ErrExhausted, "this needs 16 kB more")
}
