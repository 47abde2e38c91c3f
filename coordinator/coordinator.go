// Package coordinator serves the API, partitions data, queues jobs, assigns
// blocks and drives rounds. Of the coordinators of a cluster one leads; the
// others forward calls to it, and one of them takes over when it goes.
package coordinator

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"

	"google.golang.org/grpc"
	"google.golang.org/grpc/health"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/protobuf/proto"

	"github.com/blockstep/blockstep/internal/control/cluster"
	"github.com/blockstep/blockstep/internal/control/clusterpb"
	"github.com/blockstep/blockstep/internal/control/member"
	"github.com/blockstep/blockstep/internal/control/security"
	"github.com/blockstep/blockstep/internal/control/users"
	"github.com/blockstep/blockstep/internal/control/wire"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/storage/source"
)

// A Coordinator is one member of a cluster. It joins in the background, and
// joins again whenever it has lost its lease.
type Coordinator struct {
	config     Config
	member     *member.Member
	users      *users.Directory
	urls       *source.Allowlist
	outputURLs *source.Outputs
	metrics    *metrics
	health     *health.Server
	api, peers *grpc.Server
	addr       string
	record     *clusterpb.CoordinatorRecord // without an id
	streams    chan struct{}                // holds a token for each open stream
	calls      atomic.Int64                 // in flight, apart from watches
	leaving    atomic.Bool

	stopFollowing context.CancelFunc // the users file

	closing  sync.Once
	closeErr error

	mu      sync.Mutex
	leader  *leader   // set while this one leads
	remote  *upstream // set while another does
	changed chan struct{}
}

// Start listens and returns at once; etcd may start later. ctx bounds the start alone.
func Start(ctx context.Context, config Config) (_ *Coordinator, err error) {
	config, err = config.withDefaults()
	if err != nil {
		return nil, err
	}
	c := &Coordinator{
		config: config, health: health.NewServer(), changed: make(chan struct{}),
		streams: make(chan struct{}, config.MaxStreams), metrics: newMetrics(config.Metrics),
	}
	c.users, err = users.Open(config.UsersFile, config.Token)
	if err != nil {
		return nil, err
	}
	c.urls, err = source.Allow(config.AllowURLs)
	if err != nil {
		return nil, err
	}
	c.outputURLs, err = source.AllowOutputs(config.AllowOutputURLs)
	if err != nil {
		return nil, err
	}
	apiTLS, err := security.ServerTLS(config.TLSDir)
	if err != nil {
		return nil, fault.Inputf("", "--tls-dir: %v", err)
	}
	api, peers, err := c.listen()
	if err != nil {
		return nil, err
	}
	c.member, err = member.Open(ctx, member.Config{
		Etcd: cluster.Access{
			Endpoints: config.Etcd, Prefix: config.EtcdPrefix, User: config.EtcdUser, PasswordFile: config.EtcdPasswordFile,
		},
		Store: config.Store, TLSDir: config.ClusterTLSDir,
		Lease: config.Lease, Scratch: config.Scratch, Logger: config.Logger,
	})
	if err != nil {
		_, _ = api.Close(), peers.Close()
		return nil, err
	}
	var following context.Context
	following, c.stopFollowing = context.WithCancel(context.Background())
	go c.users.Follow(following, c.member.Log)
	c.api, c.peers = c.newAPIServer(apiTLS), c.newPeerServer()
	c.setServing(healthpb.HealthCheckResponse_NOT_SERVING)
	// Both return when Close stops them.
	go func() { _ = c.api.Serve(api) }()
	go func() { _ = c.peers.Serve(peers) }()
	c.member.Run(c.serve)
	return c, nil
}

func (c *Coordinator) listen() (api, peers net.Listener, err error) {
	config := c.config
	secured := config.TLSDir != "" && (config.Token != "" || config.UsersFile != "")
	api, err = security.Listen(config.Listen, config.Insecure || secured, security.APINeeds)
	if err != nil {
		return nil, nil, err
	}
	peers, err = security.Listen(config.PeerListen, config.Insecure || config.ClusterTLSDir != "", "--cluster-tls-dir")
	if err != nil {
		_ = api.Close()
		return nil, nil, err
	}
	c.addr = api.Addr().String()
	c.record = &clusterpb.CoordinatorRecord{FormatVersion: cluster.FormatVersion, ChecksUsers: config.UsersFile != ""}
	c.record.Address, err = wire.Advertised(api, config.Advertise)
	if err == nil {
		c.record.PeerAddress, err = wire.Advertised(peers, config.Advertise)
	}
	if err != nil {
		_, _ = api.Close(), peers.Close()
		return nil, nil, err
	}
	return api, peers, nil
}

// Addr returns the address on which the API listens.
func (c *Coordinator) Addr() string { return c.addr }

// Ready returns nil if the coordinator can answer calls, and otherwise why not.
func (c *Coordinator) Ready(ctx context.Context) error {
	if c.leaving.Load() {
		return errors.New("it is shutting down")
	}
	return c.member.Ready(ctx)
}

// Done is closed if the coordinator has given up, as it does on a store that is
// not its cluster's. Close then returns the reason.
func (c *Coordinator) Done() <-chan struct{} { return c.member.Done() }

// Drain checkpoints the running jobs and starts no more, so that the next
// leader loses no iteration. It waits for that until ctx ends.
func (c *Coordinator) Drain(ctx context.Context) error {
	c.mu.Lock()
	l := c.leader
	c.mu.Unlock()
	if l == nil {
		return nil
	}
	return l.drain(ctx)
}

// Close stops at once. The next leader resumes the jobs from their last checkpoints.
func (c *Coordinator) Close() error {
	c.closing.Do(func() {
		c.closeErr = c.member.Leave()
		c.api.Stop()
		c.peers.Stop()
		c.stopFollowing()
		c.member.Close()
	})
	return c.closeErr
}

// serve is the coordinator's life under one lease: a standby until the leadership is free.
func (c *Coordinator) serve(session *cluster.Session) error {
	ctx, stop := context.WithCancel(session.Context())
	var watching sync.WaitGroup
	defer watching.Wait()
	defer stop()
	root, err := c.findRoot(ctx)
	if err != nil {
		return err
	}
	record := proto.CloneOf(c.record)
	record.Id = session.ID
	if err := session.RegisterCoordinator(record); err != nil {
		return err
	}
	c.member.Joined()
	c.member.Log.Info("coordinator joined", "coordinator", session.ID, "address", c.addr)
	c.setServing(healthpb.HealthCheckResponse_SERVING)
	defer c.setServing(healthpb.HealthCheckResponse_NOT_SERVING)
	defer c.direct(nil, nil)

	updates := make(chan cluster.Members, 1) // holds the latest alone
	watching.Go(func() {
		c.member.Etcd.WatchMembers(ctx, func(members cluster.Members) {
			select {
			case <-updates:
			default:
			}
			updates <- members
		})
	})
	for {
		var members cluster.Members
		select {
		case <-ctx.Done():
			return nil
		case members = <-updates:
		}
		if members.Leader != nil && members.Leader.GetId() != session.ID {
			c.direct(nil, members.Leader)
			continue
		}
		c.direct(nil, nil)
		if term, err := session.Campaign(record); err != nil {
			return err
		} else if term != nil {
			l, err := takeOver(ctx, c, term, root, members)
			if err == nil {
				c.lead(l, updates)
			}
			return err
		}
	}
}

func (c *Coordinator) lead(l *leader, updates <-chan cluster.Members) {
	defer l.wait()
	c.member.Log.Info("leading")
	c.direct(l, nil)
	for {
		select {
		case <-l.ctx.Done():
			c.direct(nil, nil)
			return
		case members := <-updates:
			l.reschedule(func() { l.members = members })
		}
	}
}

// findRoot returns the cluster's prefix in the store, which the first coordinator makes.
func (c *Coordinator) findRoot(ctx context.Context) (string, error) {
	etcd, store := c.member.Etcd, c.member.Store
	root, err := etcd.Root(ctx)
	if err != nil {
		return "", err
	}
	if root == "" {
		proposed := "cluster-" + cluster.RandomID()
		if err := store.MakeRoot(ctx, proposed); err != nil {
			return "", fmt.Errorf("set up the store: %w", err)
		}
		root, err = etcd.ProposeRoot(ctx, proposed)
		if err != nil {
			return "", err
		}
		if root != proposed {
			_ = store.Remove(ctx, proposed) // A leftover marker does no harm.
		}
	}
	return root, store.CheckRoot(ctx, root)
}

func (c *Coordinator) setServing(state healthpb.HealthCheckResponse_ServingStatus) {
	c.health.SetServingStatus("", state)
	for _, service := range services {
		c.health.SetServingStatus(service.ServiceName, state)
	}
}
