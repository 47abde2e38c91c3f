//go:build unix

package faults

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/blockstep/blockstep/client"
	"github.com/blockstep/blockstep/coordinator"
	"github.com/blockstep/blockstep/internal/failpoint"
	"github.com/blockstep/blockstep/internal/testutil/testcluster"
	"github.com/blockstep/blockstep/local"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func TestAWorkerIsKilled(t *testing.T) {
	t.Parallel()
	for _, victim := range []role{
		{At: failpoint.Loading, Count: 1},
		{At: failpoint.Exchange, Count: 300},
		{At: failpoint.Barrier, Count: 1},
		{At: failpoint.Checkpoint, Count: 1},
		{At: failpoint.Result, Count: 1},
	} {
		t.Run(string(victim.At), func(t *testing.T) {
			t.Parallel()
			c := newProcesses(t)
			// Only the broken stream can start the recovery in time.
			c.Lease = 2 * testcluster.Patience
			c.AddCoordinator(coordinator.Config{})
			c.worker(role{})
			c.worker(victim)
			id := submit(t, c.Cluster, closelySaved(2))
			if victim.At == failpoint.Checkpoint {
				awaitEvent(c.Cluster, id, "resumed")
			}
			c.finish(id, "lost: its stream broke", "resumed from iteration")
		})
	}
}

func TestAllWorkersAreKilled(t *testing.T) {
	t.Parallel()
	c := newProcesses(t)
	_, workers := c.full()
	id := underWay(t, c.Cluster, 2)
	for _, w := range workers {
		w.kill()
	}
	c.AwaitJob(id, "a reason to wait", func(j *pb.Job) bool {
		return strings.Contains(j.GetMessage(), "waiting for a worker")
	})
	c.worker(role{})
	c.finish(id, "lost", "on 1 worker")
	if events := testcluster.Events(c.Now(id)); strings.Contains(events, "from iteration 0") {
		t.Errorf("the checkpoint was not used:\n%s", events)
	}
}

func TestTheLeaderIsKilled(t *testing.T) {
	t.Parallel()
	c := newProcesses(t)
	leader, _ := c.full()
	// The standby forwards these calls, and the one watch must outlast the leader.
	standby := testcluster.Connect(t, c.Addresses[1])
	submitted, err := standby.Submit(t.Context(), job(2))
	testcluster.Check(t, err)
	for watched, err := range standby.Watch(t.Context(), submitted.GetId()) {
		testcluster.Check(t, err)
		if watched.GetProgress().GetCheckpointIteration() > 0 {
			leader.kill()
		}
		if watched.GetEpoch() > 1 {
			break
		}
	}
	c.finish(submitted.GetId(), "the leader was lost")
}

func TestEverythingIsKilledAndServeResumes(t *testing.T) {
	t.Parallel()
	c := newProcesses(t, "unused")
	serve := role{
		Serve: &local.Config{Workers: 2, DataDir: t.TempDir(), Coordinator: coordinator.Config{Listen: c.Addresses[0]}},
	}
	first := c.spawn(serve)
	id := underWay(t, c.Cluster, 2)
	queued := submit(t, c.Cluster, job(3))
	first.kill()
	serve.Serve.Workers = 3
	c.spawn(serve)
	c.finish(id, "the leader was lost", "resumed from iteration")
	c.finish(queued)
}

func TestAPausedWorkerIsReplacedAndRejoins(t *testing.T) {
	t.Parallel()
	c := newProcesses(t)
	_, workers := c.full()
	id := underWay(t, c.Cluster, 2)
	before := c.Members().GetWorkers()
	resume := pause(t, workers[0], 2*c.Lease)
	awaitEvent(c.Cluster, id, "on 1 worker")
	resume()
	awaitEvent(c.Cluster, id, "more workers are free")
	now := c.Members().GetWorkers()
	if slices.EqualFunc(before, now, func(a, b *pb.Worker) bool { return a.GetId() == b.GetId() }) {
		t.Errorf("the paused worker kept its identity: %v", now)
	}
	c.finish(id)
}

func TestAPausedLeaderIsReplacedAndRejoins(t *testing.T) {
	t.Parallel()
	c := newProcesses(t)
	leader, _ := c.full()
	id := underWay(t, c.Cluster, 2)
	old := c.Client
	c.Client = testcluster.Connect(t, c.Addresses[1])
	resume := pause(t, leader, 2*c.Lease)
	awaitEvent(c.Cluster, id, "the leader was lost")
	later := submit(t, c.Cluster, job(1))
	resume()
	// Whatever the old leader still believes, it must not deny the new job.
	if _, err := old.Job(t.Context(), later); err != nil {
		t.Errorf("through the old leader: %v", err)
	}
	testcluster.Await(t, "the old leader to rejoin", func() bool { return len(c.Members().GetCoordinators()) == 2 })
	c.finish(id)
	c.finish(later)
}

func TestAJobThatKeepsKillingWorkersFails(t *testing.T) {
	t.Parallel()
	c := newProcesses(t)
	c.AddCoordinator(coordinator.Config{})
	id := submit(t, c.Cluster, job(1))
	for range 8 {
		<-c.worker(role{At: failpoint.Loading, Count: 1}).exited
	}
	expectFailure(t, c.Cluster, id, "gave up after 8 tries", "memory")
}

func TestAPanicFailsOnlyItsJob(t *testing.T) {
	t.Parallel()
	c := newProcesses(t)
	c.AddCoordinator(coordinator.Config{})
	c.worker(role{At: failpoint.Step, Count: 2, Panic: true})
	c.worker(role{})
	expectFailure(t, c.Cluster, submit(t, c.Cluster, job(2)), "panicked: a bug in the solver")
	c.finish(submit(t, c.Cluster, job(2)), "started on 2 workers")
}

func TestAFullDiskLosesNoEarlierResult(t *testing.T) {
	t.Parallel()
	c := newProcesses(t)
	c.Store = "file://" + c.Store + "?" + hasty
	c.AddCoordinator(coordinator.Config{})
	healthy := c.worker(role{})
	earlier := submit(t, c.Cluster, job(1))
	c.finish(earlier)
	healthy.kill()
	testcluster.Check(t, os.Remove(c.hurry))

	cramped := c.worker(role{NoRoom: true})
	id := submit(t, c.Cluster, job(1))
	if running := awaitEvent(c.Cluster, id, "no checkpoint was made"); client.Ended(running) {
		t.Errorf("a failed checkpoint ended the job: %v", running)
	}
	c.finish(earlier)
	expectFailure(t, c.Cluster, id, syscall.EFBIG.Error(), "make room")
	c.finish(earlier)

	cramped.kill()
	c.worker(role{})
	_, err := c.Retry(t.Context(), id)
	testcluster.Check(t, err)
	c.finish(id, "retried")
}

func TestADamagedCheckpointFallsBack(t *testing.T) {
	t.Parallel()
	for name, damage := range map[string]func(string) error{"damaged": flipLastByte, "missing": os.Remove} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := newProcesses(t)
			c.AddCoordinator(coordinator.Config{})
			// It dies with its fourth checkpoint unnamed, so etcd names the second and the third.
			victim := c.worker(role{At: failpoint.Checkpoint, Count: 4})
			id := submit(t, c.Cluster, job(1))
			<-victim.exited
			newest := awaitEvent(c.Cluster, id, "lost").GetProgress().GetCheckpointIteration()
			parts, err := filepath.Glob(filepath.Join(c.Store, "*", "checkpoints", fmt.Sprintf("%s-%d-*", id, newest), "part-*"))
			if err != nil || len(parts) != 1 {
				t.Fatalf("found %v: %v", parts, err)
			}
			testcluster.Check(t, damage(parts[0]))
			c.worker(role{})
			c.finish(id, "the checkpoint cannot be loaded", name)
			if events := testcluster.Events(c.Now(id)); strings.Contains(events, "from iteration 0") {
				t.Errorf("the checkpoint before was not used:\n%s", events)
			}
		})
	}
}
