//go:build unix

package faults

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/blockstep/blockstep/client"
	"github.com/blockstep/blockstep/coordinator"
	"github.com/blockstep/blockstep/internal/control/cluster"
	"github.com/blockstep/blockstep/internal/testutil/testcluster"
	"github.com/blockstep/blockstep/local"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// BenchmarkResume reports the longest time from a fault to the first round that
// the next epoch commits, with the default lease.
func BenchmarkResume(b *testing.B) {
	for _, fault := range []struct {
		name   string
		leader bool
		signal syscall.Signal
	}{
		{"killed-worker", false, syscall.SIGKILL}, {"silent-worker", false, syscall.SIGSTOP},
		{"killed-leader", true, syscall.SIGKILL}, {"silent-leader", true, syscall.SIGSTOP},
	} {
		b.Run(fault.name, func(b *testing.B) {
			var longest time.Duration
			for b.Loop() {
				c := newProcesses(b)
				c.Lease = cluster.DefaultLease
				victim, workers := c.full()
				c.Client = testcluster.Connect(b, c.Addresses[1])
				if !fault.leader {
					victim = workers[0]
				}
				id := underWay(b, c.Cluster, 2)
				start := time.Now()
				testcluster.Check(b, victim.Signal(fault.signal))
				c.AwaitJob(id, "a new round", func(j *pb.Job) bool {
					return j.GetEpoch() > 1 &&
						slices.ContainsFunc(j.GetWorkers(), func(w *pb.JobWorker) bool {
							return w.GetComputeSeconds() > slowStep.Seconds()/2
						})
				})
				longest = max(longest, time.Since(start))
				victim.kill()
				c.finish(id)
			}
			b.ReportMetric(longest.Seconds(), "s")
		})
	}
}

// BenchmarkCancel reports the longest time from the call until the workers of a TDT2-sized job have let it go.
func BenchmarkCancel(b *testing.B) {
	var longest time.Duration
	for b.Loop() {
		c := testcluster.Start(b, coordinator.Config{}, 2)
		req := large(nil)
		req.Options.Workers = 2
		id := submit(b, c, req)
		c.AwaitJob(id, "progress", func(j *pb.Job) bool { return j.GetProgress().GetIteration() > 0 })
		w, _ := c.WorkerOf(id)
		start := time.Now()
		_, err := c.Cancel(b.Context(), id)
		testcluster.Check(b, errors.Join(err, w.Drain(b.Context())))
		longest = max(longest, time.Since(start))
	}
	b.ReportMetric(longest.Seconds(), "s")
}

// BenchmarkEtcdStart reports the longest start of the etcd that `serve` embeds.
func BenchmarkEtcdStart(b *testing.B) {
	var longest time.Duration
	for b.Loop() {
		start := time.Now()
		etcd, err := cluster.StartEtcd(b.Context(), cluster.EtcdConfig{Dir: b.TempDir()})
		testcluster.Check(b, err)
		longest = max(longest, time.Since(start))
		etcd.Close()
	}
	b.ReportMetric(longest.Seconds(), "s")
}

// BenchmarkManyJobs reports the time for 200 small jobs from 20 clients, on a cluster that syncs.
func BenchmarkManyJobs(b *testing.B) {
	c, err := local.Start(b.Context(), local.Config{DataDir: b.TempDir(), Workers: 2})
	testcluster.Check(b, err)
	defer c.Close()
	for b.Loop() {
		var clients errgroup.Group
		for range 20 {
			own := testcluster.Connect(b, c.Addr())
			for range 10 {
				clients.Go(func() error { _, err := own.Fit(b.Context(), nil, job(0)); return err })
			}
		}
		testcluster.Check(b, clients.Wait())
	}
	b.ReportMetric(b.Elapsed().Seconds()/float64(b.N), "s")
}

// large runs for 11 s on a matrix of TDT2's size.
func large(checkpointEvery *durationpb.Duration) *pb.SubmitJobRequest {
	return &pb.SubmitJobRequest{
		Input: &pb.Input{Source: &pb.Input_Generator{Generator: &pb.Generator{Kind: "topics"}}},
		Model: &pb.SubmitJobRequest_Nmf{Nmf: &pb.Nmf{Rank: 30}},
		Options: &pb.Options{
			Tol: new(0.0), MaxIter: new(int32(1e9)), MaxTime: durationpb.New(11 * time.Second), CheckpointEvery: checkpointEvery,
		},
	}
}

// BenchmarkManyRounds reports the size of etcd's database along 100,000 rounds.
func BenchmarkManyRounds(b *testing.B) {
	for b.Loop() {
		c := testcluster.Start(b, coordinator.Config{RoundTime: time.Nanosecond}, 2)
		req := job(2)
		req.Options.MaxIter, req.Options.CheckpointEvery = new(int32(100_000)), nil
		id := submit(b, c, req)
		for _, mark := range []struct {
			round int32
			unit  string
		}{{10_000, "MB-at-10k"}, {50_000, "MB-at-50k"}, {100_000, "MB-at-100k"}} {
			c.AwaitJob(id, "more rounds", func(j *pb.Job) bool { return j.GetProgress().GetIteration() >= mark.round })
			info, err := os.Stat(filepath.Join(c.EtcdDir(), "data", "member", "snap", "db"))
			testcluster.Check(b, err)
			b.ReportMetric(float64(info.Size())/1e6, mark.unit)
		}
	}
}

// BenchmarkCheckpoints reports what default checkpoints cost a job of TDT2's
// size, on a store that syncs. The runs alternate, so that drift cancels.
func BenchmarkCheckpoints(b *testing.B) {
	c, err := local.Start(b.Context(), local.Config{DataDir: b.TempDir()})
	testcluster.Check(b, err)
	defer c.Close()
	solve := func(every *durationpb.Duration) *client.Result {
		result, err := c.Fit(b.Context(), nil, large(every))
		testcluster.Check(b, err)
		return result
	}
	var with, without int32
	for b.Loop() {
		with += solve(nil).GetIterations()
		without += solve(durationpb.New(0)).GetIterations()
	}
	b.ReportMetric(100*(float64(without)/float64(with)-1), "%")
}
