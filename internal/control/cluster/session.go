package cluster

import (
	"context"
	"errors"
	"math"
	"os"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/blockstep/blockstep/internal/control/clusterpb"
)

// DefaultLease is how long a silent member is waited for: long enough to ride
// out an etcd election, and short enough that a job soon goes on.
const DefaultLease = 5 * time.Second

// outageLeases is how many leases a member goes on without etcd before it takes itself for replaced.
const outageLeases = 3

// ErrLeaseLost is the cause with which a session's context ends by itself.
var ErrLeaseLost = errors.New("the lease in etcd ran out")

// A Session is one lease, and one identity in the cluster. A member that loses
// it starts again with a new one, so nothing of the old can pass for current.
type Session struct {
	// ID is the host's name with a random suffix.
	ID     string
	client *Client
	lease  clientv3.LeaseID
	ctx    context.Context
	end    context.CancelCauseFunc
	ended  chan struct{}
}

// NewSession takes a lease and keeps it alive until ctx ends or Close.
func (c *Client) NewSession(ctx context.Context, ttl time.Duration) (*Session, error) {
	granted, err := retry(ctx, func(ctx context.Context) (*clientv3.LeaseGrantResponse, error) {
		return c.etcd.Grant(ctx, int64(math.Ceil(ttl.Seconds())))
	})
	if err != nil {
		return nil, err
	}
	host, _ := os.Hostname()
	s := &Session{ID: host + "-" + RandomID()[:8], client: c, lease: granted.ID, ended: make(chan struct{})}
	s.ctx, s.end = context.WithCancelCause(ctx)
	go s.keepAlive(time.Duration(granted.TTL) * time.Second)
	return s, nil
}

// keepAlive renews by single calls, each of which may go to another member; a
// stream would stay with one that has gone silent. The session outlives a short
// outage, since every write is fenced and etcd renews all leases when it returns.
func (s *Session) keepAlive(ttl time.Duration) {
	defer close(s.ended)
	renewed := time.Now()
	for pause := ttl / 5; Pause(s.ctx, pause); {
		ctx, cancel := context.WithTimeout(s.ctx, ttl/3)
		_, err := s.client.etcd.KeepAliveOnce(ctx, s.lease)
		if needsLogin(err) {
			_ = s.client.Ping(ctx) // It renews the token for the next try.
		}
		cancel()
		switch {
		case err == nil:
			renewed, pause = time.Now(), ttl/5
		case errors.Is(err, rpctypes.ErrLeaseNotFound), time.Since(renewed) > outageLeases*ttl:
			s.end(ErrLeaseLost)
		default:
			pause = RetryPause
		}
	}
}

// Context ends when the session does.
func (s *Session) Context() context.Context { return s.ctx }

// Close gives up the lease, so that the others need not wait for it to run out.
func (s *Session) Close() {
	s.end(nil)
	<-s.ended
	ctx, cancel := context.WithTimeout(context.Background(), 500*time.Millisecond)
	defer cancel()
	_, _ = s.client.etcd.Revoke(ctx, s.lease) // Failing that, it runs out.
}

// RegisterWorker creates or replaces the session's worker record.
func (s *Session) RegisterWorker(r *clusterpb.WorkerRecord) error {
	return s.client.store(s.ctx, nil, workersPrefix+s.ID, r, s.lease)
}

// RegisterCoordinator creates or replaces the session's coordinator record.
func (s *Session) RegisterCoordinator(r *clusterpb.CoordinatorRecord) error {
	return s.client.store(s.ctx, nil, coordinatorsPrefix+s.ID, r, s.lease)
}

// Root returns the cluster's prefix in the store, or "" before any coordinator has run.
func (c *Client) Root(ctx context.Context) (string, error) {
	answer, err := c.txn(ctx, nil, clientv3.OpGet(clusterKey))
	if err != nil {
		return "", err
	}
	var r clusterpb.ClusterRecord
	for _, kv := range answer.Responses[0].GetResponseRange().Kvs {
		err = decode(clusterKey, kv.Value, &r)
	}
	return r.GetRoot(), err
}

// ProposeRoot sets the cluster's prefix in the store unless it has one, and returns the one in force.
func (c *Client) ProposeRoot(ctx context.Context, root string) (string, error) {
	proposal := &clusterpb.ClusterRecord{FormatVersion: FormatVersion, Root: root}
	if err := c.store(ctx, absent(clusterKey), clusterKey, proposal, clientv3.NoLease); err != nil {
		return "", err
	}
	return c.Root(ctx)
}

func absent(key string) []clientv3.Cmp {
	return []clientv3.Cmp{clientv3.Compare(clientv3.CreateRevision(key), "=", 0)}
}
