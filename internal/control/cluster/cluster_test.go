package cluster

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/blockstep/blockstep/internal/control/clusterpb"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func start(t *testing.T) (*Etcd, *Client) {
	t.Helper()
	etcd := must(StartEtcd(t.Context(), EtcdConfig{Dir: t.TempDir(), Scratch: true}))
	t.Cleanup(etcd.Close)
	c := must(Connect(Access{Endpoints: []string{etcd.Endpoint}}))
	t.Cleanup(c.Close)
	return etcd, c
}

func join(t *testing.T, c *Client) *Session {
	t.Helper()
	s := must(c.NewSession(t.Context(), time.Minute))
	t.Cleanup(s.Close)
	return s
}

func campaign(s *Session) *Term {
	return must(s.Campaign(&clusterpb.CoordinatorRecord{FormatVersion: FormatVersion, Id: s.ID}))
}

func jobAt(id string, epoch int32) *clusterpb.JobRecord {
	return &clusterpb.JobRecord{FormatVersion: FormatVersion, Job: &pb.Job{Id: id, Epoch: epoch}}
}

// expire ends a lease behind its holder's back, as a long pause would.
func expire(t *testing.T, s *Session) { must(s.client.etcd.Revoke(t.Context(), s.lease)) }

func TestAReplacedLeaderCannotWrite(t *testing.T) {
	_, c := start(t)
	ctx, first, second := t.Context(), join(t, c), join(t, c)
	old := campaign(first)
	if old == nil || campaign(second) != nil {
		t.Fatal("the first campaign must win, and the second lose")
	}
	check(old.PutJob(ctx, jobAt("j", 1)))
	expire(t, first)
	current := campaign(second)
	if err := old.PutJob(ctx, jobAt("j", 9)); !errors.Is(err, ErrFenced) {
		t.Errorf("the old leader's write gives %v", err)
	}
	if first.Context().Err() == nil {
		t.Error("the old leader's session lives on")
	}
	if jobs := must(current.Jobs(ctx)); len(jobs) != 1 || jobs[0].GetJob().GetEpoch() != 1 {
		t.Errorf("the new leader finds %v", jobs)
	}
}

func TestBarrier(t *testing.T) {
	_, c := start(t)
	ctx, term, a, b := t.Context(), campaign(join(t, c)), join(t, c), join(t, c)
	expect := func(what string, got, want error) {
		t.Helper()
		if !errors.Is(got, want) {
			t.Fatalf("%s gives %v, not %v", what, got, want)
		}
	}
	check(term.PutJob(ctx, jobAt("j", 1)))
	first, second := Round{"j", 1, 1}, Round{"j", 1, 2}
	check(a.Arrive(ctx, first, 0))
	expect("a commit before all have arrived", term.Commit(ctx, first, 2, 1), ErrBarrier)
	check(b.Arrive(ctx, first, 1))
	check(term.Commit(ctx, first, 2, 1))

	check(a.Arrive(ctx, second, 0))
	expect("a commit with an arrival from the round before", term.Commit(ctx, second, 2, 2), ErrBarrier)
	check(b.Arrive(ctx, second, 1))
	expire(t, b)
	expect("a commit after a lease ran out", term.Commit(ctx, second, 2, 2), ErrBarrier)
	expect("an arrival without a lease", b.Arrive(ctx, second, 1), ErrFenced)

	check(term.PutJob(ctx, jobAt("j", 2)))
	expect("an arrival from the epoch before", a.Arrive(ctx, second, 0), ErrFenced)

	over := jobAt("j", 2)
	over.Job.EndTime = timestamppb.Now()
	check(term.PutJob(ctx, over))
	expect("an arrival after the end", a.Arrive(ctx, Round{"j", 2, 1}, 0), ErrFenced)
	if left := must(c.etcd.Get(ctx, livePrefix, clientv3.WithPrefix())); left.Count != 0 {
		t.Errorf("the job left %v", left.Kvs)
	}
}

func TestBarrierTakesMoreWorkersThanATransactionTakesOperations(t *testing.T) {
	_, c := start(t)
	ctx, s := t.Context(), join(t, c)
	term, round := campaign(s), Round{"j", 1, 1}
	check(term.PutJob(ctx, jobAt("j", 1)))
	for rank := range 300 {
		check(s.Arrive(ctx, round, rank))
	}
	if err := term.Commit(ctx, round, 300, 1); err != nil {
		t.Fatal(err)
	}
}

func TestRecordsLoadInPagesAndRefuseALaterFormat(t *testing.T) {
	_, c := start(t)
	ctx, term := t.Context(), campaign(join(t, c))
	for k := range loadPage + 5 {
		check(term.PutJob(ctx, jobAt(fmt.Sprint(k), 0)))
	}
	if jobs := must(term.Jobs(ctx)); len(jobs) != loadPage+5 {
		t.Errorf("loaded %d jobs", len(jobs))
	}
	later := jobAt("later", 0)
	later.FormatVersion = ownedVersion + 1
	check(term.PutJob(ctx, later))
	if _, err := term.Jobs(ctx); !errors.Is(err, ErrFormat) {
		t.Errorf("a later format gives %v", err)
	}
}

func TestWatchSurvivesCompaction(t *testing.T) {
	_, c := start(t)
	ctx, cancel := context.WithCancel(t.Context())
	seen, proceed := make(chan int), make(chan struct{})
	var watching sync.WaitGroup
	defer watching.Wait()
	defer cancel()
	watching.Go(func() {
		c.WatchMembers(ctx, func(m Members) {
			select {
			case seen <- len(m.Workers):
				<-proceed
			case <-ctx.Done():
			}
		})
	})
	// The watcher is held after its first reading while the history goes.
	<-seen
	for range 3 {
		check(join(t, c).RegisterWorker(&clusterpb.WorkerRecord{FormatVersion: FormatVersion}))
	}
	must(c.etcd.Compact(ctx, must(c.etcd.Get(ctx, "any")).Header.Revision, clientv3.WithCompactPhysical()))
	close(proceed)
	for n, timeout := 0, time.After(time.Minute); n != 3; {
		select {
		case n = <-seen:
		case <-timeout:
			t.Fatalf("after compaction the watcher sees %d workers", n)
		}
	}
}

func TestADataDirectoryHasOneUser(t *testing.T) {
	config := EtcdConfig{Dir: t.TempDir(), Scratch: true}
	defer must(StartEtcd(t.Context(), config)).Close()
	if _, err := StartEtcd(t.Context(), config); err == nil || !strings.Contains(err.Error(), "in use") {
		t.Errorf("a second start gives %v", err)
	}
}
