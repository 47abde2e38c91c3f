package worker

import (
	"context"
	"errors"
	"strconv"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/blockstep/blockstep/internal/control/cluster"
	"github.com/blockstep/blockstep/internal/control/clusterpb"
)

// service keeps the RPC methods off the exported Worker.
type service struct {
	clusterpb.UnimplementedWorkerServiceServer
	w *Worker
}

func (s service) Solve(stream clusterpb.WorkerService_SolveServer) error {
	first, err := stream.Recv()
	if err != nil {
		return err
	}
	e, err := s.w.admit(stream, first.GetAssignment())
	if err != nil {
		return err
	}
	defer s.w.dismiss(e)
	if err := stream.SendHeader(metadata.MD{}); err != nil {
		return err
	}
	return status.Error(codes.Unavailable, e.run().Error())
}

// admit accepts an assignment that is meant for this lease and is its job's newest.
func (w *Worker) admit(stream clusterpb.WorkerService_SolveServer, a *clusterpb.Assignment) (e *epoch, err error) {
	if rank := int(a.GetRank()); rank < 0 || rank >= len(a.GetWorkers()) || len(a.GetDatasets()) == 0 {
		return nil, status.Error(codes.InvalidArgument, "the first message must be a whole assignment")
	}
	w.update(func() {
		older := w.epochs[a.GetJobId()]
		switch {
		case w.session == nil || w.session.ID != a.GetWorkers()[a.GetRank()].GetId():
			err = status.Error(codes.Unavailable, "its lease is over")
		case w.draining:
			err = status.Error(codes.Unavailable, "it is draining")
		case older != nil && older.GetEpoch() >= a.GetEpoch():
			err = status.Error(codes.FailedPrecondition, cluster.ErrFenced.Error())
		default:
			if older != nil {
				older.end(cluster.ErrFenced)
			}
			e = newEpoch(w, w.session, stream, a)
			w.epochs[a.GetJobId()] = e
			w.active++
			w.metrics.jobs.Inc()
		}
	})
	return e, err
}

func (w *Worker) dismiss(e *epoch) {
	e.end(context.Canceled)
	w.update(func() {
		if w.epochs[e.GetJobId()] == e {
			delete(w.epochs, e.GetJobId())
		}
		w.active--
		w.metrics.jobs.Dec()
	})
}

// The metadata with which a worker opens a link.
const (
	jobKey   = "blockstep-job"
	epochKey = "blockstep-epoch"
	rankKey  = "blockstep-rank"
)

func (s service) Exchange(stream clusterpb.WorkerService_ExchangeServer) error {
	value := func(key string) string {
		if values := metadata.ValueFromIncomingContext(stream.Context(), key); len(values) > 0 {
			return values[0]
		}
		return ""
	}
	number, epochErr := strconv.Atoi(value(epochKey))
	peer, rankErr := strconv.Atoi(value(rankKey))
	if errors.Join(epochErr, rankErr) != nil {
		return status.Error(codes.InvalidArgument, "a link must name its job, epoch and rank")
	}
	// The caller may have had its assignment before this worker.
	var e *epoch
	if err := s.w.await(stream.Context(), func() bool {
		e = s.w.epochs[value(jobKey)]
		return e != nil && int(e.GetEpoch()) >= number
	}); err != nil {
		return status.FromContextError(err).Err()
	}
	if int(e.GetEpoch()) > number {
		return status.Error(codes.FailedPrecondition, cluster.ErrFenced.Error())
	}
	return e.accept(peer, stream)
}
