//go:build unix

package faults

import (
	"os"
	"strings"
	"testing"

	"github.com/blockstep/blockstep/coordinator"
	"github.com/blockstep/blockstep/internal/testutil/testcluster"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
	"github.com/blockstep/blockstep/worker"
)

// withLaggard starts a cluster whose one worker is slow, and returns its id. Later workers run at full speed.
func withLaggard(t *testing.T) (*processes, string) {
	c := newProcesses(t)
	c.Lease = testcluster.Patience
	testcluster.Check(t, os.WriteFile(c.hurry, nil, 0o600))
	c.AddCoordinator(coordinator.Config{})
	c.worker(role{Lags: true})
	c.AwaitWorkers(1)
	return c, c.Members().GetWorkers()[0].GetId()
}

// TestLaggards is not parallel: a laggard shows only beside workers that have processors to run on.
func TestLaggards(t *testing.T) {
	t.Run("a job goes on without one", goesOnWithoutALaggard)
	t.Run("one stays while the others have no room", keepsALaggardForWantOfRoom)
}

func goesOnWithoutALaggard(t *testing.T) {
	t.Parallel()
	c, laggard := withLaggard(t)
	c.worker(role{})
	c.worker(role{})
	id := submit(t, c.Cluster, job(3))
	c.finish(id, "started on 3 workers", "worker "+laggard+" is short of CPU", "on 2 workers")
	if ended := c.Now(id); ended.GetEpoch() != 2 || strings.Contains(testcluster.Events(ended), "lost") {
		t.Errorf("the job did not move just once:\n%s", testcluster.Events(ended))
	}

	next := submit(t, c.Cluster, job(2))
	c.finish(next)
	if ended := c.Now(next); ended.GetEpoch() != 1 {
		t.Errorf("the next job took the laggard:\n%s", testcluster.Events(ended))
	}
}

func keepsALaggardForWantOfRoom(t *testing.T) {
	t.Parallel()
	c, laggard := withLaggard(t)
	roomy := c.worker(role{})
	id := underWay(t, c.Cluster, 2)
	half := c.AwaitJob(id, "its workers", func(j *pb.Job) bool { return len(j.GetWorkers()) == 2 }).GetWorkers()[0]
	roomy.kill()
	c.spawn(role{Worker: new(c.WorkerConfig(worker.Config{Memory: half.GetMemoryBytes()}))})
	c.AwaitJob(id, "a word on the laggard", func(j *pb.Job) bool {
		return strings.Contains(j.GetMessage(), laggard+" is short of CPU and holds the job back")
	})
	c.worker(role{})
	c.finish(id, "worker "+laggard+" is short of CPU")
}
