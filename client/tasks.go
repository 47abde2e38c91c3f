package client

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"iter"

	"google.golang.org/protobuf/proto"

	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func (c *Client) tasks() pb.TaskServiceClient { return pb.NewTaskServiceClient(c.conn) }

// StartImport has the workers read a file, a folder or a glob, and returns at once. Like Submit, it never
// makes a second task by trying again.
func (c *Client) StartImport(ctx context.Context, request *pb.StartImportRequest) (*pb.Task, error) {
	sent := &pb.StartImportRequest{RequestId: rand.Text()}
	proto.Merge(sent, request)
	response, err := call(ctx, c, c.tasks().StartImport, sent)
	return response.GetTask(), err
}

// Task returns a task as it is now.
func (c *Client) Task(ctx context.Context, id string) (*pb.Task, error) {
	response, err := call(ctx, c, c.tasks().GetTask, &pb.GetTaskRequest{Id: id})
	return response.GetTask(), err
}

// Tasks yields every task, newest first.
func (c *Client) Tasks(ctx context.Context) iter.Seq2[*pb.Task, error] {
	return paged(func(token string) ([]*pb.Task, string, error) {
		response, err := call(ctx, c, c.tasks().ListTasks, &pb.ListTasksRequest{PageToken: token})
		return response.GetTasks(), response.GetNextPageToken(), err
	})
}

// WaitTask returns a task once it has ended, through restarts and changes of leader. It calls changed, which
// may be nil, as the task advances. Unless the task succeeded there is an error too, which matches
// ErrInvalid if its input was at fault.
func (c *Client) WaitTask(ctx context.Context, id string, changed func(*pb.Task)) (task *pb.Task, err error) {
	request := &pb.WatchTaskRequest{Id: id}
	err = watch(ctx, c, "task", c.tasks().WatchTask, request, func(update *pb.WatchTaskResponse) bool {
		task = update.GetTask()
		if changed != nil {
			changed(task)
		}
		return task.GetEndTime() == nil
	})
	switch {
	case err != nil:
		return nil, err
	case task.GetState() == pb.JobState_JOB_STATE_SUCCEEDED:
		return task, nil
	case task.GetBadInput():
		return task, invalid("%s", task.GetMessage())
	case task.GetState() == pb.JobState_JOB_STATE_CANCELLED:
		return task, fmt.Errorf("task %s was cancelled", id)
	}
	return task, fmt.Errorf("task %s failed: %s", id, task.GetMessage())
}

// CancelTask stops a task. One that has ended stays as it is.
func (c *Client) CancelTask(ctx context.Context, id string) (*pb.Task, error) {
	response, err := call(ctx, c, c.tasks().CancelTask, &pb.CancelTaskRequest{Id: id})
	return response.GetTask(), err
}

// DeleteTask removes a task that has ended, and the predictions that it keeps.
func (c *Client) DeleteTask(ctx context.Context, id string) error {
	return remove(ctx, c, c.tasks().DeleteTask, &pb.DeleteTaskRequest{Id: id})
}

// Predict applies a job's fit to the few rows in the request.
func (c *Client) Predict(ctx context.Context, request *pb.PredictRequest) (*pb.PredictResponse, error) {
	return call(ctx, c, c.jobs.Predict, request)
}

// StartPrediction has the workers apply a job's fit to the header's URL, or to a file, which is nil
// otherwise. It returns once the file is sent.
func (c *Client) StartPrediction(ctx context.Context, header *pb.PredictionHeader, file *File) (*pb.Task, error) {
	sent := &pb.PredictionHeader{RequestId: rand.Text()}
	proto.Merge(sent, header)
	parts := func(send func(*pb.StartPredictionRequest) error) error {
		if file == nil {
			return send(&pb.StartPredictionRequest{Part: &pb.StartPredictionRequest_Header{Header: sent}})
		}
		return file.parts(func(part *pb.UploadDatasetRequest) error { return send(asPrediction(part, sent)) })
	}
	response, err := callInParts(ctx, c, c.tasks().StartPrediction, file == nil || file.repeatable(), parts)
	return response.GetTask(), err
}

func asPrediction(part *pb.UploadDatasetRequest, header *pb.PredictionHeader) *pb.StartPredictionRequest {
	switch part := part.GetPart().(type) {
	case *pb.UploadDatasetRequest_File:
		return &pb.StartPredictionRequest{Part: &pb.StartPredictionRequest_File{File: part.File}}
	case *pb.UploadDatasetRequest_TargetFile:
		return &pb.StartPredictionRequest{Part: &pb.StartPredictionRequest_TargetFile{TargetFile: part.TargetFile}}
	}
	upload := part.GetHeader()
	header.Name, header.TargetName = upload.GetName(), upload.GetTargetName()
	header.Read = cmp.Or(upload.GetRead(), header.GetRead())
	return &pb.StartPredictionRequest{Part: &pb.StartPredictionRequest_Header{Header: header}}
}

// Predictions visits the rows that a task keeps, in order and each once, however the connection fares.
func (c *Client) Predictions(ctx context.Context, id string, visit func(*pb.Predictions) error) error {
	visited := 0
	var stopped error
	err := c.retry(ctx, func() error {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		stream, err := c.tasks().ReadPredictions(ctx, &pb.ReadPredictionsRequest{Id: id})
		if err != nil {
			return err
		}
		for received := 0; stopped == nil; received++ {
			response, err := stream.Recv()
			if errors.Is(err, io.EOF) {
				break
			} else if err != nil {
				return err
			} else if received == visited {
				visited, stopped = visited+1, visit(response.GetPredictions())
			}
		}
		return nil
	})
	return cmp.Or(err, stopped)
}
