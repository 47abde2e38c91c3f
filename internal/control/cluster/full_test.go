package cluster

import (
	"context"
	"errors"
	"strings"
	"testing"

	etcdpb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/types/known/timestamppb"
)

func lowerQuota(t *testing.T) {
	usual := usualQuota
	usualQuota = 4 << 20
	t.Cleanup(func() { usualQuota = usual })
}

// fill stores jobs until etcd refuses one, and returns those that it took.
func fill(t *testing.T, term *Term) (ids []string) {
	for {
		record := jobAt(RandomID(), 0)
		record.Job.Name, record.Job.EndTime = strings.Repeat("x", 64<<10), timestamppb.Now()
		err := term.PutJob(t.Context(), record)
		if errors.Is(err, ErrFull) {
			return ids
		}
		check(err)
		ids = append(ids, record.GetJob().GetId())
	}
}

func TestAFullEmbeddedEtcdStartsAndRecovers(t *testing.T) {
	lowerQuota(t)
	config, ctx := EtcdConfig{Dir: t.TempDir(), Scratch: true}, t.Context()
	open := func() (_ *Term, stop func()) {
		etcd := must(StartEtcd(ctx, config))
		check(etcd.ForgetMembers(ctx))
		c := must(Connect(Access{Endpoints: []string{etcd.Endpoint}}))
		session := must(c.NewSession(ctx, DefaultLease))
		return campaign(session), func() { session.Close(); c.Close(); etcd.Close() }
	}
	term, stop := open()
	ids := fill(t, term)
	stop()

	term, stop = open()
	defer stop()
	if stored := must(term.Jobs(ctx)); len(stored) != len(ids) {
		t.Errorf("%d jobs were acknowledged, and %d are stored", len(ids), len(stored))
	}
	for _, id := range append(ids, fill(t, term)...) {
		check(term.DeleteJob(ctx, id))
	}
	for errors.Is(term.PutJob(ctx, jobAt("next", 0)), ErrFull) && Pause(ctx, RetryPause) {
	}
	if stored := must(term.Jobs(ctx)); len(stored) != 1 {
		t.Errorf("after making room there are %d jobs", len(stored))
	}
}

// A lateRefuser answers one transaction as etcd does the one that crosses its quota.
type lateRefuser struct {
	etcdpb.KVClient
	refused bool
}

func (l *lateRefuser) Txn(
	ctx context.Context, r *etcdpb.TxnRequest, options ...grpc.CallOption,
) (*etcdpb.TxnResponse, error) {
	answer, err := l.KVClient.Txn(ctx, r, options...)
	if err == nil && !l.refused {
		l.refused = true
		return nil, rpctypes.ErrGRPCNoSpace
	}
	return answer, err
}

func TestAWriteThatWasAppliedDespiteNoSpaceCounts(t *testing.T) {
	_, c := start(t)
	term := campaign(join(t, c))
	c.etcd.KV = clientv3.NewKVFromKVClient(&lateRefuser{KVClient: clientv3.RetryKVClient(c.etcd)}, c.etcd)
	for epoch := range int32(2) {
		if err := term.PutJob(t.Context(), jobAt("j", epoch)); err != nil {
			t.Errorf("write %d gives %v", epoch, err)
		}
		if jobs := must(term.Jobs(t.Context())); len(jobs) != 1 || jobs[0].GetJob().GetEpoch() != epoch {
			t.Errorf("after write %d etcd holds %v", epoch, jobs)
		}
	}
}
