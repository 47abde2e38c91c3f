package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"time"

	etcdpb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/client/pkg/v3/fileutil"
	"go.etcd.io/etcd/client/pkg/v3/transport"
	"go.etcd.io/etcd/server/v3/embed"
	"go.etcd.io/etcd/server/v3/storage"
	"go.etcd.io/etcd/server/v3/storage/backend"
	"go.etcd.io/etcd/server/v3/storage/datadir"
	"go.etcd.io/raft/v3/raftpb"
	"google.golang.org/grpc"

	"github.com/blockstep/blockstep/internal/control/security"
)

const (
	// A lone member has nobody to hear from. These bound its start where campaign does not hasten it.
	tickMillis, electionMillis = 20, 100
	// keptRevisions is the history that survives compaction; a watcher further behind reads again.
	keptRevisions = 2000
	tidyEvery     = 500 * time.Millisecond
	startWithin   = time.Minute
	// headroom is the least share of its usual quota that etcd has free when it starts.
	headroom = 8
)

// usualQuota is etcd's default, in bytes. Tests lower it.
var usualQuota = storage.DefaultQuotaBytes

// etcd maps 10 GiB by default, and panics where ulimit -v forbids that. Its map grows if it must.
func init() { backend.InitialMmapSize = 128 << 20 }

// EtcdConfig sets up an embedded etcd.
type EtcdConfig struct {
	Dir string
	// Listen defaults to a free loopback port.
	Listen string
	// TLSDir holds the cluster's certificate; clients must then show one too.
	TLSDir string
	// Scratch skips fsync, for data that does not outlive the process.
	Scratch bool
}

// Etcd is a one-member etcd in this process, which compacts itself and lifts its own NOSPACE alarm.
type Etcd struct {
	// Endpoint is the URL for clients.
	Endpoint string
	server   *embed.Etcd
	api      chan *grpc.Server // holds it once it serves
	lock     *fileutil.LockedFile
	stop     context.CancelFunc
	tidied   chan struct{}
}

// StartEtcd returns once etcd serves.
func StartEtcd(ctx context.Context, c EtcdConfig) (*Etcd, error) {
	if err := os.MkdirAll(c.Dir, 0o700); err != nil {
		return nil, err
	}
	// etcd would wait for ever for a second user of its files to go.
	lock, err := fileutil.TryLockFile(filepath.Join(c.Dir, "lock"), os.O_CREATE|os.O_WRONLY, 0o600)
	if errors.Is(err, fileutil.ErrLocked) {
		return nil, fmt.Errorf("%s is in use by another blockstep: stop that one, or choose another --data-dir", c.Dir)
	} else if err != nil {
		return nil, err
	}
	config := c.embedded()
	api := make(chan *grpc.Server, 1)
	config.ServiceRegister = func(server *grpc.Server) { api <- server }
	isNew := !fileutil.Exist(config.Dir)
	server, err := startEmbedded(config)
	if err != nil {
		_ = lock.Close()
		return nil, fmt.Errorf("start etcd: %w", err)
	}
	e := &Etcd{server: server, api: api, lock: lock, tidied: make(chan struct{})}
	e.Endpoint = config.ListenClientUrls[0].Scheme + "://" + server.Clients[0].Addr().String()
	var background context.Context
	background, e.stop = context.WithCancel(context.Background())
	go func() {
		defer close(e.tidied)
		if isNew {
			e.campaign(background)
		}
		e.tidy(background)
	}()
	select {
	case <-server.Server.ReadyNotify():
		// Under the alarm no member could get a lease, so nobody could delete a job.
		err = e.clearNoSpace(ctx)
		if err == nil {
			return e, nil
		}
	case err = <-server.Err():
	case <-ctx.Done():
		err = context.Cause(ctx)
	case <-time.After(startWithin):
		err = errors.New("it did not become ready")
	}
	server.Server.Stop()
	e.Close()
	return nil, fmt.Errorf("start etcd: %w", err)
}

func (c EtcdConfig) embedded() *embed.Config {
	config := embed.NewConfig()
	config.Dir = filepath.Join(c.Dir, "data")
	config.ZapLoggerBuilder = embed.NewZapLoggerBuilder(lastWords())
	config.TickMs, config.ElectionMs = tickMillis, electionMillis
	config.UnsafeNoFsync = c.Scratch
	config.EnableGRPCGateway = false
	config.MaxWalFiles, config.MaxSnapFiles = 2, 2
	config.ListenPeerUrls = nil
	config.QuotaBackendBytes = usualQuota
	if file, err := os.Stat(datadir.ToBackendFileName(config.Dir)); err == nil {
		config.QuotaBackendBytes = max(usualQuota, file.Size()+usualQuota/headroom)
	}
	listen := url.URL{Scheme: "http", Host: cmp.Or(c.Listen, "127.0.0.1:0")}
	if c.TLSDir != "" {
		listen.Scheme = "https"
		config.ClientTLSInfo = transport.TLSInfo{
			CertFile: filepath.Join(c.TLSDir, security.CertFile), KeyFile: filepath.Join(c.TLSDir, security.KeyFile),
			TrustedCAFile: filepath.Join(c.TLSDir, security.CAFile), ClientCertAuth: true,
		}
	}
	config.ListenClientUrls, config.AdvertiseClientUrls = []url.URL{listen}, []url.URL{listen}
	return config
}

// campaign spares the member its election timeout, with the message by which a leader hands over.
// Raft ignores that until the member has applied its own membership. It is for a new member alone: one that
// restarts compacts its log before Raft knows it to be applied, and an election in between panics.
func (e *Etcd) campaign(ctx context.Context) {
	server := e.server.Server
	self := uint64(server.MemberID())
	for server.Lead() == 0 {
		err := server.Process(ctx, &raftpb.Message{Type: raftpb.MsgTimeoutNow.Enum(), From: &self, To: &self})
		if err != nil || !Pause(ctx, time.Millisecond) {
			return
		}
	}
}

// tidy compacts by revisions, where etcd's own compactors go by the clock and
// would let fast rounds fill the quota in between.
func (e *Etcd) tidy(ctx context.Context) {
	server := e.server.Server
	for compacted := int64(0); Pause(ctx, tidyEvery); {
		if upTo := server.KV().Rev() - keptRevisions; upTo >= compacted+keptRevisions {
			_, _ = server.Compact(ctx, &etcdpb.CompactionRequest{Revision: upTo}) // The next one covers for it.
			compacted = upTo
		}
		_ = e.clearNoSpace(ctx) // Likewise.
	}
}

// clearNoSpace lifts the NOSPACE alarm, if it is raised and the records that are left have room.
func (e *Etcd) clearNoSpace(ctx context.Context) error {
	server := e.server.Server
	for _, alarm := range server.Alarms() {
		if alarm.GetAlarm() != etcdpb.AlarmType_NOSPACE {
			continue
		}
		// It fails if there is no history to drop.
		_, _ = server.Compact(ctx, &etcdpb.CompactionRequest{Revision: server.KV().Rev(), Physical: true})
		server.Backend().ForceCommit()
		if server.Backend().SizeInUse()+usualQuota/headroom/2 > server.Cfg.QuotaBackendBytes {
			return nil
		}
		if err := server.Defragment(); err != nil {
			return fmt.Errorf("it is full, and cannot be defragmented: %w", err)
		}
		_, err := server.Alarm(ctx, &etcdpb.AlarmRequest{
			Action: etcdpb.AlarmRequest_DEACTIVATE, MemberID: alarm.GetMemberID(), Alarm: alarm.GetAlarm(),
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// ForgetMembers revokes every lease. After a restart they belong to the process
// that died, and waiting them out would only delay its jobs; a live outside worker joins again.
func (e *Etcd) ForgetMembers(ctx context.Context) error {
	leases, err := e.server.Server.LeaseLeases(ctx, &etcdpb.LeaseLeasesRequest{})
	if err != nil {
		return err
	}
	for _, lease := range leases.Leases {
		_, _ = e.server.Server.LeaseRevoke(ctx, &etcdpb.LeaseRevokeRequest{ID: lease.ID}) // Failing that, it runs out.
	}
	return nil
}

// Close stops etcd.
func (e *Etcd) Close() {
	e.stop()
	<-e.tidied
	// etcd would wait five seconds for the watches of outside members to end.
	select {
	case api := <-e.api:
		api.Stop()
	default:
	}
	e.server.Close()
	_ = e.lock.Close()
}
