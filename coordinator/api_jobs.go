package coordinator

import (
	"context"
	"errors"
	"slices"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/blockstep/blockstep/internal/control/clusterpb"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// watchSpacing bounds what one watcher costs when rounds are short.
const watchSpacing = 20 * time.Millisecond

func (l *leader) findJob(ctx context.Context, id string) (*job, error) {
	l.mu.Lock()
	j := l.jobs[id]
	l.mu.Unlock()
	if j == nil || !sees(ctx, j.owner()) {
		return nil, l.notFound(ctx, "JOB_NOT_FOUND", "job", id, "jobs")
	}
	return j, nil
}

func (api) SubmitJob(ctx context.Context, req *pb.SubmitJobRequest) (*pb.SubmitJobResponse, error) {
	j, err := leaderOf(ctx).submit(ctx, req)
	if err != nil {
		return nil, err
	}
	view, _ := j.view()
	return &pb.SubmitJobResponse{Job: view}, nil
}

func (api) GetJob(ctx context.Context, req *pb.GetJobRequest) (*pb.GetJobResponse, error) {
	j, err := leaderOf(ctx).findJob(ctx, req.GetId())
	if err != nil {
		return nil, err
	}
	view, _ := j.view()
	j.mu.Lock()
	defer j.mu.Unlock()
	return &pb.GetJobResponse{Job: view, History: slices.Clone(j.history)}, nil
}

func (api) ListJobs(ctx context.Context, req *pb.ListJobsRequest) (*pb.ListJobsResponse, error) {
	jobs := slices.DeleteFunc(visible(ctx, leaderOf(ctx).allJobs(), (*job).owner), func(j *job) bool {
		return req.GetState() != pb.JobState_JOB_STATE_UNSPECIFIED && req.GetState() != j.stored().GetJob().GetState()
	})
	position := func(j *job) string { return pagePosition(j.stored().GetJob().GetCreateTime(), j.id) }
	listed, next, err := page(jobs, req, position, func(j *job) *pb.Job {
		view, _ := j.view()
		view.Events, view.Workers = nil, nil
		return view
	})
	return &pb.ListJobsResponse{Jobs: listed, NextPageToken: next}, err
}

func (api) WatchJob(req *pb.WatchJobRequest, stream pb.JobService_WatchJobServer) error {
	ctx := stream.Context()
	j, err := leaderOf(ctx).findJob(ctx, req.GetId())
	if err != nil {
		return err
	}
	for {
		view, changed := j.view()
		if err := stream.Send(&pb.WatchJobResponse{Job: view}); err != nil || ended(view) {
			return err
		}
		select {
		case <-time.After(watchSpacing):
		case <-j.over:
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (api) CancelJob(ctx context.Context, req *pb.CancelJobRequest) (*pb.CancelJobResponse, error) {
	l := leaderOf(ctx)
	j, err := l.findJob(ctx, req.GetId())
	if err != nil {
		return nil, err
	}
	err = l.update(ctx, j, func(record *clusterpb.JobRecord) {
		end(record, pb.JobState_JOB_STATE_CANCELLED, cancelledBy(ctx))
	})
	if err == nil {
		l.audit(ctx, "cancelled", "job", j.id)
	} else if !errors.Is(err, errEnded) {
		return nil, err
	}
	view, _ := j.view()
	return &pb.CancelJobResponse{Job: view}, nil
}

func cancelledBy(ctx context.Context) string {
	if name := callerOf(ctx).Name; name != "" {
		return "cancelled by " + name
	}
	return "cancelled on request"
}

func (api) DeleteJob(ctx context.Context, req *pb.DeleteJobRequest) (*pb.DeleteJobResponse, error) {
	l := leaderOf(ctx)
	j, err := l.findJob(ctx, req.GetId())
	if err != nil {
		return nil, err
	}
	if !ended(j.stored().GetJob()) {
		return nil, refusal(codes.FailedPrecondition, "JOB_NOT_ENDED", "job %s has not ended: cancel it first", j.id)
	}
	return &pb.DeleteJobResponse{}, l.deleteJob(ctx, j)
}

// deleteJob removes a job that has ended.
func (l *leader) deleteJob(ctx context.Context, j *job) error {
	unlock, err := l.jobWrites.lock(ctx, j.id)
	if err != nil {
		return err
	}
	defer unlock()
	l.mu.Lock()
	current := l.jobs[j.id] == j
	l.mu.Unlock()
	if !current {
		return nil
	}
	if err := l.term.DeleteJob(l.ctx, j.id); err != nil {
		return err
	}
	l.mu.Lock()
	delete(l.jobs, j.id)
	l.mu.Unlock()
	l.discard(j.stored().GetResult().GetPrefix())
	l.discard(newest(j.stored()).GetPack().GetPrefix())
	l.audit(ctx, "deleted", "job", j.id)
	l.jobLogs.Forget(j.id)
	l.dropTemporaries(j)
	return nil
}
