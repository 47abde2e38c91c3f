// Package cluster is all that touches etcd: membership, election, barriers and
// the records of jobs and data sets.
//
// The keys, below PREFIX/blockstep/:
//
//	members/cluster            ClusterRecord
//	members/leader             CoordinatorRecord, under the leader's lease
//	members/coordinators/ID    CoordinatorRecord, under its lease
//	members/workers/ID         WorkerRecord, under its lease
//	datasets/ID, jobs/ID       DatasetRecord, JobRecord
//	tasks/ID                   TaskRecord
//	live/ID/epoch              the epoch of an unfinished job, which fences its writers
//	live/ID/round              RoundRecord
//	live/ID/barrier/RANK       the round that a worker has finished, under its lease
package cluster

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/namespace"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	"github.com/blockstep/blockstep/internal/control/wire"
)

const (
	// FormatVersion is that of the records in etcd.
	FormatVersion = 1
	// SharedDatasetVersion is that of a data set's record whose blocks another record may have brought.
	SharedDatasetVersion = 2
	// ownedVersion is that of a user's record, which a release without users would show to all.
	ownedVersion = 3
)

const (
	membersPrefix      = "/blockstep/members/"
	clusterKey         = membersPrefix + "cluster"
	leaderKey          = membersPrefix + "leader"
	coordinatorsPrefix = membersPrefix + "coordinators/"
	workersPrefix      = membersPrefix + "workers/"
	datasetsPrefix     = "/blockstep/datasets/"
	jobsPrefix         = "/blockstep/jobs/"
	livePrefix         = "/blockstep/live/"
)

const (
	// A call to a member that has died silently is given up after tryFor and
	// sent again; three tries outlast an election among the others.
	tryFor = 2 * time.Second
	tries  = 3
	// RetryPause keeps a loop that waits for etcd from spinning.
	RetryPause = 100 * time.Millisecond
)

var (
	// ErrUnavailable means that a write may or may not have happened.
	ErrUnavailable = errors.New("etcd is unavailable")
	// ErrFull lasts until an operator makes room.
	ErrFull = errors.New("etcd has used up its storage quota: delete old jobs, and unless it is `serve`'s own, " +
		"run `blockstep etcd reclaim` (compact, defragment, alarm disarm); jobs go on by themselves after that")
	// ErrFenced means that the writer's lease, leadership or epoch is over.
	ErrFenced = errors.New("a newer epoch or leader has taken over")
	// ErrFormat means that a record is damaged, or from a later release.
	ErrFormat = errors.New("cannot be read by this version of blockstep")
)

// VersionFor returns the format of a new record.
func VersionFor(owner string) uint32 {
	if owner == "" {
		return FormatVersion
	}
	return ownedVersion
}

// A Client is safe for concurrent use.
type Client struct{ etcd *clientv3.Client }

// Connect does not wait for etcd, which may start later.
func Connect(a Access) (*Client, error) {
	if err := a.check(); err != nil {
		return nil, err
	}
	etcd, err := clientv3.New(clientv3.Config{
		Endpoints: a.Endpoints, TLS: a.TLS, Logger: zap.NewNop(),
		DialKeepAliveTime: 10 * time.Second, DialKeepAliveTimeout: tryFor,
		DialOptions: append(a.dialOptions(), wire.QuickReconnect(), grpc.WithNoProxy()),
	})
	if err != nil {
		return nil, fmt.Errorf("connect to etcd: %w", err)
	}
	if prefix := strings.TrimRight(a.Prefix, "/"); prefix != "" {
		etcd.KV, etcd.Watcher = namespace.NewKV(etcd.KV, prefix), namespace.NewWatcher(etcd.Watcher, prefix)
	}
	return &Client{etcd}, nil
}

// Close ends the connection.
func (c *Client) Close() { _ = c.etcd.Close() }

// Ping reports whether etcd has a quorum that this client reaches.
func (c *Client) Ping(ctx context.Context) error {
	_, err := c.txn(ctx, nil, clientv3.OpGet(clusterKey))
	return err
}

func (c *Client) txn(ctx context.Context, when []clientv3.Cmp, ops ...clientv3.Op) (*clientv3.TxnResponse, error) {
	return retry(ctx, func(ctx context.Context) (*clientv3.TxnResponse, error) {
		return c.etcd.Txn(ctx).If(when...).Then(ops...).Commit()
	})
}

// retry makes a call that is safe to repeat, and names its failure.
func retry[T any](ctx context.Context, call func(context.Context) (T, error)) (T, error) {
	for try := 1; ; try++ {
		tryCtx, cancel := context.WithTimeout(clientv3.WithRequireLeader(ctx), tryFor)
		answer, err := call(tryCtx)
		cancel()
		switch {
		case err == nil:
			return answer, nil
		case ctx.Err() != nil:
			return answer, context.Cause(ctx)
		case errors.Is(err, rpctypes.ErrNoSpace):
			return answer, ErrFull
		case errors.Is(err, rpctypes.ErrLeaseNotFound):
			return answer, ErrFenced
		case isDenial(err):
			return answer, fmt.Errorf("%w: %s: %w", ErrUnavailable, err.Error(), ErrDenied)
		case try == tries:
			return answer, fmt.Errorf("%w: %s", ErrUnavailable, err.Error())
		}
		Pause(ctx, time.Duration(try*try)*RetryPause)
	}
}

// Pause waits for a time, and reports whether ctx is still alive.
func Pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err() == nil
}

// RandomID returns 16 hexadecimal digits.
func RandomID() string {
	var id [8]byte
	_, _ = rand.Read(id[:]) // It cannot fail.
	return hex.EncodeToString(id[:])
}

type record interface {
	proto.Message
	GetFormatVersion() uint32
}

// put returns the operation that stores a record.
func put(key string, r record, options ...clientv3.OpOption) (clientv3.Op, error) {
	data, err := proto.MarshalOptions{Deterministic: true}.Marshal(r)
	return clientv3.OpPut(key, string(data), options...), err
}

// store writes a record if the conditions hold.
func (c *Client) store(ctx context.Context, when []clientv3.Cmp, key string, r record, lease clientv3.LeaseID) error {
	op, err := put(key, r, clientv3.WithLease(lease))
	if err == nil {
		_, err = c.txn(ctx, when, op)
	}
	return err
}

func decode(key string, value []byte, r record) error {
	if err := proto.Unmarshal(value, r); err != nil {
		return fmt.Errorf("the etcd record %s %w: %w", key, ErrFormat, err)
	}
	newest := uint32(ownedVersion)
	if strings.HasPrefix(key, membersPrefix) {
		newest = FormatVersion
	}
	if v := r.GetFormatVersion(); v == 0 || v > newest {
		return fmt.Errorf("the etcd record %s %w: it has format %d; upgrade blockstep", key, ErrFormat, v)
	}
	return nil
}
