package worker

import (
	"cmp"
	"log/slog"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/machine"
)

// defaultSlots lets small jobs pass a long one, while each keeps a useful share of the cores.
const defaultSlots = 4

// Config sets up a worker. Etcd and Store are required.
type Config struct {
	// Etcd lists etcd's client URLs.
	Etcd []string
	// EtcdPrefix comes before all the cluster's keys, so that several can share one etcd.
	EtcdPrefix string
	// EtcdUser and EtcdPasswordFile are for an etcd with authentication.
	EtcdUser, EtcdPasswordFile string
	// Store is the coordinator's store: a directory, or a file:// or s3:// URL.
	Store string
	// Listen is for the coordinator and other workers. Empty means a free loopback port.
	Listen string
	// Advertise is the host, or host and port, at which they reach it. Empty means Listen's.
	Advertise string
	// Threads is what one job may use. Zero means every core that the cgroup allows.
	Threads int
	// Memory is the bytes offered to jobs. Zero means 80% of the machine's or the cgroup's.
	Memory int64
	// Slots is how many jobs it runs at once. Zero means 4.
	Slots int
	// Lease is how long it may be silent before its jobs go on without it. Zero means 5 s.
	Lease time.Duration
	// ClusterTLSDir holds tls.crt, tls.key and ca.crt for mutual TLS with etcd and the other members.
	ClusterTLSDir string
	// Insecure allows listening beyond loopback without ClusterTLSDir.
	Insecure bool
	// TempDir holds what a task's step cannot keep in memory. Empty means the system's.
	TempDir string
	// Scratch skips fsync, for a store that need not survive a power cut.
	Scratch bool
	// Logger and Metrics may be nil.
	Logger  *slog.Logger
	Metrics prometheus.Registerer
}

func (c Config) withDefaults() (Config, error) {
	if c.Threads < 0 || c.Memory < 0 || c.Slots < 0 {
		return c, fault.Inputf("", "--threads, --memory and --slots cannot be negative")
	}
	c.Listen = cmp.Or(c.Listen, "127.0.0.1:0")
	c.Threads = cmp.Or(c.Threads, machine.Cores())
	c.Slots = cmp.Or(c.Slots, defaultSlots)
	c.Memory = cmp.Or(c.Memory, machine.JobMemory())
	return c, nil
}
