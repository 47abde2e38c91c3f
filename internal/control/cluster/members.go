package cluster

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/blockstep/blockstep/internal/control/clusterpb"
)

// rereadEvery bounds how stale the members can be when a watch has gone silent
// with its etcd member, which no error would show.
const rereadEvery = time.Second

// Members is who holds a lease at one revision. It is never changed.
type Members struct {
	// Leader is nil during an election.
	Leader       *clusterpb.CoordinatorRecord
	Coordinators []*clusterpb.CoordinatorRecord
	Workers      []*clusterpb.WorkerRecord
}

// WatchMembers calls changed with the members now and after each change, until
// ctx ends. It rides out restarts, lost members and compaction by reading them again.
func (c *Client) WatchMembers(ctx context.Context, changed func(Members)) {
	var shown map[string]string
	show := func(values map[string]string) {
		if shown == nil || !maps.Equal(shown, values) {
			shown = maps.Clone(values)
			changed(decodeMembers(values))
		}
	}
	for c.followMembers(ctx, show); Pause(ctx, RetryPause); {
		c.followMembers(ctx, show)
	}
}

// followMembers returns when its watch fails, or is found to have missed a change.
func (c *Client) followMembers(ctx context.Context, show func(map[string]string)) {
	watchCtx, stop := context.WithCancel(clientv3.WithRequireLeader(ctx))
	defer stop()
	// Watch blocks until etcd answers. It comes before the reading, since etcd
	// serves a watch that starts at a past revision up to 100 ms late.
	slow := time.AfterFunc(tryFor, stop)
	updates := c.etcd.Watch(watchCtx, membersPrefix, clientv3.WithPrefix())
	slow.Stop()
	values, revision, err := c.readMembers(ctx)
	if err != nil {
		return
	}
	show(values)
	reread := time.NewTicker(rereadEvery)
	defer reread.Stop()
	for {
		select {
		case update, open := <-updates:
			if !open || update.Err() != nil {
				return
			}
			for _, event := range update.Events {
				if event.Kv.ModRevision <= revision {
					continue // The reading had it.
				}
				delete(values, string(event.Kv.Key))
				if event.Type == clientv3.EventTypePut {
					values[string(event.Kv.Key)] = string(event.Kv.Value)
				}
			}
			show(values)
		case <-reread.C:
			if now, _, err := c.readMembers(ctx); err == nil && !maps.Equal(now, values) {
				show(now)
				return
			}
		}
	}
}

func (c *Client) readMembers(ctx context.Context) (values map[string]string, revision int64, err error) {
	answer, err := c.txn(ctx, nil, clientv3.OpGet(membersPrefix, clientv3.WithPrefix()))
	if err != nil {
		return nil, 0, err
	}
	values = map[string]string{}
	for _, kv := range answer.Responses[0].GetResponseRange().Kvs {
		values[string(kv.Key)] = string(kv.Value)
	}
	return values, answer.Header.Revision, nil
}

// decodeMembers leaves out members of a later format, whom this version cannot work with.
func decodeMembers(values map[string]string) Members {
	var m Members
	for _, key := range slices.Sorted(maps.Keys(values)) {
		value := []byte(values[key])
		worker, coordinator := &clusterpb.WorkerRecord{}, &clusterpb.CoordinatorRecord{}
		switch {
		case strings.HasPrefix(key, workersPrefix) && decode(key, value, worker) == nil:
			m.Workers = append(m.Workers, worker)
		case strings.HasPrefix(key, coordinatorsPrefix) && decode(key, value, coordinator) == nil:
			m.Coordinators = append(m.Coordinators, coordinator)
		case key == leaderKey && decode(key, value, coordinator) == nil:
			m.Leader = coordinator
		}
	}
	return m
}
