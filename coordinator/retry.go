package coordinator

import (
	"context"
	"fmt"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"

	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func (api) RetryJob(ctx context.Context, req *pb.RetryJobRequest) (*pb.RetryJobResponse, error) {
	j, err := leaderOf(ctx).retry(ctx, req.GetId())
	if err != nil {
		return nil, err
	}
	view, _ := j.view()
	return &pb.RetryJobResponse{Job: view}, nil
}

// retry queues a failed job again. Its epochs go on counting, so its old workers stay fenced.
func (l *leader) retry(ctx context.Context, id string) (*job, error) {
	unlock, err := l.jobWrites.lock(ctx, id)
	if err != nil {
		return nil, err
	}
	defer unlock()
	j, err := l.findJob(ctx, id)
	if err != nil {
		return nil, err
	}
	record := proto.CloneOf(j.stored())
	switch job := record.GetJob(); {
	case !ended(job) || job.GetState() == pb.JobState_JOB_STATE_SUCCEEDED:
		return j, nil // as a repeat of the call may find it
	case job.GetBadInput():
		return nil, refusal(codes.FailedPrecondition, "NOT_RETRYABLE",
			"job %s would fail again, since its input is at fault: %s", id, job.GetMessage())
	case !mayRunAgain(job):
		return nil, refusal(codes.FailedPrecondition, "NOT_RETRYABLE", "job %s was cancelled: submit it again", id)
	}
	l.pin(record.GetDatasetIds())
	defer l.unpin(record.GetDatasetIds())
	if _, err := l.inputsOf(ctx, record); err != nil {
		return nil, err
	}
	addEvent(record, pb.JobEventKind_JOB_EVENT_KIND_SUBMITTED,
		fmt.Sprintf("retried from iteration %d; its failure was: %s", newest(record).GetIteration(),
			record.GetJob().GetMessage()))
	record.Job.State, record.Job.Message, record.Job.EndTime = pb.JobState_JOB_STATE_PENDING, "", nil
	record.Job.Progress = &pb.Progress{Stage: "waiting", Iteration: newest(record).GetIteration()}
	record.Losses = 0
	return l.enqueue(ctx, record, "retried")
}
