// Package local starts a whole cluster in one process: etcd, a coordinator and
// workers, which talk over loopback exactly as they do across machines.
package local

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"syscall"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/blockstep/blockstep/client"
	"github.com/blockstep/blockstep/coordinator"
	"github.com/blockstep/blockstep/internal/control/cluster"
	"github.com/blockstep/blockstep/internal/control/member"
	"github.com/blockstep/blockstep/internal/control/security"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/machine"
	"github.com/blockstep/blockstep/worker"
)

const (
	// NoWorkers as Config.Workers starts none: jobs wait for outside workers.
	NoWorkers = -1
	// maxWorkers bounds the links, which grow with the square of the workers.
	maxWorkers = 64
	// ownLease serves a cluster that no outside worker joins: its members can
	// only die together, and a busy machine should not evict them.
	ownLease = time.Minute
	// ownKeysLast outlasts any process, with which the keys go.
	ownKeysLast = 100 * 365 * 24 * time.Hour
)

// Config sets up an embedded cluster. The zero value is one worker on all
// cores, with its data in a temporary directory.
type Config struct {
	// Workers is how many to start. Zero means one.
	Workers int
	// Threads is each worker's. Zero shares the cores among them.
	Threads int
	// Memory is the bytes that they offer together. Zero means 80% of the machine's or the cgroup's.
	Memory int64
	// DataDir keeps jobs, data sets and results across restarts; its store is
	// DataDir/store. Empty means a temporary directory, which Close removes.
	DataDir string
	// EtcdListen is where outside workers reach etcd. Empty means a free loopback port.
	EtcdListen string
	// Coordinator holds the API's settings. Start sets its Etcd, Store and
	// Scratch, and an empty Listen means a free loopback port. The workers take
	// their lease, cluster TLS, logger and metrics from it.
	Coordinator coordinator.Config
}

// A Cluster is a client of the cluster that it runs.
type Cluster struct {
	*client.Client
	etcd        *cluster.Etcd
	coordinator *coordinator.Coordinator
	workers     []*worker.Worker
	temporary   string

	closing  sync.Once
	closeErr error
}

// Start returns once the cluster takes jobs. ctx bounds the start alone. An
// error that is due to config matches client.ErrInvalid.
func Start(ctx context.Context, config Config) (*Cluster, error) {
	if config.Workers < NoWorkers || config.Workers > maxWorkers {
		return nil, asClientError(fault.Inputf("options.workers",
			"one process runs from 1 to %d workers, not %d: correct --workers", maxWorkers, config.Workers))
	}
	config.Workers = max(0, cmp.Or(config.Workers, 1))
	c := &Cluster{}
	if err := c.start(ctx, config); err != nil {
		return nil, cmp.Or(c.Close(), asClientError(err))
	}
	return c, nil
}

func (c *Cluster) start(ctx context.Context, config Config) (err error) {
	api := config.Coordinator
	api.Listen = cmp.Or(api.Listen, "127.0.0.1:0")
	api.PeerListen = cmp.Or(api.PeerListen, "127.0.0.1:0")
	if api.UsersFile != "" {
		api.Token = cmp.Or(api.Token, rand.Text()) // for its own client
	}
	allowed := api.Insecure || api.ClusterTLSDir != ""
	if config.EtcdListen == "" {
		api.Lease = cmp.Or(api.Lease, ownLease)
	} else if err := security.CheckListen(config.EtcdListen, allowed, "--cluster-tls-dir"); err != nil {
		return err
	}
	dir := config.DataDir
	api.Scratch = dir == ""
	if api.Scratch {
		defer func() {
			if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) {
				err = fmt.Errorf("the temporary folder is full: make room in %s, or name another with TMPDIR (%w)",
					os.TempDir(), err)
			}
		}()
		dir, err = os.MkdirTemp("", "blockstep-")
		if err != nil {
			return err
		}
		c.temporary, api.TempDir = dir, cmp.Or(api.TempDir, dir)
		if api.Logger != nil { // A parent reads this, to remove the folder if the process is killed.
			api.Logger.Info("made a temporary folder", "folder", dir)
		}
	}
	// The machine's other users could go round the token by the members' ports, and have files read for them.
	if api.Scratch && api.Token != "" && config.EtcdListen == "" && api.ClusterTLSDir == "" {
		keys := filepath.Join(dir, "keys")
		if err := security.WriteDevelopment(keys, nil, ownKeysLast); err != nil {
			return err
		}
		api.ClusterTLSDir = filepath.Join(keys, security.ClusterDir)
	}
	c.etcd, err = cluster.StartEtcd(ctx, cluster.EtcdConfig{
		Dir: filepath.Join(dir, "etcd"), Listen: config.EtcdListen, TLSDir: api.ClusterTLSDir, Scratch: api.Scratch,
	})
	if err != nil {
		return err
	}
	if err := c.etcd.ForgetMembers(ctx); err != nil {
		return fmt.Errorf("start etcd: %w", err)
	}
	api.Etcd, api.Store = []string{c.etcd.Endpoint}, filepath.Join(dir, "store")
	c.coordinator, err = coordinator.Start(ctx, api)
	if err != nil {
		return err
	}
	c.Client, err = member.SelfClient(c.Addr(), api.TLSDir, api.Token)
	if err != nil {
		return err
	}
	if err := c.startWorkers(ctx, config, api); err != nil {
		return err
	}
	return c.awaitWorkers(ctx, config.Workers)
}

func (c *Cluster) startWorkers(ctx context.Context, config Config, api coordinator.Config) error {
	n := config.Workers
	for k := range n {
		settings := worker.Config{
			Etcd: api.Etcd, Store: api.Store, Lease: api.Lease, Scratch: api.Scratch, Logger: api.Logger, Insecure: api.Insecure,
			ClusterTLSDir: api.ClusterTLSDir, Listen: workerListen(config.EtcdListen), Advertise: api.Advertise,
			TempDir: api.TempDir, EtcdPrefix: api.EtcdPrefix,
			Threads: cmp.Or(config.Threads, max(1, machine.Cores()/n)),
			Memory:  cmp.Or(config.Memory, machine.JobMemory()) / int64(n),
		}
		if api.Metrics != nil {
			settings.Metrics = prometheus.WrapRegistererWith(prometheus.Labels{"worker": strconv.Itoa(k)}, api.Metrics)
		}
		w, err := worker.Start(ctx, settings)
		if err != nil {
			return err
		}
		c.workers = append(c.workers, w)
	}
	return nil
}

// workerListen puts the workers on etcd's interface, where outside workers can reach them too.
func workerListen(etcdListen string) string {
	host, _, err := net.SplitHostPort(etcdListen)
	if err != nil {
		return ""
	}
	return net.JoinHostPort(host, "0")
}

func (c *Cluster) awaitWorkers(ctx context.Context, n int) error {
	for {
		described, err := c.Cluster(ctx)
		if err != nil || len(described.GetWorkers()) >= n {
			return err
		}
		cluster.Pause(ctx, time.Millisecond)
	}
}

// Addr returns the address on which the API listens.
func (c *Cluster) Addr() string { return c.coordinator.Addr() }

// EtcdURL returns the endpoint for outside workers.
func (c *Cluster) EtcdURL() string { return c.etcd.Endpoint }

// Ready returns nil if the cluster can answer calls, and otherwise why not.
func (c *Cluster) Ready(ctx context.Context) error { return c.coordinator.Ready(ctx) }

// Done is closed if the cluster has given up. Close then returns the reason.
func (c *Cluster) Done() <-chan struct{} { return c.coordinator.Done() }

// Drain checkpoints the running jobs and starts no more, so that a restart on
// the same DataDir loses no iteration. It waits for that until ctx ends.
func (c *Cluster) Drain(ctx context.Context) error { return c.coordinator.Drain(ctx) }

// Shutdown takes no more calls, lets those in flight end, and drains. The caller still calls Close.
func (c *Cluster) Shutdown(ctx context.Context) error { return c.coordinator.Shutdown(ctx) }

// Close stops the cluster at once.
func (c *Cluster) Close() error {
	c.closing.Do(func() {
		var errs []error
		if c.Client != nil {
			errs = append(errs, c.Client.Close())
		}
		if c.coordinator != nil {
			errs = append(errs, c.coordinator.Close())
		}
		for _, w := range c.workers {
			errs = append(errs, w.Close())
		}
		if c.etcd != nil {
			c.etcd.Close()
		}
		if c.temporary != "" {
			errs = append(errs, os.RemoveAll(c.temporary))
		}
		c.closeErr = errors.Join(errs...)
	})
	return c.closeErr
}
