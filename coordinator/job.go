package coordinator

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/blockstep/blockstep/internal/control/clusterpb"
	"github.com/blockstep/blockstep/internal/plain"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

const (
	keptEvents = 100
	keptPoints = 500
)

var errEnded = errors.New("the job has ended")

// A job is a stored record, and what changes too often to be stored. All the
// messages that it holds are replaced, never changed.
type job struct {
	id   string
	stop context.CancelFunc // ends its runner
	over chan struct{}      // closed when the job ends in this term

	mu       sync.Mutex
	record   *clusterpb.JobRecord
	waiting  string
	progress *pb.Progress
	workers  []*pb.JobWorker
	history  []*pb.HistoryPoint
	changed  chan struct{} // closed and replaced when any of these does
}

func newJob(record *clusterpb.JobRecord) *job {
	return &job{
		id: record.GetJob().GetId(), record: record, progress: record.GetJob().GetProgress(),
		over: make(chan struct{}), changed: make(chan struct{}),
	}
}

func ended(j *pb.Job) bool { return j.GetEndTime() != nil }

// compareAge orders jobs oldest first.
func compareAge(a, b *pb.Job) int {
	return cmp.Or(a.GetCreateTime().AsTime().Compare(b.GetCreateTime().AsTime()), cmp.Compare(a.GetId(), b.GetId()))
}

func (j *job) stored() *clusterpb.JobRecord {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.record
}

func (j *job) owner() string { return j.stored().GetJob().GetOwner() }

// view returns the job as users see it, and a channel that is closed when that changes.
func (j *job) view() (*pb.Job, <-chan struct{}) {
	j.mu.Lock()
	defer j.mu.Unlock()
	view := proto.CloneOf(j.record.GetJob())
	if !ended(view) {
		view.Message, view.Workers, view.Progress = j.waiting, j.workers, proto.CloneOf(j.progress)
		if checkpoint := newest(j.record); checkpoint != nil && view.Progress != nil {
			view.Progress.CheckpointIteration = new(checkpoint.GetIteration())
		}
	}
	return view, j.changed
}

// publish wakes the watchers without waiting for any.
func (j *job) publish(change func()) {
	j.mu.Lock()
	defer j.mu.Unlock()
	change()
	close(j.changed)
	j.changed = make(chan struct{})
}

// wait says why the job does not advance; an empty reason clears that.
func (j *job) wait(reason string) {
	j.mu.Lock()
	same := j.waiting == reason
	j.mu.Unlock()
	if !same {
		j.publish(func() { j.waiting = validText(reason) })
	}
}

func (j *job) setStage(stage string) {
	j.publish(func() {
		j.progress = proto.CloneOf(cmp.Or(j.progress, &pb.Progress{}))
		j.progress.Stage = stage
	})
}

func (j *job) advance(progress *pb.Progress, workers []*pb.JobWorker) {
	j.publish(func() {
		j.progress, j.workers = progress, workers
		// A resumed job does some iterations again.
		for len(j.history) > 0 && j.history[len(j.history)-1].GetIteration() >= progress.GetIteration() {
			j.history = j.history[:len(j.history)-1]
		}
		if progress.GetIteration() > 0 {
			j.history = thin(append(j.history, &pb.HistoryPoint{
				Iteration: progress.GetIteration(), Objective: progress.GetObjective(),
				Certificate: progress.Certificate, RelativeError: progress.RelativeError,
			}))
		}
	})
}

// thin leaves a full history with half its points, evenly spaced over the iterations.
func thin(points []*pb.HistoryPoint) []*pb.HistoryPoint {
	if len(points) <= keptPoints {
		return points
	}
	gap, next := points[len(points)-1].GetIteration()/(keptPoints/2), int32(0)
	return slices.DeleteFunc(points, func(p *pb.HistoryPoint) bool {
		if p.GetIteration() < next {
			return true
		}
		next = p.GetIteration() + gap
		return false
	})
}

// update stores a changed copy of a job's record. A job that has ended stays as it is.
func (l *leader) update(ctx context.Context, j *job, change func(*clusterpb.JobRecord)) error {
	unlock, err := l.jobWrites.lock(ctx, j.id)
	if err != nil {
		return err
	}
	defer unlock()
	j.mu.Lock()
	before, progress := j.record, j.progress
	j.mu.Unlock()
	if ended(before.GetJob()) {
		return errEnded
	}
	after := proto.CloneOf(before)
	after.Job.Progress = proto.CloneOf(progress)
	change(after)
	if err := l.term.PutJob(l.ctx, after); err != nil {
		return err
	}
	if ended(after.GetJob()) {
		// Before the watchers hear, who may delete the data set at once.
		l.retire(j, after)
	}
	j.publish(func() {
		j.record = after
		if ended(after.GetJob()) {
			j.history, j.workers = nil, nil
			close(j.over)
		}
	})
	for _, old := range before.GetCheckpoints() {
		if !slices.ContainsFunc(after.GetCheckpoints(), func(c *clusterpb.Checkpoint) bool { return proto.Equal(c, old) }) {
			l.discard(old.GetPack().GetPrefix())
		}
	}
	return nil
}

func (l *leader) retire(j *job, record *clusterpb.JobRecord) {
	j.stop()
	l.mu.Lock()
	l.unended--
	l.mu.Unlock()
	l.unpin(record.GetDatasetIds())
	if !mayRunAgain(record.GetJob()) {
		l.dropTemporaries(j)
	}
	state := plain.Enum(record.GetJob().GetState())
	l.metrics.ended.WithLabelValues(record.GetJob().GetModel(), state).Inc()
	l.log.Info("job ended", "job", j.id, "state", state, "message", record.GetJob().GetMessage())
}

func end(r *clusterpb.JobRecord, state pb.JobState, message string) {
	r.Job.State, r.Job.Message, r.Job.EndTime = state, validText(message), timestamppb.Now()
	if last := newest(r); last != nil && mayRunAgain(r.GetJob()) {
		r.Checkpoints = []*clusterpb.Checkpoint{last}
	} else {
		r.Checkpoints = nil
	}
	if r.Job.Progress != nil {
		r.Job.Progress.Stage = ""
	}
	addEvent(r, pb.JobEventKind_JOB_EVENT_KIND_ENDED, plain.Enum(state))
}

// addEvent leaves out a repeat of the last event.
func addEvent(r *clusterpb.JobRecord, kind pb.JobEventKind, message string) {
	events := r.GetJob().GetEvents()
	message = validText(message)
	if len(events) > 0 && events[len(events)-1].GetMessage() == message {
		return
	}
	events = append(events, &pb.JobEvent{Time: timestamppb.Now(), Kind: kind, Message: message})
	r.Job.Events = events[max(0, len(events)-keptEvents):]
}
