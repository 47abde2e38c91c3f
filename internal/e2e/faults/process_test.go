//go:build unix

package faults

import (
	"context"
	"encoding/json"
	"io"
	"log"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/blockstep/blockstep/coordinator"
	"github.com/blockstep/blockstep/internal/failpoint"
	"github.com/blockstep/blockstep/internal/task"
	"github.com/blockstep/blockstep/internal/testutil/testcluster"
	"github.com/blockstep/blockstep/local"
	"github.com/blockstep/blockstep/worker"
)

// A role is what a copy of the test binary runs in place of tests: one of its three members.
type role struct {
	Worker      *worker.Config
	Coordinator *coordinator.Config
	Serve       *local.Config

	// The process dies, or panics, when it passes At for the Count-th time.
	At    failpoint.Point
	Count int64
	Panic bool
	// Steps are slow until the file Hurry exists, so that no job ends before its fault.
	Hurry string
	// HeldAt is a point that it does not pass until then.
	HeldAt failpoint.Point
	// Lags keeps the steps slow.
	Lags bool
	// NoRoom fails every write of a file.
	NoRoom bool
}

const roleVariable = "BLOCKSTEP_TEST_ROLE"

func TestMain(m *testing.M) {
	encoded := os.Getenv(roleVariable)
	if encoded == "" {
		testcluster.OverlapWaits()
		os.Exit(m.Run())
	}
	var r role
	if err := json.Unmarshal([]byte(encoded), &r); err != nil {
		log.Fatal(err)
	}
	if err := r.play(); err != nil {
		log.Fatal(err)
	}
	// The pipe closes even if the tests are killed, so no process is left behind.
	_, _ = io.Copy(io.Discard, os.Stdin)
}

func (r role) play() (err error) {
	var passes atomic.Int64
	task.LeastPieceBytes = 32 << 10
	failpoint.Set(func(p failpoint.Point) {
		if p == r.At && passes.Add(1) == r.Count {
			if r.Panic {
				panic("a bug in the solver")
			}
			_ = syscall.Kill(os.Getpid(), syscall.SIGKILL)
			select {}
		}
		for _, err := os.Stat(r.Hurry); p == r.HeldAt && err != nil; _, err = os.Stat(r.Hurry) {
			time.Sleep(slowStep)
		}
		if p == failpoint.Step {
			if _, err := os.Stat(r.Hurry); err != nil || r.Lags {
				time.Sleep(slowStep)
			}
		}
	})
	if r.NoRoom {
		if err := syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{}); err != nil {
			return err
		}
	}
	switch ctx := context.Background(); {
	case r.Worker != nil:
		r.Worker.Logger = slog.Default()
		_, err = worker.Start(ctx, *r.Worker)
	case r.Coordinator != nil:
		r.Coordinator.Logger = slog.Default()
		_, err = coordinator.Start(ctx, *r.Coordinator)
	default:
		_, err = local.Start(ctx, *r.Serve)
	}
	return err
}

type process struct {
	*os.Process
	exited chan struct{}
}

func (p process) kill() {
	_ = p.Kill() // It may have killed itself.
	<-p.exited
}

// processes is a cluster whose members are processes.
type processes struct {
	*testcluster.Cluster
	tb    testing.TB
	hurry string
}

func newProcesses(tb testing.TB, etcd ...string) *processes {
	c := &processes{Cluster: testcluster.New(tb, etcd...), tb: tb, hurry: filepath.Join(tb.TempDir(), "hurry")}
	c.Lease = 2 * time.Second
	return c
}

func (c *processes) spawn(r role) process {
	c.tb.Helper()
	r.Hurry = c.hurry
	encoded, err := json.Marshal(r)
	testcluster.Check(c.tb, err)
	cmd := exec.Command(os.Args[0])
	cmd.Env, cmd.Stderr = append(os.Environ(), roleVariable+"="+string(encoded)), io.Discard
	if t, ok := c.tb.(*testing.T); ok {
		cmd.Stderr = t.Output()
	}
	_, err = cmd.StdinPipe()
	testcluster.Check(c.tb, err)
	testcluster.Check(c.tb, cmd.Start())
	p := process{cmd.Process, make(chan struct{})}
	go func() { _ = cmd.Wait(); close(p.exited) }()
	c.tb.Cleanup(p.kill)
	return p
}

func (c *processes) worker(r role) process {
	r.Worker = new(c.WorkerConfig(worker.Config{}))
	return c.spawn(r)
}

func (c *processes) coordinator(slot int) process {
	return c.spawn(role{Coordinator: new(c.CoordinatorConfig(coordinator.Config{Listen: c.Addresses[slot]}))})
}

// full starts a leader, a standby and two workers.
func (c *processes) full() (leader process, workers []process) {
	leader = c.coordinator(0)
	c.AwaitWorkers(0)
	c.coordinator(1)
	workers = []process{c.worker(role{}), c.worker(role{})}
	c.AwaitWorkers(2)
	testcluster.Await(c.tb, "the standby", func() bool { return len(c.Members().GetCoordinators()) == 2 })
	return leader, workers
}

// finish lets the job run at full speed, and demands the undisturbed result and these events.
func (c *processes) finish(id string, events ...string) {
	c.tb.Helper()
	testcluster.Check(c.tb, os.WriteFile(c.hurry, nil, 0o600))
	expectUndisturbed(c.tb, c.Cluster, id, events...)
}

// pause stops a process. resume lets it go on, once the time has passed.
func pause(tb testing.TB, p process, atLeast time.Duration) (resume func()) {
	testcluster.Check(tb, p.Signal(syscall.SIGSTOP))
	passed := time.After(atLeast)
	return func() {
		<-passed
		testcluster.Check(tb, p.Signal(syscall.SIGCONT))
	}
}
