// Package testcluster builds clusters for tests from real parts: etcd, gRPC,
// coordinators and workers, which a test can add and remove one by one.
package testcluster

import (
	"cmp"
	"context"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/blockstep/blockstep/client"
	"github.com/blockstep/blockstep/coordinator"
	"github.com/blockstep/blockstep/internal/control/cluster"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
	"github.com/blockstep/blockstep/worker"
)

// Patience bounds every wait. Only a hang should reach it, on any machine.
const Patience = 90 * time.Second

// A Cluster is an etcd and a store, with a client of the coordinators' addresses.
type Cluster struct {
	*parts
	tb testing.TB
}

// For returns the same cluster, reporting its failures to a subtest.
func (c *Cluster) For(tb testing.TB) *Cluster { return &Cluster{c.parts, tb} }

type parts struct {
	*client.Client
	owner testing.TB // the test with which the members stop
	// Etcd, Store and Lease go to each member that is added.
	Etcd  []string
	Store string
	Lease time.Duration
	// Addresses are those that the client tries, for coordinators to listen on.
	Addresses []string

	etcdConfig cluster.EtcdConfig
	etcd       *cluster.Etcd

	mu      sync.Mutex
	workers []*worker.Worker
}

// New starts an embedded etcd, unless it is given the endpoints of another. It
// has no member yet. Everything stops when the test ends.
func New(tb testing.TB, etcd ...string) *Cluster {
	tb.Helper()
	dir := tb.TempDir()
	c := &Cluster{tb: tb, parts: &parts{
		owner: tb, Etcd: etcd, Store: filepath.Join(dir, "store"), Lease: time.Minute,
		Addresses: []string{FreeAddress(tb), FreeAddress(tb)},
	}}
	if etcd == nil {
		c.etcdConfig = cluster.EtcdConfig{Dir: filepath.Join(dir, "etcd"), Listen: FreeAddress(tb), Scratch: true}
		c.RestartEtcd()
		tb.Cleanup(func() { c.etcd.Close() })
	}
	c.Client = Connect(tb, strings.Join(c.Addresses, ","))
	return c
}

// Connect returns a patient client, which is closed when the test ends.
func Connect(tb testing.TB, address string, options ...client.Option) *client.Client {
	tb.Helper()
	c, err := client.New(address, append([]client.Option{client.WithPatience(Patience)}, options...)...)
	Check(tb, err)
	tb.Cleanup(func() { _ = c.Close() })
	return c
}

// EtcdDir returns where the embedded etcd keeps its files.
func (c *Cluster) EtcdDir() string { return c.etcdConfig.Dir }

// RestartEtcd starts the embedded etcd again on the same files and port.
func (c *Cluster) RestartEtcd() {
	c.tb.Helper()
	if c.etcd != nil {
		c.etcd.Close()
	}
	etcd, err := cluster.StartEtcd(context.Background(), c.etcdConfig)
	Check(c.tb, err)
	c.etcd, c.Etcd = etcd, []string{etcd.Endpoint}
}

// CoordinatorConfig fills in what config leaves out.
func (c *Cluster) CoordinatorConfig(config coordinator.Config) coordinator.Config {
	if config.Etcd == nil {
		config.Etcd = c.Etcd
	}
	config.Store, config.Lease = cmp.Or(config.Store, c.Store), c.Lease
	config.Listen = cmp.Or(config.Listen, c.Addresses[0])
	config.Scratch = true
	return config
}

// WorkerConfig fills in what config leaves out.
func (c *Cluster) WorkerConfig(config worker.Config) worker.Config {
	if config.Etcd == nil {
		config.Etcd = c.Etcd
	}
	config.Store, config.Lease, config.Threads = cmp.Or(config.Store, c.Store), c.Lease, cmp.Or(config.Threads, 1)
	config.Scratch = true
	return config
}

// AddCoordinator starts one in this process.
func (c *Cluster) AddCoordinator(config coordinator.Config) *coordinator.Coordinator {
	c.tb.Helper()
	started, err := coordinator.Start(context.Background(), c.CoordinatorConfig(config))
	Check(c.tb, err)
	c.owner.Cleanup(func() { _ = started.Close() })
	return started
}

// AddWorker starts one in this process.
func (c *Cluster) AddWorker(config worker.Config) *worker.Worker {
	c.tb.Helper()
	started, err := worker.Start(context.Background(), c.WorkerConfig(config))
	Check(c.tb, err)
	c.owner.Cleanup(func() { _ = started.Close() })
	c.mu.Lock()
	defer c.mu.Unlock()
	c.workers = append(c.workers, started)
	return started
}

// Start returns a cluster of one coordinator and some workers, all in this process.
func Start(tb testing.TB, config coordinator.Config, workers int) *Cluster {
	tb.Helper()
	c := New(tb)
	c.AddCoordinator(config)
	c.AwaitWorkers(0)
	for range workers {
		c.AddWorker(worker.Config{})
	}
	c.AwaitWorkers(workers)
	return c
}

// Members returns the leader's view.
func (c *Cluster) Members() *pb.Cluster {
	c.tb.Helper()
	described, err := c.Cluster(context.Background())
	Check(c.tb, err)
	return described
}

// AwaitWorkers waits until exactly n workers hold leases.
func (c *Cluster) AwaitWorkers(n int) {
	c.tb.Helper()
	Await(c.tb, "the workers to join or leave", func() bool { return len(c.Members().GetWorkers()) == n })
}

// WorkerOf returns a worker of this process that runs the job, and its id.
func (c *Cluster) WorkerOf(job string) (*worker.Worker, string) {
	c.tb.Helper()
	described := c.Members().GetWorkers()
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, w := range slices.Backward(c.workers) {
		for _, d := range described {
			if d.GetAddress() == w.Addr() && slices.Contains(d.GetJobIds(), job) {
				return w, d.GetId()
			}
		}
	}
	c.tb.Fatalf("no worker runs job %s", job)
	return nil, ""
}

// Now returns a job as it is.
func (c *Cluster) Now(id string) *pb.Job {
	c.tb.Helper()
	job, err := c.Job(context.Background(), id)
	Check(c.tb, err)
	return job
}

// AwaitJob returns the job once it meets a condition, which it must before it
// ends. A slow machine may take any time, so long as the job advances.
func (c *Cluster) AwaitJob(id, what string, holds func(*pb.Job) bool) *pb.Job {
	c.tb.Helper()
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	hung := time.AfterFunc(Patience, cancel)
	defer hung.Stop()
	var furthest int32
	var last *pb.Job
	for job, err := range c.Watch(ctx, id) {
		if err != nil {
			c.tb.Fatalf("waiting for %s: %v\nthe job: %v", what, err, last)
		}
		if iteration := job.GetProgress().GetIteration(); iteration > furthest {
			furthest = iteration
			hung.Reset(Patience)
		}
		last = job
		if holds(job) {
			return job
		}
	}
	c.tb.Fatalf("the job ended before %s: %v", what, last)
	return nil
}

// Await polls a condition that nothing announces.
func Await(tb testing.TB, what string, holds func() bool) {
	tb.Helper()
	for deadline := time.Now().Add(Patience); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			tb.Fatalf("gave up waiting for %s", what)
		}
	}
}

// Check ends the test on an error.
func Check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// Events joins the messages of a job's events.
func Events(job *pb.Job) string {
	var messages []string
	for _, event := range job.GetEvents() {
		messages = append(messages, event.GetMessage())
	}
	return strings.Join(messages, "\n")
}

// FreeAddress returns a loopback address that stays free while its server restarts.
func FreeAddress(tb testing.TB) string {
	tb.Helper()
	for range 1000 {
		if listener, err := net.Listen("tcp", nextAddress()); err == nil {
			Check(tb, listener.Close())
			return listener.Addr().String()
		}
	}
	tb.Fatal("no loopback port is free")
	return ""
}
