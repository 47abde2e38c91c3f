package cluster

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/blockstep/blockstep/internal/control/clusterpb"
)

// ErrBarrier means that a worker's arrival went with its lease before the round was committed.
var ErrBarrier = errors.New("a worker's lease ran out at the barrier")

// A Round names one barrier.
type Round struct {
	Job    string
	Epoch  int32
	Number int64
}

func epochKey(job string) string    { return livePrefix + job + "/epoch" }
func epochValue(epoch int32) string { return strconv.Itoa(int(epoch)) }

func (r Round) current() clientv3.Cmp {
	return clientv3.Compare(clientv3.Value(epochKey(r.Job)), "=", epochValue(r.Epoch))
}

func (r Round) barrier() string { return livePrefix + r.Job + "/barrier/" }

// arrival is the key of one worker, which each round writes again.
func (r Round) arrival(rank int) string { return fmt.Sprintf("%s%05d", r.barrier(), rank) }

func (r Round) token() string { return fmt.Sprintf("%d/%d", r.Epoch, r.Number) }

// Arrive records that a worker has finished a round. It fails with ErrFenced
// if the worker's lease or the round's epoch is over.
func (s *Session) Arrive(ctx context.Context, r Round, rank int) error {
	answer, err := s.client.txn(ctx, []clientv3.Cmp{r.current()},
		clientv3.OpPut(r.arrival(rank), r.token(), clientv3.WithLease(s.lease)))
	if err == nil && !answer.Succeeded {
		return ErrFenced
	}
	return err
}

// Commit ends a round in one transaction, if the term and the epoch hold and
// all its workers have arrived. Unlike a barrier that waits, it cannot hang on a dead member.
func (t *Term) Commit(ctx context.Context, r Round, workers int, iteration int32) error {
	end, err := put(livePrefix+r.Job+"/round", &clusterpb.RoundRecord{
		FormatVersion: FormatVersion, Epoch: r.Epoch, Round: r.Number, Iteration: iteration,
	})
	if err != nil {
		return err
	}
	// One comparison covers the range, since a transaction may hold only 128.
	from, to := r.arrival(0), r.arrival(workers)
	arrived := clientv3.Compare(clientv3.Value(from), "=", r.token()).WithRange(to)
	count := clientv3.OpGet(from, clientv3.WithRange(to), clientv3.WithCountOnly())
	answer, err := t.fenced(ctx, clientv3.OpTxn([]clientv3.Cmp{r.current(), arrived}, []clientv3.Op{count, end}, nil))
	if err != nil {
		return err
	}
	commit := answer.Responses[0].GetResponseTxn()
	if !commit.Succeeded || commit.Responses[0].GetResponseRange().Count != int64(workers) {
		return ErrBarrier
	}
	return nil
}
