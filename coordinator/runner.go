package coordinator

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/blockstep/blockstep/internal/control/cluster"
	"github.com/blockstep/blockstep/internal/control/clusterpb"
	"github.com/blockstep/blockstep/internal/model/catalog"
	"github.com/blockstep/blockstep/internal/plain"
	"github.com/blockstep/blockstep/internal/storage/store"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// avoidFor is how long a job keeps away from a worker whose link broke. Trying it again costs a lease.
const avoidFor = 10 * time.Minute

// A runner takes one job through as many epochs as it needs.
type runner struct {
	*leader
	job *job
	log *slog.Logger

	prepared bool
	demand   demand
	inputs   []*clusterpb.DatasetRecord

	brokenLinks map[string]int
	avoidUntil  map[string]time.Time
}

func newRunner(l *leader, j *job) *runner {
	return &runner{
		leader: l, job: j, log: l.log.With("job", j.id), brokenLinks: map[string]int{}, avoidUntil: map[string]time.Time{},
	}
}

// run returns when ctx ends, which the job's end or the term's brings about.
func (r *runner) run(ctx context.Context) {
	ctx = store.Patiently(ctx, r.tellOutage)
	if r.job.stored().GetJob().GetState() == pb.JobState_JOB_STATE_RUNNING {
		r.recover(ctx, &setback{kind: leaderLost, cause: "the leader was lost, and another took over"})
	}
	for ctx.Err() == nil {
		c := &claim{job: r.job, submitted: r.job.stored().GetJob()}
		var pause time.Duration
		if err := r.contain(func() error { return r.attempt(ctx, c) }); err != nil && ctx.Err() == nil {
			pause = r.recover(ctx, asSetback(err))
		}
		r.release(c)
		cluster.Pause(ctx, pause)
	}
}

// attempt runs one epoch.
func (r *runner) attempt(ctx context.Context, c *claim) error {
	if err := r.prepare(ctx); err != nil {
		return err
	}
	record := r.job.stored()
	c.demand = r.demand
	c.demand.started = record.GetJob().GetEpoch() > 0
	if c.demand.started {
		began, err := processorOf(record)
		if err != nil {
			return &setback{kind: fatal, cause: err.Error()}
		}
		c.demand.processor = began
	}
	for id, until := range r.avoidUntil {
		if time.Now().Before(until) {
			c.avoid = append(c.avoid, id)
		}
	}
	r.job.setStage("waiting")
	if err := r.acquire(ctx, c); err != nil {
		return err
	} else if !c.demand.started && r.checkQuota(r.job.owner(), use{}) != nil {
		r.release(c)
		r.awaitRoom(ctx)
		return nil
	}
	r.job.setStage("loading")
	begin := func(record *clusterpb.JobRecord) {
		beginEpoch(record, c.team)
		grid := r.demand.plan.Grid(len(c.team))
		record.Job.Grid = &pb.Grid{Rows: int32(grid.Rows), Cols: int32(grid.Cols)}
	}
	if err := r.update(ctx, r.job, begin); err != nil {
		return err
	}
	r.log.Info("epoch started", "epoch", r.job.stored().GetJob().GetEpoch(), "workers", len(c.team))
	return r.unlessStranded(ctx, c, r.runEpoch)
}

// prepare plans the job and makes its column blocks, once.
func (r *runner) prepare(ctx context.Context) error {
	if r.prepared {
		return nil
	}
	record := r.job.stored()
	req := proto.CloneOf(record.GetJob().GetRequest())
	m, err := catalog.For(req)
	if err != nil {
		return err
	}
	r.inputs, err = r.inputsOf(ctx, record)
	if err != nil {
		return &setback{kind: fatal, cause: err.Error()}
	}
	plan, err := m.Plan(req, r.inputs[0].GetDataset())
	if err != nil {
		return err
	}
	r.demand = newDemand(plan, req.GetOptions(), r.inputs[0].GetDataset(), infos(r.inputs[1:]))

	r.job.setStage("partitioning")
	prefix := r.inputs[0].GetPrefix()
	data, err := r.store.OpenDataset(ctx, prefix)
	if err != nil {
		return err
	}
	r.demand.blocks = data.Partition(store.Rows).Blocks()
	r.prepared = true
	return nil
}

func beginEpoch(record *clusterpb.JobRecord, team []*clusterpb.WorkerRecord) {
	j, workers := record.GetJob(), plain.Count(len(team), "worker")
	j.State = pb.JobState_JOB_STATE_RUNNING
	j.Epoch++
	if j.GetEpoch() == 1 {
		common := commonProcessor(team)
		record.Architecture, record.Kernel, j.StartTime = common.architecture, common.kernel.String(), timestamppb.Now()
		addEvent(record, pb.JobEventKind_JOB_EVENT_KIND_STARTED,
			fmt.Sprintf("started on %s with the %s kernels", workers, record.GetKernel()))
		return
	}
	addEvent(record, pb.JobEventKind_JOB_EVENT_KIND_RESUMED,
		fmt.Sprintf("resumed from iteration %d on %s", newest(record).GetIteration(), workers))
}

// newest returns the checkpoint to resume from, or nil.
func newest(record *clusterpb.JobRecord) *clusterpb.Checkpoint {
	if checkpoints := record.GetCheckpoints(); len(checkpoints) > 0 {
		return checkpoints[0]
	}
	return nil
}

// recover acts on a setback, and returns how long to wait before the next try.
func (r *runner) recover(ctx context.Context, s *setback) time.Duration {
	if s.kind == linkBroken {
		for _, id := range s.workers {
			r.brokenLinks[id]++
		}
	}
	v := decide(s, int(r.job.stored().GetLosses()), r.brokenLinks)
	r.suspect(v.suspects)
	if v.avoid != "" {
		r.avoidUntil[v.avoid] = time.Now().Add(avoidFor)
	}
	if !v.fail {
		r.metrics.recovered(v.event)
		r.log.Warn("epoch ended", "reason", v.message)
	}
	r.job.publish(func() { r.job.workers = nil })
	_ = r.retryUpdate(ctx, func(record *clusterpb.JobRecord) { // It fails only once the job or the term is over.
		if v.fail {
			record.Job.BadInput = v.badInput
			end(record, pb.JobState_JOB_STATE_FAILED, v.message)
			return
		}
		record.Job.State = pb.JobState_JOB_STATE_PENDING
		addEvent(record, v.event, v.message)
		if v.lost {
			record.Losses++
		}
		if v.dropCheckpoint && len(record.GetCheckpoints()) > 0 {
			record.Checkpoints = record.GetCheckpoints()[1:]
		}
	})
	return v.pause
}

// retryUpdate stores a change however long etcd takes, and says meanwhile what it waits for.
func (r *runner) retryUpdate(ctx context.Context, change func(*clusterpb.JobRecord)) error {
	defer r.job.wait("")
	for {
		err := r.update(ctx, r.job, change)
		if err == nil || errors.Is(err, errEnded) {
			return err
		}
		r.job.wait("waiting because " + err.Error())
		if !cluster.Pause(ctx, 2*cluster.RetryPause) {
			return err
		}
	}
}
