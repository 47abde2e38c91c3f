// Package member is what coordinators and workers have in common: each reaches
// etcd and the store, keeps joining the cluster for as long as it runs, and
// answers probes.
package member

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/blockstep/blockstep/client"
	"github.com/blockstep/blockstep/internal/control/cluster"
	"github.com/blockstep/blockstep/internal/control/security"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/storage/store"
)

// complainEvery keeps a long outage from flooding the log.
const complainEvery = 10 * time.Second

// Config is the common part of a coordinator's and a worker's.
type Config struct {
	// Etcd gets its TLS from TLSDir.
	Etcd    cluster.Access
	Store   string
	TLSDir  string
	Lease   time.Duration
	Scratch bool
	Logger  *slog.Logger
}

// A Member holds one process's connections.
type Member struct {
	Etcd  *cluster.Client
	Store *store.Store
	// TLS is for both ends of every link inside the cluster; nil means plain text.
	TLS   *tls.Config
	Lease time.Duration
	Log   *slog.Logger

	stop context.CancelFunc
	done chan struct{}

	mu      sync.Mutex
	trouble error // nil while it has joined
	fatal   error
}

// Open waits for nothing, so that members may start in any order.
func Open(ctx context.Context, c Config) (*Member, error) {
	m := &Member{
		Lease: cmp.Or(c.Lease, cluster.DefaultLease), Log: cmp.Or(c.Logger, slog.New(slog.DiscardHandler)),
		trouble: errors.New("it has not joined the cluster yet"), done: make(chan struct{}),
	}
	if m.Lease < time.Second {
		return nil, fault.Inputf("", "a lease of %v is too short: use --lease 2s or more", m.Lease)
	}
	if c.Store == "" {
		return nil, fault.Inputf("", "no store: give --store file:///path or --store s3://bucket")
	}
	var err error
	m.TLS, err = security.MutualTLS(c.TLSDir)
	if err != nil {
		return nil, fault.Inputf("", "--cluster-tls-dir: %v", err)
	}
	c.Etcd.TLS = m.TLS
	m.Etcd, err = cluster.Connect(c.Etcd)
	if err != nil {
		return nil, fault.Inputf("", "%v", err)
	}
	m.Store, err = store.Open(ctx, c.Store)
	if err != nil {
		m.Etcd.Close()
		return nil, err
	}
	m.Store.Scratch = c.Scratch
	return m, nil
}

// Run keeps calling serve with a new session, in the background, until Leave or
// an error that no retry cures. serve calls Joined once it is of use, and
// returns when its session ends.
func (m *Member) Run(serve func(*cluster.Session) error) {
	var ctx context.Context
	ctx, m.stop = context.WithCancel(context.Background())
	go func() {
		defer close(m.done)
		var complained time.Time
		for everJoined := false; ; {
			err := m.session(ctx, serve)
			m.mu.Lock()
			wasJoined := m.trouble == nil
			everJoined = everJoined || wasJoined
			// A password that has worked may be in the middle of being replaced.
			fatal := errors.Is(err, store.ErrForeign) || errors.Is(err, cluster.ErrFormat) ||
				errors.Is(err, cluster.ErrDenied) && !everJoined
			m.trouble = cmp.Or(err, errors.New("it has left the cluster"))
			if fatal {
				m.fatal = err
			}
			m.mu.Unlock()
			if fatal || ctx.Err() != nil {
				return
			}
			if wasJoined || time.Since(complained) > complainEvery {
				m.Log.Warn("not in the cluster; trying again", "reason", err)
				complained = time.Now()
			}
			cluster.Pause(ctx, cluster.RetryPause)
		}
	}()
}

func (m *Member) session(ctx context.Context, serve func(*cluster.Session) error) error {
	session, err := m.Etcd.NewSession(ctx, m.Lease)
	if err != nil {
		return err
	}
	defer session.Close()
	return cmp.Or(serve(session), context.Cause(session.Context()))
}

// Joined marks the member as ready.
func (m *Member) Joined() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.trouble = nil
}

// Trouble returns why the member is not in the cluster, or nil if it is.
func (m *Member) Trouble() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.trouble
}

// Ready returns nil if the member has joined and etcd answers now.
func (m *Member) Ready(ctx context.Context) error {
	if err := m.Trouble(); err != nil {
		return err
	}
	return m.Etcd.Ping(ctx)
}

// Done is closed once the member has left for good.
func (m *Member) Done() <-chan struct{} { return m.done }

// Leave ends the session and returns the error, if any, that had already ended Run.
func (m *Member) Leave() error {
	m.stop()
	<-m.done
	return m.fatal
}

// Close releases the connections.
func (m *Member) Close() {
	m.Etcd.Close()
	_ = m.Store.Close()
}

// SelfClient connects a server to its own API, so that whatever else the process
// offers follows the API's rules. tlsDir and token may be empty.
func SelfClient(address, tlsDir, token string) (*client.Client, error) {
	if host, port, err := net.SplitHostPort(address); err == nil && net.ParseIP(host).IsUnspecified() {
		address = net.JoinHostPort("127.0.0.1", port)
	}
	var options []client.Option
	if token != "" {
		options = append(options, client.WithToken(token))
	}
	if tlsDir == "" {
		return client.New(address, append(options, client.WithPlaintextToken())...)
	}
	secure, err := security.SelfTLS(tlsDir)
	if err != nil {
		return nil, err
	}
	return client.New(address, append(options, client.WithTLS(secure))...)
}
