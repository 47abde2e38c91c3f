package worker

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/blockstep/blockstep/internal/cluster"
	"github.com/blockstep/blockstep/internal/collective"
	"github.com/blockstep/blockstep/internal/failpoint"
	"github.com/blockstep/blockstep/internal/model"
	clusterpb "github.com/blockstep/blockstep/proto/blockstep/cluster/v1"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// An epoch is this worker's part in one assignment of one job.
type epoch struct {
	*clusterpb.Assignment
	worker  *Worker
	session *cluster.Session
	log     *slog.Logger

	// alive ends with the coordinator's stream, the lease or a newer epoch, and
	// takes the links with it. solving also ends when a link breaks.
	alive, solving   context.Context
	end, stopSolving context.CancelCauseFunc
	background       sync.WaitGroup

	stream  clusterpb.WorkerService_SolveServer
	sending sync.Mutex
	links   []*link

	group       *collective.Group
	solver      *model.Run
	share       *pb.JobWorker
	entries     int // in this worker's rows
	busy, atBar time.Duration // in the solver, and at the barrier
}

func newEpoch(w *Worker, session *cluster.Session, stream clusterpb.WorkerService_SolveServer, a *clusterpb.Assignment) *epoch {
	e := &epoch{Assignment: a, worker: w, session: session, stream: stream, share: &pb.JobWorker{Id: session.ID}}
	e.log = w.member.Log.With("job", a.GetJobId(), "epoch", a.GetEpoch(), "rank", a.GetRank())
	e.alive, e.end = context.WithCancelCause(session.Context())
	e.solving, e.stopSolving = context.WithCancelCause(e.alive)
	context.AfterFunc(stream.Context(), func() { e.end(context.Canceled) })
	for range a.GetWorkers() {
		e.links = append(e.links, newLink())
	}
	return e
}

// run obeys the coordinator until the epoch is over, and returns why it is.
func (e *epoch) run() error {
	defer e.background.Wait()
	e.log.Debug("epoch started", "workers", len(e.GetWorkers()))
	err := e.solve()
	if e.solving.Err() != nil {
		err = context.Cause(e.solving)
	}
	if e.alive.Err() == nil {
		e.report(&clusterpb.SolveResponse{Report: &clusterpb.SolveResponse_Failure{Failure: e.describe(err)}})
	}
	<-e.alive.Done()
	return context.Cause(e.alive)
}

// solve returns only with an error.
func (e *epoch) solve() error {
	commands := e.commands()
	select {
	case <-commands: // Start
	case <-e.solving.Done():
		return context.Cause(e.solving)
	}
	links, err := e.connect()
	if err != nil {
		return err
	}
	threads := int(e.worker.record.GetThreads())
	if told := int(e.GetRequest().GetOptions().GetThreads()); told > 0 {
		threads = min(threads, told)
	}
	e.group = collective.NewGroup(e.solving, int(e.GetRank()), links, threads)
	defer e.group.Close()
	return e.group.Run(func() error {
		err := e.begin()
		for err == nil {
			select {
			case command := <-commands:
				err = e.obey(command)
			case <-e.solving.Done():
				err = context.Cause(e.solving)
			}
		}
		return err
	})
}

// commands reads the stream apart, since only the handler's return stops a blocked receive.
func (e *epoch) commands() <-chan *clusterpb.SolveRequest {
	commands := make(chan *clusterpb.SolveRequest)
	go func() {
		for {
			command, err := e.stream.Recv()
			if err != nil {
				e.end(context.Canceled)
				return
			}
			select {
			case commands <- command:
			case <-e.solving.Done():
			}
		}
	}()
	return commands
}

func (e *epoch) obey(request *clusterpb.SolveRequest) error {
	switch command := request.GetCommand().(type) {
	case *clusterpb.SolveRequest_Round:
		return e.round(command.Round)
	case *clusterpb.SolveRequest_Save:
		return e.save(command.Save)
	case *clusterpb.SolveRequest_Finish:
		return e.finish(command.Finish)
	default:
		return errors.New("unknown command: run one version of blockstep on all members")
	}
}

// round iterates until worker 0 finds the time up. A count of iterations could
// not bound the time, since their cost varies a thousandfold along a path.
func (e *epoch) round(r *clusterpb.Round) error {
	start := time.Now()
	for timeUp := []byte{0}; timeUp[0] == 0 && !e.solver.Status().Stopped(); {
		done := e.solver.Status().Last.Iteration
		failpoint.PassStep(done)
		e.freeGarbage()
		if err := e.solver.Advance(done + 1); err != nil {
			return err
		}
		if time.Since(start) >= r.GetLength().AsDuration() {
			timeUp[0] = 1
		}
		collective.Broadcast(e.group, 0, timeUp)
	}
	done := time.Now()
	e.busy += done.Sub(start)
	round := cluster.Round{Job: e.GetJobId(), Epoch: e.GetEpoch(), Number: r.GetNumber()}
	if err := e.session.Arrive(e.solving, round, int(e.GetRank())); err != nil {
		return err
	}
	e.atBar += time.Since(done)
	failpoint.Pass(failpoint.Barrier)
	e.reportStatus(0)
	return nil
}

// save copies the state, and writes it while the next rounds run.
func (e *epoch) save(prefix string) error {
	pieces, err := e.solver.Save()
	if err != nil {
		return fmt.Errorf("save the solver's state: %w", err)
	}
	e.background.Go(func() {
		saved := &clusterpb.Saved{}
		if err := e.worker.member.Store.PutPart(e.alive, prefix, int(e.GetRank()), pieces); err != nil {
			saved.Error = err.Error()
		}
		failpoint.Pass(failpoint.Checkpoint)
		e.report(&clusterpb.SolveResponse{Report: &clusterpb.SolveResponse_Saved{Saved: saved}})
	})
	return nil
}

func (e *epoch) finish(prefix string) error {
	e.freeGarbage()
	start := time.Now()
	result, pieces, err := e.solver.Finish()
	if err != nil {
		return err
	}
	finished := &clusterpb.Finished{Seconds: time.Since(start).Seconds()}
	if e.GetRank() == 0 {
		finished.Result = result
	}
	if err := e.worker.member.Store.PutPart(e.solving, prefix, int(e.GetRank()), pieces); err != nil {
		return storeError{err}
	}
	failpoint.Pass(failpoint.Result)
	e.report(&clusterpb.SolveResponse{Report: &clusterpb.SolveResponse_Finished{Finished: finished}})
	return nil
}

func (e *epoch) reportStatus(startSeconds float64) {
	s, traffic := e.solver.Status(), e.group.Traffic()
	share := &pb.JobWorker{
		Id: e.share.GetId(), RowBlocks: e.share.GetRowBlocks(), ColBlocks: e.share.GetColBlocks(), BytesSent: traffic.BytesSent,
		ComputeSeconds:  (e.busy - traffic.Exchange - traffic.Wait).Seconds(),
		ExchangeSeconds: traffic.Exchange.Seconds(), WaitSeconds: (traffic.Wait + e.atBar).Seconds(),
	}
	e.worker.metrics.spent(e.share, share)
	e.share = share
	e.report(&clusterpb.SolveResponse{Report: &clusterpb.SolveResponse_Status{Status: &clusterpb.Status{
		Stopped: s.Stopped(), Worker: share,
		Progress: &pb.Progress{
			Stage: s.Stage, Iteration: int32(s.Last.Iteration), Objective: s.Last.Objective, SolveSeconds: startSeconds,
			Certificate: s.Certificate.Proto(), RelativeError: s.Last.RelativeError.Proto(),
		},
	}}})
}

func (e *epoch) report(response *clusterpb.SolveResponse) {
	e.sending.Lock()
	defer e.sending.Unlock()
	if err := e.stream.Send(response); err != nil {
		e.end(err)
	}
}
