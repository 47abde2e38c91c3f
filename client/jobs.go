package client

import (
	"context"
	"crypto/rand"
	"errors"
	"iter"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/blockstep/blockstep/internal/data/fit"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// cancelTimeout bounds the call that cancels a job whose caller has given up.
const cancelTimeout = 5 * time.Second

// Submit queues a job. A request without a request_id is sent with a random one,
// so that trying again never makes a second job.
func (c *Client) Submit(ctx context.Context, request *pb.SubmitJobRequest) (*pb.Job, error) {
	if request == nil {
		return nil, invalid("the request is nil")
	}
	if request.GetRequestId() == "" {
		request = proto.CloneOf(request)
		request.RequestId = rand.Text()
	}
	response, err := call(ctx, c, c.jobs.SubmitJob, request)
	return response.GetJob(), err
}

// Job returns a job as it is now.
func (c *Client) Job(ctx context.Context, id string) (*pb.Job, error) {
	response, err := call(ctx, c, c.jobs.GetJob, &pb.GetJobRequest{Id: id})
	return response.GetJob(), err
}

// Jobs yields the jobs in a state, newest first; JOB_STATE_UNSPECIFIED (0) yields all.
func (c *Client) Jobs(ctx context.Context, state pb.JobState) iter.Seq2[*pb.Job, error] {
	return paged(func(token string) ([]*pb.Job, string, error) {
		response, err := call(ctx, c, c.jobs.ListJobs, &pb.ListJobsRequest{State: state, PageToken: token})
		return response.GetJobs(), response.GetNextPageToken(), err
	})
}

// Ended reports whether a job has succeeded, failed or been cancelled.
func Ended(job *pb.Job) bool {
	switch job.GetState() {
	case pb.JobState_JOB_STATE_SUCCEEDED, pb.JobState_JOB_STATE_FAILED, pb.JobState_JOB_STATE_CANCELLED:
		return true
	}
	return false
}

// Watch yields a job now and as it changes, and reconnects through restarts and
// changes of leader. The last pair is the ended job, however it ended, or an error.
func (c *Client) Watch(ctx context.Context, id string) iter.Seq2[*pb.Job, error] {
	return func(yield func(*pb.Job, error) bool) {
		visit := func(update *pb.WatchJobResponse) bool { return yield(update.GetJob(), nil) && !Ended(update.GetJob()) }
		if err := watch(ctx, c, "job", c.jobs.WatchJob, &pb.WatchJobRequest{Id: id}, visit); err != nil {
			yield(nil, err)
		}
	}
}

// Wait returns a job once it has ended, with a *JobError unless it succeeded.
func (c *Client) Wait(ctx context.Context, id string) (*pb.Job, error) {
	var last *pb.Job
	for job, err := range c.Watch(ctx, id) {
		if err != nil {
			return nil, err
		}
		last = job
	}
	if last.GetState() != pb.JobState_JOB_STATE_SUCCEEDED {
		return last, &JobError{Job: last}
	}
	return last, nil
}

// Cancel stops a job. One that has ended stays as it is.
func (c *Client) Cancel(ctx context.Context, id string) (*pb.Job, error) {
	response, err := call(ctx, c, c.jobs.CancelJob, &pb.CancelJobRequest{Id: id})
	return response.GetJob(), err
}

// Retry runs a failed job again, from its last checkpoint. One that is under way or has succeeded stays as it is.
func (c *Client) Retry(ctx context.Context, id string) (*pb.Job, error) {
	response, err := call(ctx, c, c.jobs.RetryJob, &pb.RetryJobRequest{Id: id})
	return response.GetJob(), err
}

// Log returns the latest lines that a job's members logged, with its events, and how many earlier ones were dropped.
func (c *Client) Log(ctx context.Context, id string) (lines []*pb.LogLine, dropped int64, err error) {
	response, err := call(ctx, c, c.jobs.GetJobLog, &pb.GetJobLogRequest{Id: id})
	return response.GetLines(), response.GetDropped(), err
}

// Delete removes a job that has ended, and its result.
func (c *Client) Delete(ctx context.Context, id string) error {
	return remove(ctx, c, c.jobs.DeleteJob, &pb.DeleteJobRequest{Id: id})
}

// Fit uploads data, submits the request with it as the input, waits, and fetches
// the result. With nil data the request names its own input. If ctx ends first,
// the job is cancelled. The job and the data set stay on the cluster.
func (c *Client) Fit(ctx context.Context, data Data, request *pb.SubmitJobRequest) (*Result, error) {
	if data != nil && request != nil {
		if request.GetInput() != nil {
			return nil, invalid("give data or request.Input, not both")
		}
		dataset, _, err := c.Upload(ctx, forModel(data, request))
		if err != nil {
			return nil, err
		}
		request = proto.CloneOf(request)
		request.Input = &pb.Input{Source: &pb.Input_DatasetId{DatasetId: dataset.GetId()}}
	}
	job, err := c.Submit(ctx, request)
	if err != nil {
		return nil, err
	}
	if _, err := c.Wait(ctx, job.GetId()); err != nil {
		if errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) {
			ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cancelTimeout)
			defer cancel()
			_, cancelErr := c.Cancel(ctx, job.GetId())
			err = errors.Join(err, cancelErr)
		}
		return nil, err
	}
	return c.Fetch(ctx, job.GetId())
}

// forModel gives a file the read options that follow from the model, which an upload cannot know.
func forModel(data Data, request *pb.SubmitJobRequest) Data {
	switch file := data.(type) {
	case File:
		file.Read = fit.ReadingFor(request, file.Read)
		return file
	case *File:
		return forModel(*file, request)
	}
	return data
}
