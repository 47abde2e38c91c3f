package coordinator

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/blockstep/blockstep/internal/control/cluster"
	"github.com/blockstep/blockstep/internal/control/clusterpb"
	"github.com/blockstep/blockstep/internal/plain"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// saveTaskEvery spaces the writes of a task's progress, which only spare a new leader work.
const saveTaskEvery = 500 * time.Millisecond

// A trackedTask is a task with a record. Its record is replaced, never changed.
type trackedTask struct {
	id   string
	stop context.CancelFunc // ends its driver

	mu      sync.Mutex
	record  *clusterpb.TaskRecord // ahead of etcd's only in its progress
	changed chan struct{}         // closed and replaced with the record
}

func (t *trackedTask) now() (*clusterpb.TaskRecord, <-chan struct{}) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.record, t.changed
}

func (t *trackedTask) view() *pb.Task {
	record, _ := t.now()
	return record.GetTask()
}

func (t *trackedTask) owner() string { return t.view().GetOwner() }

func taskEnded(t *pb.Task) bool { return t.GetEndTime() != nil }

func (l *leader) allTasks() []*trackedTask {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Collect(maps.Values(l.tracked))
}

// startTask records a task and runs it, unless the request has made one already. fill completes the
// record, and may write below its scratch prefix.
func (l *leader) startTask(
	ctx context.Context, requestID string, fill func(*clusterpb.TaskRecord) error,
) (*pb.Task, error) {
	owner := callerOf(ctx).Name
	id := jobID(owner, requestID)
	unlock, err := l.taskStarts.lock(ctx, id)
	if err != nil {
		return nil, err
	}
	defer unlock()
	unended := 0
	for _, t := range l.allTasks() {
		if t.id == id {
			return t.view(), nil
		} else if !taskEnded(t.view()) {
			unended++
		}
	}
	if unended >= l.config.MaxQueuedJobs {
		return nil, refusal(codes.ResourceExhausted, "QUEUE_FULL",
			"%d tasks are unfinished already: try again later, or raise the server's --max-queued-jobs", unended)
	}
	if err := l.checkQuota(owner, use{tasks: 1}); err != nil {
		return nil, err
	}
	record := &clusterpb.TaskRecord{
		FormatVersion: cluster.VersionFor(owner), ScratchPrefix: l.hold(tasksFolder, "scratch"),
		Task: &pb.Task{Id: id, Owner: owner, State: pb.JobState_JOB_STATE_PENDING, CreateTime: timestamppb.Now()},
	}
	record.OutputPrefix = record.GetScratchPrefix() + "-output"
	err = fill(record)
	if err == nil {
		err = l.withinQuota(ctx, owner, use{tasks: 1, bytes: record.GetStoredBytes()}, func() error {
			return l.launchTask(ctx, record)
		})
	}
	// A record whose write timed out may exist all the same, so its uploads stay held.
	if !errors.Is(err, cluster.ErrUnavailable) {
		l.letGo(record.GetScratchPrefix())
	}
	return record.GetTask(), err
}

func (l *leader) launchTask(ctx context.Context, record *clusterpb.TaskRecord) error {
	if err := l.term.PutTask(l.ctx, record); err != nil {
		return err
	}
	l.audit(ctx, "started", "task", record.GetTask().GetId())
	l.mu.Lock()
	defer l.mu.Unlock()
	l.adoptTask(record)
	return nil
}

// adoptTask makes a stored task known, and runs it if it has not ended. It needs the lock.
func (l *leader) adoptTask(record *clusterpb.TaskRecord) {
	t := &trackedTask{id: record.GetTask().GetId(), record: record, changed: make(chan struct{})}
	l.tracked[t.id] = t
	if !taskEnded(record.GetTask()) {
		var ctx context.Context
		ctx, t.stop = context.WithCancel(l.ctx)
		l.spawn(func() { l.runTask(ctx, t, proto.CloneOf(record)) })
	}
}

// runTask returns when the task or the term has ended.
func (l *leader) runTask(ctx context.Context, t *trackedTask, record *clusterpb.TaskRecord) {
	var saved time.Time
	d := &driver{leader: l, record: record, patient: true}
	d.show = func(now *clusterpb.TaskRecord, waiting string) {
		now.Task.State, now.Task.Message = pb.JobState_JOB_STATE_RUNNING, validText(waiting)
		if waiting != "" {
			now.Task.State = pb.JobState_JOB_STATE_PENDING
		}
		// A new leader must know that the files in an output folder are this task's.
		writes := now.GetStage().GetKind() == clusterpb.StageKind_STAGE_KIND_WRITING && now.GetTask().GetStepsDone() == 0
		due := writes || time.Since(saved) > saveTaskEvery
		_ = l.updateTask(ctx, t, now, due) // The next change tries again.
		if due {
			saved = time.Now()
		}
	}
	// A new leader may only not have met the workers yet.
	if record.GetStage() == nil {
		d.here = l.lacksStepWorkers() && d.importsOneFile(ctx)
	}
	var last outcome
	failure := l.contain(func() (err error) {
		last, err = d.run(ctx)
		if err != nil || last.GetDataset() == nil {
			return err
		}
		// If etcd fails here, only the last stage is done again.
		life := uploadLifetime(record.GetTemporary())
		info, created, err := l.nameDataset(ctx, last.GetDataset(), last.datasetPrefix, t.owner(), life)
		if err == nil {
			l.unpin([]string{info.GetId()})
			record.Task.DatasetId, record.Task.Created = info.GetId(), created
		}
		return err
	})
	if errors.Is(failure, cluster.ErrUnavailable) && cluster.Pause(ctx, cluster.RetryPause) {
		l.runTask(ctx, t, record)
		return
	}
	record.Task.Summary, record.Predictions = last.GetSummary(), last.GetPredictions()
	endTask(record, pb.JobState_JOB_STATE_SUCCEEDED, "")
	record.StoredBytes = last.GetPredictions().GetBytes()
	if failure != nil {
		refused := status.Convert(asStatus(failure))
		endTask(record, pb.JobState_JOB_STATE_FAILED, refused.Message())
		record.Task.BadInput = refused.Code() == codes.InvalidArgument
	}
	for ctx.Err() == nil && l.updateTask(ctx, t, record, true) != nil {
		cluster.Pause(ctx, 2*cluster.RetryPause)
	}
	// Its steps have returned by now, and may have written since the record let go of these.
	if final, _ := t.now(); taskEnded(final.GetTask()) {
		l.discard(final.GetScratchPrefix())
		if final.GetPredictions() == nil {
			l.discard(final.GetOutputPrefix())
		}
	}
}

func (l *leader) lacksStepWorkers() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.stepOffers()) == 0
}

func endTask(r *clusterpb.TaskRecord, state pb.JobState, message string) {
	t := r.GetTask()
	t.State, t.Message, t.EndTime = state, validText(message), timestamppb.Now()
	t.Stage, t.Steps, t.StepsDone, r.Stage, r.Done = "", 0, 0, nil, nil
	r.StoredBytes = 0 // Its uploads go.
}

// updateTask replaces a task's record, in etcd first if it is to be saved. A task that has ended stays as it is.
func (l *leader) updateTask(ctx context.Context, t *trackedTask, record *clusterpb.TaskRecord, save bool) error {
	unlock, err := l.taskWrites.lock(ctx, t.id)
	if err != nil {
		return err
	}
	defer unlock()
	if taskEnded(t.view()) {
		return nil
	}
	if save {
		if err := l.term.PutTask(l.ctx, record); err != nil {
			return err
		}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	close(t.changed)
	t.record, t.changed = record, make(chan struct{})
	if now := record.GetTask(); taskEnded(now) {
		t.stop()
		l.log.Info("task ended", "task", t.id, "state", plain.Enum(now.GetState()), "message", now.GetMessage())
	}
	return nil
}

// deleteTask removes a task that has ended.
func (l *leader) deleteTask(ctx context.Context, t *trackedTask) error {
	unlock, err := l.taskStarts.lock(ctx, t.id)
	if err != nil {
		return err
	}
	defer unlock()
	if !slices.Contains(l.allTasks(), t) {
		return nil
	}
	if err := l.term.DeleteTask(l.ctx, t.id); err != nil {
		return err
	}
	l.mu.Lock()
	delete(l.tracked, t.id)
	l.mu.Unlock()
	record, _ := t.now()
	l.discard(record.GetOutputPrefix())
	l.audit(ctx, "deleted", "task", t.id)
	return nil
}

func (l *leader) expireTasks() error {
	for _, t := range l.allTasks() {
		now := t.view()
		if l.config.Retention > 0 && taskEnded(now) && time.Since(now.GetEndTime().AsTime()) > l.config.Retention {
			if err := l.deleteTask(l.ctx, t); err != nil {
				return err
			}
		}
	}
	return nil
}

// prefixes lists what the sweeper must spare.
func (t *trackedTask) prefixes() []string {
	switch record, _ := t.now(); {
	case !taskEnded(record.GetTask()):
		return []string{record.GetScratchPrefix(), record.GetOutputPrefix()}
	case record.GetPredictions() != nil:
		return []string{record.GetOutputPrefix()}
	}
	return nil
}

// importNow reads a URL for a call that waits. That task has no record, since it ends with the call, and so
// its URL may hold a signature. The data set comes back pinned.
func (l *leader) importNow(
	ctx context.Context, url string, read *pb.ReadOptions, life lifetime,
) (_ *pb.Dataset, created bool, err error) {
	if err := l.urls.Check(url); err != nil {
		return nil, false, err
	}
	scratch := l.hold(tasksFolder, "scratch")
	defer l.discard(scratch)
	defer l.letGo(scratch)
	d := &driver{leader: l, record: &clusterpb.TaskRecord{Task: &pb.Task{Url: url, Read: read}, ScratchPrefix: scratch}}
	d.here = l.lacksStepWorkers() && d.importsOneFile(ctx)
	last, err := d.run(ctx)
	if err != nil {
		return nil, false, err
	}
	return l.nameDataset(ctx, last.GetDataset(), last.datasetPrefix, callerOf(ctx).Name, life)
}
