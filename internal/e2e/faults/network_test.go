package faults

import (
	"bytes"
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/http2/hpack"
	"google.golang.org/grpc"
	"google.golang.org/grpc/keepalive"

	"github.com/blockstep/blockstep/client"
	"github.com/blockstep/blockstep/coordinator"
	"github.com/blockstep/blockstep/internal/control/clusterpb"
	"github.com/blockstep/blockstep/internal/testutil/testcluster"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
	"github.com/blockstep/blockstep/worker"
)

// isolatedWorker can be reached by the coordinator, while other workers' calls to it vanish.
func isolatedWorker(t *testing.T, c *testcluster.Cluster, memory int64) {
	address := testcluster.FreeAddress(t)
	proxy := testcluster.NewProxy(t, address)
	exchange := hpack.AppendHuffmanString(nil, clusterpb.WorkerService_Exchange_FullMethodName)
	proxy.Filter(func(data []byte) bool { return !bytes.Contains(data, exchange) })
	c.AddWorker(worker.Config{Listen: address, Advertise: proxy.Addr, Memory: memory})
}

func TestWorkersThatCannotReachEachOther(t *testing.T) {
	t.Parallel()
	c := testcluster.New(t)
	c.Lease = 2 * time.Second
	c.AddCoordinator(coordinator.Config{})
	isolatedWorker(t, c, 0)
	isolatedWorker(t, c, 0)
	expectUndisturbed(t, c, submit(t, c, job(2)), "cannot reach worker", "on 1 worker")
}

func TestWorkersThatNeedEachOtherAndCannotConnect(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, coordinator.Config{}, 0)
	sized := c.Now(submit(t, c, job(64)))
	_, err := c.Cancel(t.Context(), sized.GetId())
	testcluster.Check(t, err)
	// Neither can hold the job alone. Their short patience is their own: the coordinator's lease stays long.
	c.Lease = time.Second
	isolatedWorker(t, c, sized.GetMemoryBytes()-1)
	isolatedWorker(t, c, sized.GetMemoryBytes()-1)
	c.AwaitWorkers(2)
	expectFailure(t, c, submit(t, c, job(2)), "cannot reach worker", "reach each other")
}

func TestDrainLosesNoIterationAndANewWorkerJoins(t *testing.T) {
	hurry := slowDown(t)
	c := testcluster.Start(t, coordinator.Config{}, 2)
	req := job(2)
	req.Options.CheckpointEvery.Nanos = 0
	id := submit(t, c, req)
	c.AwaitJob(id, "progress", func(j *pb.Job) bool { return j.GetProgress().GetIteration() > 0 })
	leaving, _ := c.WorkerOf(id)
	testcluster.Check(t, leaving.Drain(t.Context()))
	testcluster.Check(t, leaving.Close())
	awaitEvent(c, id, "on 1 worker")
	c.AddWorker(worker.Config{})
	c.AwaitJob(id, "two workers again", func(j *pb.Job) bool { return j.GetEpoch() == 3 })
	hurry()
	expectUndisturbed(t, c, id, "is draining", "more workers are free")

	events := testcluster.Events(c.Now(id))
	for _, stopped := range regexp.MustCompile(`at iteration (\d+)`).FindAllStringSubmatch(events, -1) {
		if !strings.Contains(events, fmt.Sprintf("%s\nresumed from iteration %s ", stopped[0], stopped[1])) {
			t.Errorf("iterations were lost:\n%s", events)
		}
	}
}

func TestAWatcherThatNeverReadsSlowsNobody(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, coordinator.Config{RoundTime: time.Nanosecond}, 0)
	id := submit(t, c, job(2))
	proxy := testcluster.NewProxy(t, c.Addresses[0])
	deaf := testcluster.Connect(t, proxy.Addr)
	// Together the streams fill the connection's window, so the server's sends block.
	for range 100 {
		stream, err := pb.NewJobServiceClient(deaf.Conn()).WatchJob(t.Context(), &pb.WatchJobRequest{Id: id})
		testcluster.Check(t, err)
		_, err = stream.Header()
		testcluster.Check(t, err)
	}
	proxy.Freeze()
	c.AddWorker(worker.Config{})
	c.AddWorker(worker.Config{})
	expectUndisturbed(t, c, id)
}

func TestAWatchSurvivesMinutesOfSilence(t *testing.T) {
	if !*long {
		t.Skip("needs -long")
	}
	t.Parallel()
	c := testcluster.Start(t, coordinator.Config{}, 0)
	id := submit(t, c, job(1))
	// The bare stream does not reconnect, and pings as often as gRPC allows.
	eager := testcluster.Connect(t, c.Addresses[0],
		client.WithDialOptions(grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: 10 * time.Second})))
	stream, err := pb.NewJobServiceClient(eager.Conn()).WatchJob(t.Context(), &pb.WatchJobRequest{Id: id})
	testcluster.Check(t, err)
	time.Sleep(150 * time.Second) // The silence is what is tested.
	c.AddWorker(worker.Config{})
	for update := new(pb.WatchJobResponse); !client.Ended(update.GetJob()); {
		update, err = stream.Recv()
		testcluster.Check(t, err)
	}
}
