package golden

import (
	"encoding/json"
	"flag"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/blockstep/blockstep/client"
	"github.com/blockstep/blockstep/coordinator"
	"github.com/blockstep/blockstep/internal/control/clusterpb"
	"github.com/blockstep/blockstep/internal/failpoint"
	"github.com/blockstep/blockstep/internal/testutil/testcluster"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
	"github.com/blockstep/blockstep/worker"
)

var record = flag.String("record", "", "store a cluster of this build under this new name in testdata")

// A snapshot is a cluster's etcd, beside a copy of its store.
type snapshot struct {
	Records []etcdRecord
	Jobs    []jobPair
	// Task names a prediction that has ended, if the build had tasks, and Predicted is what it keeps.
	Task      string
	Predicted []float64
	// Owner is the user who made all these, if the build had users.
	Owner string
}

type etcdRecord struct {
	Key   string
	Value []byte
}

// A jobPair is one request twice: run to its end, and left at a checkpoint.
type jobPair struct {
	Name, Finished, Unfinished string
	Objective                  float64
	ArrayBytes                 int
}

func connect(t *testing.T, c *testcluster.Cluster) *clientv3.Client {
	etcd, err := clientv3.New(clientv3.Config{Endpoints: c.Etcd, Logger: zap.NewNop()})
	testcluster.Check(t, err)
	t.Cleanup(func() { _ = etcd.Close() })
	return etcd
}

func predicted(t *testing.T, c *testcluster.Cluster, task string) (values []float64) {
	testcluster.Check(t, c.Predictions(t.Context(), task, func(p *pb.Predictions) error {
		values = append(values, p.GetValues()...)
		return nil
	}))
	return values
}

func arrayBytes(r *client.Result) (total int) {
	for _, data := range r.Data {
		total += len(data)
	}
	return total
}

// onThisArchitecture returns a record's value, changed so that a job need not wait for the recording's machine.
func onThisArchitecture(t *testing.T, r etcdRecord) []byte {
	if !strings.HasPrefix(r.Key, "/blockstep/jobs/") {
		return r.Value
	}
	job := &clusterpb.JobRecord{}
	testcluster.Check(t, proto.Unmarshal(r.Value, job))
	job.Architecture = runtime.GOARCH
	value, err := proto.Marshal(job)
	testcluster.Check(t, err)
	return value
}

func TestStoredClustersOpenAndTheirJobsResume(t *testing.T) {
	snapshots, _ := filepath.Glob("testdata/*/etcd.json")
	if len(snapshots) == 0 {
		t.Fatal("there is no snapshot")
	}
	for _, path := range snapshots {
		var stored snapshot
		data, err := os.ReadFile(path)
		testcluster.Check(t, err)
		testcluster.Check(t, json.Unmarshal(data, &stored))
		team := testcluster.NewTeam(t, coordinator.Config{})
		c := team.Cluster
		testcluster.Check(t, os.CopyFS(c.Store, os.DirFS(filepath.Join(filepath.Dir(path), "store"))))
		etcd := connect(t, c)
		for _, r := range stored.Records {
			_, err := etcd.Put(t.Context(), r.Key, string(onThisArchitecture(t, r)))
			testcluster.Check(t, err)
		}
		c.AddCoordinator(team.Config)
		c.AddWorker(worker.Config{})
		// What has no owner is the admins'.
		if _, err := team.As("one").Job(t.Context(), stored.Jobs[0].Finished); (err == nil) != (stored.Owner == "one") {
			t.Errorf("%s: a user who asks for a job of %q gets %v", path, stored.Owner, err)
		}
		if stored.Task != "" && !slices.Equal(predicted(t, c, stored.Task), stored.Predicted) {
			t.Errorf("%s: the stored predictions are not what was written", path)
		}
		for _, pair := range stored.Jobs {
			t.Run(filepath.Base(filepath.Dir(path))+"/"+pair.Name, func(t *testing.T) { check(t, c.For(t), pair) })
		}
	}
}

func check(t *testing.T, c *testcluster.Cluster, pair jobPair) {
	old, err := c.Fetch(t.Context(), pair.Finished)
	if err != nil || old.GetObjective() != pair.Objective || arrayBytes(old) != pair.ArrayBytes {
		t.Fatalf("the stored result is not what was written: %v", err)
	}
	job := c.AwaitJob(pair.Unfinished, "its end", client.Ended)
	events := testcluster.Events(job)
	if job.GetState() != pb.JobState_JOB_STATE_SUCCEEDED || strings.Contains(events, "from iteration 0") {
		t.Fatalf("the job did not resume: %s\n%s", job.GetMessage(), events)
	}
	// A later build may round, and so stop, differently.
	scale := max(math.Abs(pair.Objective), math.Abs(old.GetHistory()[0].GetObjective()))
	if got := job.GetProgress().GetObjective(); math.Abs(got-pair.Objective) > 1e-3*scale {
		t.Errorf("the resumed job ends at %v, not %v", got, pair.Objective)
	}
}

func TestRecord(t *testing.T) {
	if *record == "" {
		t.Skip("needs -record")
	}
	t.Setenv("BLOCKSTEP_KERNEL", "generic") // which every machine has
	team := testcluster.StartTeam(t, coordinator.Config{RoundTime: time.Nanosecond})
	c := team.Cluster
	c.Client = team.As("one")
	requests, err := os.ReadFile("testdata/requests.jsonl")
	testcluster.Check(t, err)
	stored := snapshot{Owner: "one"}
	var again []*pb.SubmitJobRequest
	w := c.AddWorker(worker.Config{})
	for line := range strings.Lines(string(requests)) {
		req := &pb.SubmitJobRequest{}
		testcluster.Check(t, protojson.Unmarshal([]byte(line), req))
		result, err := c.Fit(t.Context(), nil, req)
		testcluster.Check(t, err)
		again = append(again, req)
		stored.Jobs = append(stored.Jobs, jobPair{
			Name: result.GetModel() + "-" + result.GetMethod(), Finished: result.GetJobId(), Objective: result.GetObjective(),
			ArrayBytes: arrayBytes(result),
		})
	}
	header := &pb.PredictionHeader{Prediction: &pb.Prediction{JobId: stored.Jobs[0].Finished}}
	rows := &client.File{Path: "rows.csv", Reader: strings.NewReader("1,2,3,4,5,6,7,8,9\n9,8,7,6,5,4,3,2,1\n")}
	task, err := c.StartPrediction(t.Context(), header, rows)
	testcluster.Check(t, err)
	_, err = c.WaitTask(t.Context(), task.GetId(), nil)
	testcluster.Check(t, err)
	stored.Task, stored.Predicted = task.GetId(), predicted(t, c, task.GetId())
	testcluster.Check(t, w.Close())
	c.AwaitWorkers(0)

	// Every job is slowed until all have begun; the drain then checkpoints each.
	for k, req := range again {
		job, err := c.Submit(t.Context(), req)
		testcluster.Check(t, err)
		stored.Jobs[k].Unfinished = job.GetId()
	}
	defer failpoint.SetStep(func(int) { time.Sleep(2 * time.Second) })()
	w = c.AddWorker(worker.Config{Slots: len(again)})
	for _, pair := range stored.Jobs {
		c.AwaitJob(pair.Unfinished, "an iteration", func(j *pb.Job) bool { return j.GetProgress().GetIteration() > 0 })
	}
	testcluster.Check(t, w.Drain(t.Context()))
	for _, pair := range stored.Jobs {
		c.AwaitJob(pair.Unfinished, "its checkpoint", func(j *pb.Job) bool {
			return j.GetState() == pb.JobState_JOB_STATE_PENDING
		})
	}

	all, err := connect(t, c).Get(t.Context(), "/", clientv3.WithPrefix())
	testcluster.Check(t, err)
	for _, kv := range all.Kvs {
		if kv.Lease == 0 {
			stored.Records = append(stored.Records, etcdRecord{string(kv.Key), kv.Value})
		}
	}
	dir := filepath.Join("testdata", *record)
	testcluster.Check(t, os.Mkdir(dir, 0o755))
	testcluster.Check(t, os.CopyFS(filepath.Join(dir, "store"), os.DirFS(c.Store)))
	data, err := json.MarshalIndent(stored, "", " ")
	testcluster.Check(t, err)
	testcluster.Check(t, os.WriteFile(filepath.Join(dir, "etcd.json"), data, 0o644))
}
