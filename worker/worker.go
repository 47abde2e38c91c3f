// Package worker holds a job's blocks, runs its rounds, and exchanges factor
// rows with its peers. It keeps nothing that a checkpoint does not, so it may
// be killed at any time.
package worker

import (
	"context"
	"errors"
	"runtime"
	"sync"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	"github.com/blockstep/blockstep/internal/control/cluster"
	"github.com/blockstep/blockstep/internal/control/clusterpb"
	"github.com/blockstep/blockstep/internal/control/member"
	"github.com/blockstep/blockstep/internal/control/security"
	"github.com/blockstep/blockstep/internal/control/wire"
	"github.com/blockstep/blockstep/internal/machine"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	"github.com/blockstep/blockstep/internal/version"
)

// A Worker is one member of a cluster. It joins in the background, and joins
// again whenever it has lost its lease.
type Worker struct {
	member  *member.Member
	server  *grpc.Server
	level   kernel.Level
	record  *clusterpb.WorkerRecord // without an id
	metrics *metrics

	closing  sync.Once
	closeErr error

	mu          sync.Mutex
	session     *cluster.Session  // nil between leases
	epochs      map[string]*epoch // the newest of each job
	active      int               // counts superseded epochs too, until they have ended
	draining    bool
	storeOutage string        // why it cannot use the store, if it cannot
	changed     chan struct{} // closed and replaced when any of these does
}

// Start listens and returns at once; etcd and the coordinator may start later.
// ctx bounds the start alone.
func Start(ctx context.Context, c Config) (*Worker, error) {
	c, err := c.withDefaults()
	if err != nil {
		return nil, err
	}
	w := &Worker{epochs: map[string]*epoch{}, changed: make(chan struct{}), metrics: newMetrics(c.Metrics)}
	w.level, err = kernel.Detect()
	if err != nil {
		return nil, err
	}
	listener, err := security.Listen(c.Listen, c.Insecure || c.ClusterTLSDir != "", "--cluster-tls-dir")
	if err != nil {
		return nil, err
	}
	address, err := wire.Advertised(listener, c.Advertise)
	if err == nil {
		w.member, err = member.Open(ctx, member.Config{
			Etcd:  cluster.Access{Endpoints: c.Etcd, Prefix: c.EtcdPrefix, User: c.EtcdUser, PasswordFile: c.EtcdPasswordFile},
			Store: c.Store, TLSDir: c.ClusterTLSDir, Lease: c.Lease, Scratch: c.Scratch, Logger: c.Logger,
		})
	}
	if err != nil {
		_ = listener.Close()
		return nil, err
	}
	host, cores := machine.Host()
	w.record = &clusterpb.WorkerRecord{
		FormatVersion: cluster.FormatVersion, Address: address, Version: version.String(), Architecture: runtime.GOARCH,
		Threads: int32(c.Threads), Kernel: w.level.String(), MemoryBytes: c.Memory, Slots: int32(c.Slots),
		Host: host, HostCores: int32(cores),
	}
	w.server = wire.NewServer(w.member.TLS, w.member.Lease)
	clusterpb.RegisterWorkerServiceServer(w.server, service{w: w})
	clusterpb.RegisterStepServiceServer(w.server, newStepService(w.member, c))
	go func() { _ = w.server.Serve(listener) }() // It returns when Close stops it.
	w.member.Run(w.serve)
	return w, nil
}

// Addr returns the address that the worker advertises.
func (w *Worker) Addr() string { return w.record.GetAddress() }

// Ready returns nil if the worker takes jobs, and otherwise why not.
func (w *Worker) Ready(ctx context.Context) error {
	w.mu.Lock()
	draining, outage := w.draining, w.storeOutage
	w.mu.Unlock()
	if draining {
		return errors.New("it is draining")
	} else if outage != "" {
		return errors.New(outage)
	}
	return w.member.Ready(ctx)
}

// Done is closed if the worker has given up, as it does on a store that is not
// its cluster's. Close then returns the reason.
func (w *Worker) Done() <-chan struct{} { return w.member.Done() }

// Drain takes no more jobs, and waits until the coordinator has checkpointed
// the running ones and moved them elsewhere, or ctx ends.
func (w *Worker) Drain(ctx context.Context) error {
	w.update(func() { w.draining = true })
	return w.await(ctx, func() bool { return w.active == 0 })
}

// Close stops at once. Running jobs go on elsewhere from their last checkpoints.
func (w *Worker) Close() error {
	w.closing.Do(func() {
		w.server.Stop()
		w.closeErr = w.member.Leave()
		w.member.Close()
	})
	return w.closeErr
}

// serve is the worker's life under one lease.
func (w *Worker) serve(session *cluster.Session) error {
	ctx := session.Context()
	if err := w.checkStore(ctx); err != nil {
		return err
	}
	w.update(func() { w.session = session })
	defer w.update(func() { w.session = nil })
	record := proto.CloneOf(w.record)
	record.Id = session.ID
	if err := session.RegisterWorker(record); err != nil {
		return err
	}
	w.member.Joined()
	w.member.Log.Info("worker joined", "worker", record.GetId(), "address", record.GetAddress(),
		"threads", record.GetThreads(), "memory", record.GetMemoryBytes(), "kernel", record.GetKernel())

	var watching sync.WaitGroup
	defer watching.Wait()
	watching.Go(func() { w.watchStore(ctx) })
	refresh := func() (changed bool) {
		changed = record.GetDraining() != w.draining || record.GetStoreOutage() != w.storeOutage
		record.Draining, record.StoreOutage = w.draining, w.storeOutage
		return changed
	}
	for ctx.Err() == nil && w.await(ctx, refresh) == nil {
		for session.RegisterWorker(record) != nil && cluster.Pause(ctx, cluster.RetryPause) {
		}
	}
	return nil
}

func (w *Worker) update(change func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	change()
	close(w.changed)
	w.changed = make(chan struct{})
}

// await returns once holds, which runs under the lock, is true.
func (w *Worker) await(ctx context.Context, holds func() bool) error {
	for {
		w.mu.Lock()
		done, changed := holds(), w.changed
		w.mu.Unlock()
		if done {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}
