package coordinator

import (
	"context"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"

	"github.com/blockstep/blockstep/internal/control/clusterpb"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/storage/source"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func (l *leader) findTask(ctx context.Context, id string) (*trackedTask, error) {
	l.mu.Lock()
	t := l.tracked[id]
	l.mu.Unlock()
	if t == nil || !sees(ctx, t.owner()) {
		return nil, l.notFound(ctx, "TASK_NOT_FOUND", "task", id, "tasks")
	}
	return t, nil
}

// checkTaskURL refuses an input that the operator has not allowed, or that no record may hold.
func (l *leader) checkTaskURL(url string) error {
	if source.HasParameters(url) {
		return fault.Inputf("url", "a task's URL is stored, so it may have no parameters, which could hold a signature: "+
			"download the file, or import it with a call that waits")
	}
	return l.urls.Check(url)
}

func (api) StartImport(ctx context.Context, req *pb.StartImportRequest) (*pb.StartImportResponse, error) {
	l := leaderOf(ctx)
	started, err := l.startTask(ctx, req.GetRequestId(), func(r *clusterpb.TaskRecord) error {
		r.Task.Url, r.Task.Read, r.Temporary = req.GetUrl(), req.GetRead(), req.GetTemporary()
		return l.checkTaskURL(req.GetUrl())
	})
	return &pb.StartImportResponse{Task: started}, err
}

func (api) GetTask(ctx context.Context, req *pb.GetTaskRequest) (*pb.GetTaskResponse, error) {
	t, err := leaderOf(ctx).findTask(ctx, req.GetId())
	if err != nil {
		return nil, err
	}
	return &pb.GetTaskResponse{Task: t.view()}, nil
}

func (api) ListTasks(ctx context.Context, req *pb.ListTasksRequest) (*pb.ListTasksResponse, error) {
	position := func(t *trackedTask) string { return pagePosition(t.view().GetCreateTime(), t.id) }
	tasks := visible(ctx, leaderOf(ctx).allTasks(), (*trackedTask).owner)
	listed, next, err := page(tasks, req, position, (*trackedTask).view)
	return &pb.ListTasksResponse{Tasks: listed, NextPageToken: next}, err
}

func (api) WatchTask(req *pb.WatchTaskRequest, stream pb.TaskService_WatchTaskServer) error {
	ctx := stream.Context()
	t, err := leaderOf(ctx).findTask(ctx, req.GetId())
	if err != nil {
		return err
	}
	for {
		record, changed := t.now()
		if err := stream.Send(&pb.WatchTaskResponse{Task: record.GetTask()}); err != nil || taskEnded(record.GetTask()) {
			return err
		}
		time.Sleep(watchSpacing)
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (api) CancelTask(ctx context.Context, req *pb.CancelTaskRequest) (*pb.CancelTaskResponse, error) {
	l := leaderOf(ctx)
	t, err := l.findTask(ctx, req.GetId())
	if err != nil {
		return nil, err
	}
	record, _ := t.now()
	record = proto.CloneOf(record)
	endTask(record, pb.JobState_JOB_STATE_CANCELLED, cancelledBy(ctx))
	if err := l.updateTask(ctx, t, record, true); err != nil {
		return nil, err
	}
	if t.view() == record.GetTask() {
		l.audit(ctx, "cancelled", "task", t.id)
	}
	return &pb.CancelTaskResponse{Task: t.view()}, nil
}

func (api) DeleteTask(ctx context.Context, req *pb.DeleteTaskRequest) (*pb.DeleteTaskResponse, error) {
	l := leaderOf(ctx)
	t, err := l.findTask(ctx, req.GetId())
	if err != nil {
		return nil, err
	}
	if !taskEnded(t.view()) {
		return nil, refusal(codes.FailedPrecondition, "TASK_NOT_ENDED", "task %s has not ended: cancel it first", t.id)
	}
	return &pb.DeleteTaskResponse{}, l.deleteTask(ctx, t)
}
