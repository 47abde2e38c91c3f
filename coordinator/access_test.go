package coordinator_test

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/dynamicpb"

	"github.com/blockstep/blockstep/client"
	"github.com/blockstep/blockstep/coordinator"
	"github.com/blockstep/blockstep/internal/control/users"
	"github.com/blockstep/blockstep/internal/testutil/testcluster"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
	"github.com/blockstep/blockstep/worker"
)

// A probe calls a method on what the user "one" owns: JOB, DATA and TASK.
type probe struct {
	changes  bool
	messages string // a line each
	// logs is what a change adds to the log, if it has something to do.
	logs string
}

const (
	byJob, byData, byTask = `{"id":"JOB"}`, `{"id":"DATA"}`, `{"id":"TASK"}`
	oneRow                = `{"file":"Myw0Cg=="}`
)

var probes = map[protoreflect.Name]probe{
	"GetCluster": {messages: `{}`},
	"ListJobs":   {messages: `{}`}, "ListDatasets": {messages: `{}`}, "ListTasks": {messages: `{}`},
	"GetJob": {messages: byJob}, "WatchJob": {messages: byJob}, "GetJobLog": {messages: byJob},
	"GetResult":  {messages: byJob},
	"ReadArray":  {messages: `{"id":"JOB","name":"W"}`},
	"Predict":    {messages: `{"id":"JOB","dense":{"rows":1,"cols":2,"values":[1,2]}}`},
	"GetDataset": {messages: byData},
	"GetTask":    {messages: byTask}, "WatchTask": {messages: byTask}, "ReadPredictions": {messages: byTask},

	"SubmitJob":       {true, `{"input":{"dataset_id":"DATA"},"nmf":{"rank":1}}`, "job submitted"},
	"CancelJob":       {true, byJob, ""},
	"RetryJob":        {true, byJob, ""},
	"DeleteJob":       {true, byJob, "job deleted"},
	"UploadDataset":   {true, `{"header":{"name":"UNIQUE.csv"}}` + "\n" + oneRow, "dataset stored"},
	"ImportDataset":   {true, `{"url":"URL","temporary":true}`, "dataset stored"},
	"DeleteDataset":   {true, byData, "dataset deleted"},
	"StartImport":     {true, `{"url":"URL"}`, "task started"},
	"StartPrediction": {true, `{"header":{"name":"a.csv","prediction":{"job_id":"JOB"}}}` + "\n" + oneRow, "task started"},
	"CancelTask":      {true, byTask, ""},
	"DeleteTask":      {true, byTask, "task deleted"},
}

func publicMethods() (methods []protoreflect.MethodDescriptor) {
	protoregistry.GlobalFiles.RangeFilesByPackage("blockstep.v1", func(file protoreflect.FileDescriptor) bool {
		for s := range file.Services().Len() {
			all := file.Services().Get(s).Methods()
			for m := range all.Len() {
				methods = append(methods, all.Get(m))
			}
		}
		return true
	})
	return methods
}

// invoke returns all of a method's answers as text.
func invoke(t *testing.T, c *client.Client, method protoreflect.MethodDescriptor, messages string) (string, error) {
	t.Helper()
	path := fmt.Sprintf("/%s/%s", method.Parent().FullName(), method.Name())
	both := &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}
	stream, err := c.Conn().NewStream(t.Context(), both, path, grpc.WaitForReady(true))
	testcluster.Check(t, err)
	for line := range strings.Lines(messages) {
		message := dynamicpb.NewMessage(method.Input())
		testcluster.Check(t, protojson.Unmarshal([]byte(line), message))
		_ = stream.SendMsg(message) // RecvMsg gives the reason.
	}
	_ = stream.CloseSend()
	for answers := ""; ; {
		answer := dynamicpb.NewMessage(method.Output())
		if err := stream.RecvMsg(answer); errors.Is(err, io.EOF) {
			return answers, nil
		} else if err != nil {
			return answers, err
		}
		answers += protojson.Format(answer)
	}
}

// own gives a user a data set, and a job and a prediction that have ended.
func own(t *testing.T, user *client.Client, name string) (job, data, task string) {
	d, _, err := user.Upload(t.Context(), csv(name+".csv", "1,2\n2,4\n"))
	testcluster.Check(t, err)
	result, err := user.Fit(t.Context(), nil, on(t, d))
	testcluster.Check(t, err)
	header := &pb.PredictionHeader{Prediction: &pb.Prediction{JobId: result.GetJobId()}}
	started, err := user.StartPrediction(t.Context(), header, new(csv("a.csv", "1,2\n")))
	testcluster.Check(t, err)
	_, err = user.WaitTask(t.Context(), started.GetId(), nil)
	testcluster.Check(t, err)
	return result.GetJobId(), d.GetId(), started.GetId()
}

func (b *lockedBuffer) text() string {
	b.Lock()
	defer b.Unlock()
	return b.String()
}

func TestEveryMethodWithEveryRole(t *testing.T) {
	t.Parallel()
	dir, logs := t.TempDir(), &lockedBuffer{}
	testcluster.Check(t, os.WriteFile(filepath.Join(dir, "a.csv"), []byte("5,6\n7,8\n"), 0o600))
	folder := "file://" + filepath.ToSlash(dir)
	logger := slog.New(slog.NewTextHandler(logs, &slog.HandlerOptions{Level: slog.LevelDebug}))
	peers := testcluster.FreeAddress(t)
	team := testcluster.StartTeam(t, coordinator.Config{AllowURLs: []string{folder}, Logger: logger, PeerListen: peers})
	team.AddStandby()
	team.AddWorker(worker.Config{})
	owner, serial := team.As("one"), 0
	job, data, task := own(t, owner, "first")
	fill := func(text, job, data, task string) string {
		serial++
		return strings.NewReplacer("JOB", job, "DATA", data, "TASK", task, "URL", folder+"/a.csv",
			"UNIQUE", fmt.Sprint(serial)).Replace(text)
	}
	for _, address := range append(team.Addresses, peers) {
		for _, name := range []string{"nobody", "two", "viewer", "one", "admin", "single"} {
			caller := testcluster.Connect(t, address, client.WithToken(team.Tokens[name]))
			for _, method := range publicMethods() {
				p, known := probes[method.Name()]
				if !known {
					t.Fatalf("%s has no probe: say what each role may do with it", method.FullName())
				}
				job, data, task := job, data, task
				if strings.HasPrefix(string(method.Name()), "Delete") && name != "nobody" && name != "viewer" {
					job, data, task = own(t, owner, fill("UNIQUE", "", "", ""))
				}
				logged := len(logs.text())
				answer, err := invoke(t, caller, method, fill(p.messages, job, data, task))
				namesOne := strings.Contains(p.messages, "JOB") || strings.Contains(p.messages, "DATA") ||
					strings.Contains(p.messages, "TASK")
				var right bool
				switch lists := strings.HasPrefix(string(method.Name()), "List"); {
				case name == "nobody":
					right = status.Code(err) == codes.Unauthenticated
				case name == "viewer" && p.changes:
					right = status.Code(err) == codes.PermissionDenied
				case name == "two" && namesOne:
					_, missing := invoke(t, caller, method, fill(p.messages, "abc", "abc", "abc"))
					hidden := status.Convert(err).Proto()
					hidden.Message = strings.NewReplacer(job, "abc", data, "abc", task, "abc").Replace(hidden.GetMessage())
					right = status.Code(err) == codes.NotFound && proto.Equal(hidden, status.Convert(missing).Proto())
				default:
					who := "user=" + strings.Replace(name, "single", "(admin)", 1)
					says := func(line string) bool { return strings.Contains(line, p.logs) && strings.Contains(line, who) }
					right = err == nil && (p.logs == "" || slices.ContainsFunc(strings.Split(logs.text()[logged:], "\n"), says))
					if shown := strings.Contains(answer, `"one"`); lists || name == "two" {
						right = right && shown == (name != "two")
					}
				}
				if !right {
					t.Errorf("%s as %s on %s gives %.300s, %v", method.Name(), name, address, answer, err)
				}
			}
		}
	}
	for name, token := range team.Tokens {
		if strings.Contains(logs.text(), token) {
			t.Errorf("the log holds the token of %s", name)
		}
	}
}

func TestUsersLearnNothingOfEachOther(t *testing.T) {
	t.Parallel()
	team := testcluster.StartTeam(t, coordinator.Config{})
	team.AddWorker(worker.Config{})
	one, two := team.As("one"), team.As("two")
	var stored []*pb.Dataset
	for _, user := range []*client.Client{one, two, team.Client} {
		d, created, err := user.Upload(t.Context(), csv("a.csv", "1,2\n2,4\n"))
		if err != nil || !created || (d.GetId() == d.GetContentId()) != (user == team.Client) {
			t.Fatalf("an equal upload gives %v, %v, %v", d, created, err)
		}
		again, created, err := user.Upload(t.Context(), csv("a.csv", "1,2\n2,4\n"))
		if err != nil || created || again.GetId() != d.GetId() {
			t.Errorf("a repeat gives %v, %v, %v", again, created, err)
		}
		stored = append(stored, d)
	}
	awaitCopies(t, team.Cluster, 1)
	_, err := two.Dataset(t.Context(), stored[1].GetContentId())
	expectError(t, err, client.ErrNotFound, "no data set") // It is the admins'.

	// A data set may also be named among a model's parameters.
	bounded := request(t, `"input":{"dense":{"rows":2,"cols":2,"values":[1,0,0,1]},
		"targets":{"rows":2,"cols":1,"values":[1,2]}},"least_squares":{"bounds_dataset_id":"`+stored[0].GetId()+`"}`)
	_, err = two.Submit(t.Context(), bounded)
	expectError(t, err, client.ErrNotFound, "no data set")

	var ids []string
	for _, user := range []*client.Client{one, two, one} {
		req := endless(t)
		req.RequestId = "the same"
		job, err := user.Submit(t.Context(), req)
		testcluster.Check(t, err)
		team.AwaitJob(job.GetId(), "progress", running)
		ids = append(ids, job.GetId())
	}
	if ids[0] == ids[1] || ids[0] != ids[2] {
		t.Errorf("one request id gives the jobs %v", ids)
	}
	seen, err := two.Cluster(t.Context())
	if err != nil || !slices.Equal(seen.GetWorkers()[0].GetJobIds(), ids[1:2]) || seen.GetAccount().GetJobs() != 1 {
		t.Errorf("the second user sees %v, %v", seen, err)
	}
	cancelled, err := team.As("admin").Cancel(t.Context(), ids[0])
	if err != nil || cancelled.GetMessage() != "cancelled by admin" || cancelled.GetOwner() != "one" {
		t.Errorf("%v, %v", cancelled, err)
	}

	testcluster.Check(t, one.DeleteDataset(t.Context(), stored[0].GetId()))
	if result, err := two.Fit(t.Context(), nil, on(t, stored[1])); err != nil || result.GetDataset().GetOwner() != "" {
		t.Errorf("after the first user's deletion: %v, %v", result, err)
	}
}

func TestARemovedTokenEndsItsOpenStreams(t *testing.T) {
	t.Parallel()
	team := testcluster.StartTeam(t, coordinator.Config{})
	team.AddStandby()
	job, err := team.As("one").Submit(t.Context(), tiny(t))
	testcluster.Check(t, err)
	watch := func(c *client.Client) pb.JobService_WatchJobClient {
		stream, err := pb.NewJobServiceClient(c.Conn()).WatchJob(t.Context(), &pb.WatchJobRequest{Id: job.GetId()},
			grpc.WaitForReady(true))
		testcluster.Check(t, err)
		_, err = stream.Recv()
		testcluster.Check(t, err)
		return stream
	}
	var open []grpc.ClientStream
	for _, address := range team.Addresses {
		c := testcluster.Connect(t, address, client.WithToken(team.Tokens["one"]))
		open = append(open, watch(c))
		upload, err := pb.NewDatasetServiceClient(c.Conn()).UploadDataset(t.Context())
		testcluster.Check(t, err)
		open = append(open, upload)
	}
	spared := watch(team.As("viewer"))
	testcluster.Check(t, users.Remove(team.Config.UsersFile, "one"))
	for _, stream := range open {
		for err = nil; err == nil; {
			err = stream.RecvMsg(&pb.WatchJobResponse{})
		}
		if status.Code(err) != codes.Unauthenticated {
			t.Errorf("a stream ends with %v", err)
		}
	}
	_, err = team.As("one").Cluster(t.Context())
	expectError(t, err, client.ErrUnauthenticated, "missing or wrong")

	_, err = team.Cancel(t.Context(), job.GetId())
	testcluster.Check(t, err)
	for last := (&pb.WatchJobResponse{}); !client.Ended(last.GetJob()); {
		last, err = spared.Recv()
		testcluster.Check(t, err)
	}
}

func TestALeaderWithoutUsersGetsNoUsersCall(t *testing.T) {
	t.Parallel()
	c, file := testcluster.New(t), filepath.Join(t.TempDir(), "users")
	named, err := users.Add(file, users.User{Name: "one", Role: users.Regular})
	testcluster.Check(t, err)
	c.AddCoordinator(coordinator.Config{})
	c.AwaitWorkers(0)
	standby := c.AddCoordinator(coordinator.Config{Listen: c.Addresses[1], UsersFile: file, Token: token}).Addr()
	_, err = testcluster.Connect(t, standby, client.WithToken(token)).Cluster(t.Context())
	testcluster.Check(t, err)
	_, err = testcluster.Connect(t, standby, client.WithToken(named), client.WithPatience(0)).Cluster(t.Context())
	expectError(t, err, client.ErrUnavailable, "--users-file")
}
