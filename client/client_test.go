package client_test

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/iotest"

	"gonum.org/v1/gonum/mat"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/client"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

var errNoLeader = status.Error(codes.Unavailable, "no leader")

// A scripted server answers as its functions say, so that tests can stage failures that a real one rarely has.
type scripted struct {
	pb.UnimplementedJobServiceServer
	pb.UnimplementedDatasetServiceServer
	submit func(context.Context, *pb.SubmitJobRequest) error
	watch  func(send func(pb.JobState), done <-chan struct{}) error
	// refuseUploads is how many uploads fail after their last part.
	refuseUploads int
	array         []byte

	mu        sync.Mutex
	uploads   [][]*pb.UploadDatasetRequest // those that ended cleanly
	cancelled bool
}

func (s *scripted) SubmitJob(ctx context.Context, r *pb.SubmitJobRequest) (*pb.SubmitJobResponse, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.submit != nil {
		if err := s.submit(ctx, r); err != nil {
			return nil, err
		}
	}
	return &pb.SubmitJobResponse{Job: &pb.Job{Id: "j"}}, nil
}

func (s *scripted) WatchJob(_ *pb.WatchJobRequest, stream pb.JobService_WatchJobServer) error {
	return s.watch(func(state pb.JobState) {
		job := &pb.Job{Id: "j", State: state, BadInput: true, Message: "a negative entry"}
		_ = stream.Send(&pb.WatchJobResponse{Job: job})
	}, stream.Context().Done())
}

func (s *scripted) CancelJob(context.Context, *pb.CancelJobRequest) (*pb.CancelJobResponse, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.cancelled = true
	return &pb.CancelJobResponse{}, nil
}

func (s *scripted) ListJobs(_ context.Context, r *pb.ListJobsRequest) (*pb.ListJobsResponse, error) {
	next := map[string]string{"": "b", "b": "c"}[r.GetPageToken()]
	return &pb.ListJobsResponse{Jobs: []*pb.Job{{Id: "page " + r.GetPageToken()}}, NextPageToken: next}, nil
}

func (s *scripted) GetResult(context.Context, *pb.GetResultRequest) (*pb.GetResultResponse, error) {
	array := &pb.Array{Name: "W", Kind: pb.ArrayKind_ARRAY_KIND_DENSE, Shape: []int32{2}, Bytes: 16}
	return &pb.GetResultResponse{Result: &pb.Result{Arrays: []*pb.Array{array}}}, nil
}

func (s *scripted) ReadArray(_ *pb.ReadArrayRequest, stream pb.JobService_ReadArrayServer) error {
	return stream.Send(&pb.ReadArrayResponse{Data: s.array})
}

func (s *scripted) UploadDataset(stream pb.DatasetService_UploadDatasetServer) error {
	var parts []*pb.UploadDatasetRequest
	for {
		part, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
		if proto.Size(part) > 1<<20 {
			return status.Error(codes.InvalidArgument, "a part is over 1 MiB")
		}
		parts = append(parts, part)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.refuseUploads--
	if s.refuseUploads >= 0 {
		return errNoLeader
	}
	s.uploads = append(s.uploads, parts)
	return stream.SendAndClose(&pb.UploadDatasetResponse{Dataset: &pb.Dataset{Id: "ab"}, Created: true})
}

func (s *scripted) listen(t *testing.T, options ...grpc.ServerOption) (addr string, stop func()) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	server := grpc.NewServer(options...)
	pb.RegisterJobServiceServer(server, s)
	pb.RegisterDatasetServiceServer(server, s)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	return listener.Addr().String(), server.Stop
}

func connect(t *testing.T, addr string, options ...client.Option) *client.Client {
	c, err := client.New(addr, options...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { c.Close() })
	return c
}

func (s *scripted) client(t *testing.T, options ...client.Option) *client.Client {
	addr, _ := s.listen(t)
	return connect(t, addr, options...)
}

func TestSubmitRepeatsOneRequestID(t *testing.T) {
	var ids []string
	s := &scripted{submit: func(ctx context.Context, r *pb.SubmitJobRequest) error {
		if got := metadata.ValueFromIncomingContext(ctx, "authorization"); !slices.Equal(got, []string{"Bearer secret"}) {
			t.Errorf("authorization is %q", got)
		}
		ids = append(ids, r.GetRequestId())
		if len(ids) < 3 {
			return errNoLeader
		}
		return nil
	}}
	request := &pb.SubmitJobRequest{}
	if _, err := s.client(t, client.WithToken("secret")).Submit(t.Context(), request); err != nil {
		t.Fatal(err)
	}
	if len(ids) != 3 || ids[0] == "" || len(slices.Compact(ids)) != 1 || request.GetRequestId() != "" {
		t.Errorf("the server saw the ids %q, and the caller's request has %q", ids, request.GetRequestId())
	}
}

func TestErrorsKeepTheirDetails(t *testing.T) {
	refusal, err := status.New(codes.InvalidArgument, "bad rank").WithDetails(&errdetails.ErrorInfo{Reason: "BAD_INPUT"},
		&errdetails.BadRequest{FieldViolations: []*errdetails.BadRequest_FieldViolation{{Field: "nmf.rank"}}})
	if err != nil {
		t.Fatal(err)
	}
	s := &scripted{submit: func(context.Context, *pb.SubmitJobRequest) error { return refusal.Err() }}
	_, err = s.client(t).Submit(t.Context(), &pb.SubmitJobRequest{})
	got, ok := errors.AsType[*client.Error](err)
	if !ok || got.Field != "nmf.rank" || got.Reason != "BAD_INPUT" || err.Error() != "bad rank" {
		t.Fatalf("got %#v", err)
	}
	if !errors.Is(err, client.ErrInvalid) || errors.Is(err, client.ErrNotFound) ||
		status.Code(err) != codes.InvalidArgument {
		t.Errorf("%v matches the wrong errors", err)
	}
}

func TestPatienceRunsOut(t *testing.T) {
	s := &scripted{submit: func(context.Context, *pb.SubmitJobRequest) error { return errNoLeader }}
	impatient := s.client(t, client.WithPatience(0))
	if _, err := impatient.Submit(t.Context(), &pb.SubmitJobRequest{}); !errors.Is(err, client.ErrUnavailable) {
		t.Errorf("got %v", err)
	}
}

// New makes no connection, so none of these addresses is contacted.
func TestTokenStaysOffPlaintextNetworks(t *testing.T) {
	for addr, local := range map[string]bool{
		"localhost": true, "127.0.0.1:1": true, "[::1]:1": true, "unix:///tmp/s": true,
		"server.invalid:1": false, "127.0.0.1:1,server.invalid:1": false, "localhost.invalid": false,
		"dns:///server.invalid": false,
	} {
		c, err := client.New(addr, client.WithToken("secret"))
		if errors.Is(err, client.ErrPlaintextToken) == local {
			t.Errorf("%s: %v", addr, err)
		}
		if err == nil {
			c.Close()
		}
		connect(t, addr, client.WithToken("secret"), client.WithTLS(nil))
		connect(t, addr, client.WithToken("secret"), client.WithPlaintextToken())
	}
}

func TestExplicitServerNameWins(t *testing.T) {
	asked := make(chan string, 100)
	addr, _ := (&scripted{}).listen(t, grpc.Creds(credentials.NewTLS(&tls.Config{
		GetCertificate: func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
			asked <- hello.ServerName
			return nil, errors.New("the name is all that this test needs")
		},
	})))
	c := connect(t, addr+","+addr, client.WithTLS(&tls.Config{ServerName: "api.invalid"}), client.WithPatience(0))
	if _, err := c.Job(t.Context(), "j"); !errors.Is(err, client.ErrUnavailable) {
		t.Fatal(err)
	}
	if name := <-asked; name != "api.invalid" {
		t.Errorf("the client asked for %q", name)
	}
}

func TestWatchMovesToTheNextCoordinator(t *testing.T) {
	first := &scripted{watch: func(send func(pb.JobState), done <-chan struct{}) error {
		send(pb.JobState_JOB_STATE_RUNNING)
		<-done
		return nil
	}}
	second := &scripted{watch: func(send func(pb.JobState), _ <-chan struct{}) error {
		send(pb.JobState_JOB_STATE_SUCCEEDED)
		return nil
	}}
	firstAddr, kill := first.listen(t)
	secondAddr, _ := second.listen(t)
	var states []pb.JobState
	for job, err := range connect(t, firstAddr+","+secondAddr).Watch(t.Context(), "j") {
		if err != nil {
			t.Fatal(err)
		}
		states = append(states, job.GetState())
		kill()
	}
	if len(states) == 0 || states[len(states)-1] != pb.JobState_JOB_STATE_SUCCEEDED {
		t.Errorf("saw %v", states)
	}
}

func TestWaitReportsTheJobsFault(t *testing.T) {
	s := &scripted{watch: func(send func(pb.JobState), _ <-chan struct{}) error {
		send(pb.JobState_JOB_STATE_FAILED)
		return nil
	}}
	_, err := s.client(t).Wait(t.Context(), "j")
	if !errors.Is(err, client.ErrJobFailed) || !errors.Is(err, client.ErrInvalid) ||
		errors.Is(err, client.ErrJobCancelled) || !strings.Contains(err.Error(), "negative") {
		t.Errorf("got %v", err)
	}
}

func TestFitCancelsAnAbandonedJob(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	s := &scripted{watch: func(_ func(pb.JobState), done <-chan struct{}) error {
		cancel()
		<-done
		return nil
	}}
	_, err := s.client(t).Fit(ctx, nil, &pb.SubmitJobRequest{})
	s.mu.Lock()
	defer s.mu.Unlock()
	if !errors.Is(err, context.Canceled) || !s.cancelled {
		t.Errorf("got %v; cancelled: %v", err, s.cancelled)
	}
}

func TestJobsReadsEveryPage(t *testing.T) {
	var ids []string
	for job, err := range (&scripted{}).client(t).Jobs(t.Context(), 0) {
		if err != nil {
			t.Fatal(err)
		}
		ids = append(ids, job.GetId())
	}
	if want := []string{"page ", "page b", "page c"}; !slices.Equal(ids, want) {
		t.Errorf("got %q", ids)
	}
}

func TestFetchRefusesAShortArray(t *testing.T) {
	short := &scripted{array: make([]byte, 8)}
	if _, err := short.client(t).Fetch(t.Context(), "j"); status.Code(err) != codes.DataLoss {
		t.Errorf("got %v", err)
	}
}

func TestFileUploadStartsAgainWhereItCan(t *testing.T) {
	content := bytes.Repeat([]byte("0123456789"), 400_000)
	path := filepath.Join(t.TempDir(), "a.csv")
	if err := os.WriteFile(path, content, 0o600); err != nil {
		t.Fatal(err)
	}
	for name, file := range map[string]client.File{"path": {Path: path}, "seeker": {Reader: bytes.NewReader(content)}} {
		s := &scripted{refuseUploads: 1}
		if _, _, err := s.client(t).Upload(t.Context(), file); err != nil {
			t.Fatal(name, err)
		}
		var got []byte
		for _, part := range s.uploads[0] {
			got = append(got, part.GetFile()...)
		}
		if !bytes.Equal(got, content) {
			t.Errorf("%s: the server got %d of %d bytes", name, len(got), len(content))
		}
	}
	pipe := client.File{Reader: io.MultiReader(bytes.NewReader(content))}
	refusing := &scripted{refuseUploads: 1}
	if _, _, err := refusing.client(t).Upload(t.Context(), pipe); !errors.Is(err, client.ErrUnavailable) {
		t.Errorf("a spent reader gave %v", err)
	}
}

func TestCutReaderIsNotAShorterFile(t *testing.T) {
	s := &scripted{}
	cut := io.MultiReader(bytes.NewReader(make([]byte, 200_000)), iotest.ErrReader(io.ErrUnexpectedEOF))
	_, _, err := s.client(t).Upload(t.Context(), client.File{Reader: cut})
	if !errors.Is(err, io.ErrUnexpectedEOF) || s.uploads != nil {
		t.Errorf("got %v and %d uploads", err, len(s.uploads))
	}
}

func TestLargeBlockArrivesWhole(t *testing.T) {
	const rows = 150_000
	x := &blocks.Block{Rows: rows, Cols: 1 << 30, Starts: []int{0}}
	y := &blocks.Block{Rows: rows, Cols: 1}
	var wantRows []int32
	var names []string
	for i := range int32(rows) {
		for k := range i % 3 {
			x.Indices, x.Values, wantRows = append(x.Indices, 1<<29+k), append(x.Values, float64(i)), append(wantRows, i)
		}
		x.Starts, y.Values = append(x.Starts, len(x.Values)), append(y.Values, float64(-i))
		names = append(names, "a row's name")
	}
	s := &scripted{}
	if _, _, err := s.client(t).Upload(t.Context(), client.Block{X: x, Y: y, RowNames: names}); err != nil {
		t.Fatal(err)
	}
	matrix, targets, gotNames := &pb.MatrixChunk{}, &pb.DenseMatrix{}, &pb.NameChunk{}
	for _, part := range s.uploads[0] {
		proto.Merge(matrix, part.GetMatrix())
		proto.Merge(targets, part.GetTargets())
		proto.Merge(gotNames, part.GetNames())
	}
	if !slices.Equal(matrix.GetValues(), x.Values) || !slices.Equal(matrix.GetRowIndices(), wantRows) ||
		!slices.Equal(matrix.GetColIndices(), x.Indices) ||
		!slices.Equal(targets.GetValues(), y.Values) || !slices.Equal(gotNames.GetRows(), names) {
		t.Error("the parts do not add up to the block")
	}
}

func TestMatrixViewsAndBadShapes(t *testing.T) {
	s := &scripted{}
	c, x := s.client(t), mat.NewDense(2, 3, []float64{1, 2, 3, 4, 5, 6})
	for k, view := range []mat.Matrix{x.T(), x.Slice(0, 2, 1, 3)} {
		if _, _, err := c.Upload(t.Context(), client.Matrix{X: view}); err != nil {
			t.Fatal(err)
		}
		got, want := s.uploads[k][1].GetMatrix().GetValues(), [][]float64{{1, 4, 2, 5, 3, 6}, {2, 3, 5, 6}}[k]
		if !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	}
	for k, bad := range []client.Data{
		client.Matrix{}, client.Matrix{X: x, Y: x.T()}, client.Matrix{X: x, ColNames: []string{"a"}},
		client.Block{X: &blocks.Block{Rows: 2, Cols: 2, Starts: []int{0, 1}}},
	} {
		if _, _, err := c.Upload(t.Context(), bad); !errors.Is(err, client.ErrInvalid) {
			t.Errorf("case %d: %v", k, err)
		}
	}
}
