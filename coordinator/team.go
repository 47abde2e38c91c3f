package coordinator

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/blockstep/blockstep/internal/control/clusterpb"
	"github.com/blockstep/blockstep/internal/control/member"
	"github.com/blockstep/blockstep/internal/control/wire"
)

// A team is the streams to the workers of one epoch. Closing it ends the epoch on all of them.
type team struct {
	workers  []*clusterpb.WorkerRecord
	streams  []clusterpb.WorkerService_SolveClient
	accepted chan message // one from each worker; err says why it did not accept
	messages chan message
	hangUp   context.CancelFunc
	running  sync.WaitGroup
}

// A message is a worker's report, or the end of its stream.
type message struct {
	rank   int
	report *clusterpb.SolveResponse
	err    error
}

// An aside takes the reports that answer no command, and tells whether a report was one.
type aside func(worker string, report *clusterpb.SolveResponse) bool

// assemble starts to give each worker its assignment.
func assemble(ctx context.Context, m *member.Member, took aside, assignment *clusterpb.Assignment) *team {
	n := len(assignment.GetWorkers())
	t := &team{
		workers: assignment.GetWorkers(), streams: make([]clusterpb.WorkerService_SolveClient, n),
		accepted: make(chan message, n), messages: make(chan message),
	}
	ctx, t.hangUp = context.WithCancel(ctx)
	// Each is told of all the others, so it is told the least.
	assignment.Workers = nil
	peers := make([]*clusterpb.WorkerRecord, n)
	for rank, w := range t.workers {
		peers[rank] = &clusterpb.WorkerRecord{Id: w.GetId(), Address: w.GetAddress()}
	}
	for rank := range n {
		mine := proto.CloneOf(assignment)
		mine.Rank, mine.Workers = int32(rank), peers
		t.running.Go(func() { t.follow(ctx, m, took, mine) })
	}
	return t
}

// follow runs one worker's stream.
func (t *team) follow(ctx context.Context, m *member.Member, took aside, a *clusterpb.Assignment) {
	rank := int(a.GetRank())
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	conn, err := wire.Dial(t.workers[rank].GetAddress(), m.TLS, m.Lease)
	if err == nil {
		defer conn.Close()
		unanswered := time.AfterFunc(m.Lease, cancel)
		t.streams[rank], err = assign(ctx, clusterpb.NewWorkerServiceClient(conn), a)
		if !unanswered.Stop() {
			err = fmt.Errorf("no answer from %s in %v", t.workers[rank].GetAddress(), m.Lease)
		}
	}
	t.accepted <- message{rank: rank, err: err}
	for err == nil {
		var report *clusterpb.SolveResponse
		report, err = t.streams[rank].Recv()
		if took(t.workers[rank].GetId(), report) {
			continue
		}
		select {
		case t.messages <- message{rank, report, err}:
		case <-ctx.Done():
			return
		}
	}
}

func assign(
	ctx context.Context, worker clusterpb.WorkerServiceClient, a *clusterpb.Assignment,
) (clusterpb.WorkerService_SolveClient, error) {
	stream, err := worker.Solve(ctx)
	if err != nil {
		return nil, err
	}
	// Recv gives the reason for a failure.
	_ = stream.Send(&clusterpb.SolveRequest{Command: &clusterpb.SolveRequest_Assignment{Assignment: a}})
	// A refusal comes without a header.
	if header, err := stream.Header(); err != nil || header == nil {
		_, err = stream.Recv()
		return nil, errors.New(status.Convert(err).Message())
	}
	return stream, nil
}

// send gives every worker a command. A broken stream shows in messages.
func (t *team) send(command *clusterpb.SolveRequest) {
	for _, stream := range t.streams {
		_ = stream.Send(command)
	}
}

func (t *team) close() {
	t.hangUp()
	t.running.Wait()
}

// blameWait is how long a broken link waits for the dead worker's own stream to
// break too, which names the cause better.
const blameWait = 500 * time.Millisecond

// setback returns what a message means for the epoch, or nil if it is a plain report.
func (t *team) setback(m message) *setback {
	id, failure := t.workers[m.rank].GetId(), m.report.GetFailure()
	if m.err != nil {
		return &setback{workerLost, []string{id}, "its stream broke: " + status.Convert(m.err).Message()}
	} else if failure == nil {
		return nil
	}
	s := &setback{kind: fatal, workers: []string{id}, cause: failure.GetMessage()}
	switch failure.GetKind() {
	case clusterpb.FailureKind_FAILURE_KIND_INPUT:
		s.kind = badInput
	case clusterpb.FailureKind_FAILURE_KIND_CHECKPOINT:
		s.kind = badCheckpoint
	case clusterpb.FailureKind_FAILURE_KIND_STORE:
		s.kind = storeTrouble
	case clusterpb.FailureKind_FAILURE_KIND_ETCD:
		s.kind = etcdTrouble
	case clusterpb.FailureKind_FAILURE_KIND_FENCED:
		s.kind = workerLost
	case clusterpb.FailureKind_FAILURE_KIND_PEER:
		for timeout := time.After(blameWait); ; {
			select {
			case other := <-t.messages:
				if other.err != nil {
					return t.setback(other)
				}
			case <-timeout:
				s.kind, s.workers = linkBroken, append(s.workers, t.workers[failure.GetPeer()].GetId())
				return s
			}
		}
	default:
	}
	return s
}
