package coordinator

import (
	"cmp"
	"log/slog"
	"net"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/blockstep/blockstep/internal/fault"
)

// DefaultListen is the API's usual address.
const DefaultListen = "127.0.0.1:7450"

// Config sets up a coordinator. Etcd and Store are required.
type Config struct {
	// Etcd lists etcd's client URLs.
	Etcd []string
	// Store holds data sets, checkpoints and results: a directory, or a file:// or s3:// URL.
	Store string
	// EtcdPrefix comes before all the cluster's keys, so that several can share one etcd.
	EtcdPrefix string
	// EtcdUser and EtcdPasswordFile are for an etcd with authentication.
	EtcdUser, EtcdPasswordFile string
	// Listen is the API's address. Empty means DefaultListen.
	Listen string
	// PeerListen takes the calls that standbys forward. Empty means a free port on Listen's host.
	PeerListen string
	// Advertise is the host at which other coordinators reach it. Empty means PeerListen's.
	Advertise string
	// Lease is how long it may be silent before a standby takes over. Zero means 5 s.
	Lease time.Duration

	// TLSDir holds the API's tls.crt and tls.key.
	TLSDir string
	// Token is an admin's bearer token. With neither it nor UsersFile, every caller is an admin.
	Token string
	// UsersFile lists names, roles and the hashes of their tokens, as `blockstep users` writes them. It is read
	// again when it changes.
	UsersFile string
	// ClusterTLSDir holds tls.crt, tls.key and ca.crt for mutual TLS with etcd and the other members.
	ClusterTLSDir string
	// Insecure allows listening beyond loopback without both directories and some token.
	Insecure bool
	// AllowURLs lists the prefixes below which the server reads input URLs. Empty means none.
	AllowURLs []string
	// AllowOutputURLs lists those below which the workers write predictions. Empty means none.
	AllowOutputURLs []string

	// MaxUploadBytes bounds one upload or import. Zero means 64 GiB.
	MaxUploadBytes int64
	// MaxQueuedJobs bounds the jobs that have not ended. Zero means 1,000.
	MaxQueuedJobs int
	// MaxJobsPerUser bounds a user's jobs that have not ended, and MaxStoragePerUser the bytes that they
	// keep. Zero means no limit, which is what admins have.
	MaxJobsPerUser    int
	MaxStoragePerUser int64
	// MaxStreams bounds the uploads, watches and reads that are open at once. Zero means 1,000.
	MaxStreams int
	// ModelCacheBytes bounds the fits that are kept in memory for JobService.Predict. Zero means 256 MiB.
	ModelCacheBytes int64
	// Retention is how long a job and its result are kept after it has ended. Zero means for ever.
	Retention time.Duration
	// RoundTime is the time between barriers on up to four workers; on more it is longer in
	// proportion. Zero means 100 ms, or up to 500 where etcd is slow. It never changes a result.
	RoundTime time.Duration
	// TempDir holds uploads while they are cut into blocks. Empty means the system's.
	TempDir string
	// Scratch skips fsync, for a store that need not survive a power cut.
	Scratch bool
	// Logger and Metrics may be nil.
	Logger  *slog.Logger
	Metrics prometheus.Registerer
}

func (c Config) withDefaults() (Config, error) {
	if min(c.MaxUploadBytes, c.MaxStoragePerUser) < 0 || min(c.MaxQueuedJobs, c.MaxJobsPerUser, c.MaxStreams) < 0 ||
		min(c.Retention, c.RoundTime) < 0 {
		return c, fault.Inputf("", "a coordinator's limits and times cannot be negative")
	} else if c.UsersFile == "" && (c.MaxJobsPerUser > 0 || c.MaxStoragePerUser > 0) {
		return c, fault.Inputf("",
			"a quota for each user needs users: give --users-file, or limit all with --max-queued-jobs")
	}
	c.Listen = cmp.Or(c.Listen, DefaultListen)
	host, _, err := net.SplitHostPort(c.Listen)
	if err != nil {
		return c, fault.Inputf("", "cannot listen on %q: write it as HOST:PORT", c.Listen)
	}
	if _, _, err := net.SplitHostPort(c.Advertise); err == nil {
		return c, fault.Inputf("", "a coordinator's --advertise is a host without a port")
	}
	c.PeerListen = cmp.Or(c.PeerListen, net.JoinHostPort(host, "0"))
	c.MaxUploadBytes = cmp.Or(c.MaxUploadBytes, 64<<30)
	c.MaxQueuedJobs = cmp.Or(c.MaxQueuedJobs, 1000)
	c.ModelCacheBytes = cmp.Or(max(0, c.ModelCacheBytes), 256<<20)
	c.MaxStreams = cmp.Or(c.MaxStreams, 1000)
	return c, nil
}
