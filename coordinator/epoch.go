package coordinator

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/blockstep/blockstep/internal/control/clusterpb"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// An epoch drives one team through rounds, to the result or to a setback.
type epoch struct {
	*runner
	ctx     context.Context
	claim   *claim
	team    *team
	number  int32
	options *pb.Options
	review  review

	round      int64
	roundBegan time.Time
	shares     []*pb.JobWorker   // as of the last round
	status     *clusterpb.Status // worker 0's latest
	solving    time.Duration     // over all epochs, less what was lost
	saver      saver

	mayGrowAt time.Time
	timer     lapTimer
	lagging   string // why to go on without some workers

	iterationTook  time.Duration // in the last round
	quickestCommit time.Duration
	askedToLeave   time.Time
}

func (r *runner) runEpoch(ctx context.Context, c *claim) error {
	record, began := r.job.stored(), time.Now()
	e := &epoch{
		runner: r, ctx: ctx, claim: c, number: record.GetJob().GetEpoch(), options: record.GetJob().GetRequest().GetOptions(),
		solving: seconds(newest(record).GetSolveSeconds()), saver: saver{last: began},
	}
	defer e.abandonCheckpoint()
	e.team = assemble(ctx, r.member, r.takeAside, &clusterpb.Assignment{
		JobId: r.job.id, Epoch: e.number, Workers: c.team, Request: record.GetJob().GetRequest(), Datasets: r.inputs,
		Kernel:     record.GetKernel(),
		Checkpoint: newest(record).GetPack(), SolveSeconds: e.solving.Seconds(),
	})
	defer e.team.close()
	e.reviewWorkers()
	if err := e.start(); err != nil {
		return err
	}
	// Growing means loading again, so an epoch first runs for as long as its own start took.
	e.mayGrowAt, e.timer = time.Now().Add(time.Since(began)), newLapTimer(time.Since(began))

	for !e.status.GetStopped() && (e.timeLeft() > 0 || e.iteration() == 0) {
		select {
		case <-e.review.stale:
			e.reviewWorkers()
		default:
		}
		if reason := e.reasonToMove(); reason != "" {
			return e.handOver(reason)
		}
		if err := e.runRound(); err != nil {
			return err
		}
		if !e.status.GetStopped() && (e.checkpointDue() || e.trialCheckpointDue()) {
			e.startCheckpoint()
		}
	}
	return e.finish()
}

func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }

func (e *epoch) iteration() int32 { return e.status.GetProgress().GetIteration() }

func (e *epoch) reviewWorkers() { e.review = e.leader.review(e.claim) }

// reasonToMove says why the job should checkpoint and give its workers back, if it should.
func (e *epoch) reasonToMove() string {
	if reason := cmp.Or(e.review.leaving, e.lagging); reason != "" {
		return reason
	} else if e.review.growing && time.Now().After(e.mayGrowAt) {
		return "more workers are free"
	}
	return ""
}

// start waits until every worker has accepted, loaded and started.
func (e *epoch) start() error {
	refused := &setback{kind: unreachable}
	for waiting := len(e.team.workers); waiting > 0; {
		if e.review.gone != "" {
			return &setback{unreachable, append(refused.workers, e.review.gone), "its lease ran out"}
		}
		select {
		case m := <-e.team.accepted:
			waiting--
			if m.err != nil {
				refused.workers = append(refused.workers, e.team.workers[m.rank].GetId())
				refused.cause = status.Convert(m.err).Message()
			}
		case <-e.review.stale:
			e.reviewWorkers()
		}
	}
	if refused.workers != nil {
		return refused
	}
	e.team.send(&clusterpb.SolveRequest{Command: &clusterpb.SolveRequest_Start{Start: &clusterpb.Start{}}})
	reports, err := e.gather()
	if err != nil {
		return err
	}
	e.solving += seconds(reports[0].GetStatus().GetProgress().GetSolveSeconds())
	e.show(reports)
	return nil
}

func (e *epoch) show(reports []*clusterpb.SolveResponse) {
	e.status = reports[0].GetStatus()
	workers := make([]*pb.JobWorker, len(reports))
	for rank, report := range reports {
		workers[rank] = report.GetStatus().GetWorker()
		workers[rank].MemoryBytes = e.demand.bytesEach(len(reports))
	}
	e.shares = workers
	e.showProgress(e.status.GetProgress(), e.solving)
}

func (e *epoch) showProgress(progress *pb.Progress, solving time.Duration) {
	progress.Stage, progress.SolveSeconds = cmp.Or(progress.GetStage(), "solving"), solving.Seconds()
	e.job.advance(progress, e.shares)
}

// gather returns each worker's answer to the last command.
func (e *epoch) gather() ([]*clusterpb.SolveResponse, error) {
	reports := make([]*clusterpb.SolveResponse, len(e.team.workers))
	for waiting := len(reports); waiting > 0; {
		m, err := e.next()
		if err != nil {
			return nil, err
		}
		if progress := m.report.GetPulse(); progress != nil {
			e.pulse(progress)
		} else if m.report.GetSaved() == nil {
			reports[m.rank] = m.report
			waiting--
		}
	}
	return reports, nil
}

// next returns the next report, and on the way notices whatever ends the epoch.
func (e *epoch) next() (message, error) {
	for e.review.gone == "" {
		select {
		case <-e.ctx.Done():
			return message{}, context.Cause(e.ctx)
		case <-e.review.stale:
			e.reviewWorkers()
		case <-e.outstayed():
			return message{}, e.leaveNow()
		case m := <-e.team.messages:
			if s := e.team.setback(m); s != nil {
				return m, s
			} else if saved := m.report.GetSaved(); saved != nil {
				return m, e.saved(saved)
			}
			return m, nil
		}
	}
	return message{}, &setback{workerLost, []string{e.review.gone}, "its lease ran out"}
}

// handOver checkpoints the iteration that was reached, and gives the workers back.
func (e *epoch) handOver(reason string) error {
	if err := e.awaitCheckpoint(); err != nil {
		return err
	}
	if have := newest(e.job.stored()); have == nil || have.GetIteration() != e.iteration() {
		e.startCheckpoint()
		if err := e.awaitCheckpoint(); err != nil {
			return err
		}
	}
	return &setback{kind: handover, cause: fmt.Sprintf("%s at iteration %d", reason, e.iteration())}
}

// finish has the workers write the result, and ends the job.
func (e *epoch) finish() error {
	e.job.setStage("finishing")
	written := &clusterpb.Pack{Prefix: e.hold(resultsFolder, e.job.id), Parts: int32(len(e.team.workers))}
	defer e.letGo(written.GetPrefix())
	e.team.send(&clusterpb.SolveRequest{Command: &clusterpb.SolveRequest_Finish{Finish: written.GetPrefix()}})
	reports, err := e.gather()
	if err != nil {
		return err
	}
	e.team.close()
	finished := reports[0].GetFinished()
	result := finished.GetResult()
	result.JobId, result.Workers = e.job.id, written.GetParts()
	nameByContent(result, e.inputs)
	result.SolveSeconds = e.solving.Seconds() + finished.GetSeconds()
	if err := e.putResult(written, result); err != nil {
		return &setback{kind: storeTrouble, cause: err.Error()}
	}
	return e.retryUpdate(e.ctx, func(record *clusterpb.JobRecord) {
		record.Result, record.Job.StopReason = written, result.GetStopReason()
		if record.GetJob().GetOwner() != "" {
			record.StoredBytes = resultBytes(result)
		}
		record.Job.Progress = &pb.Progress{
			Iteration: result.GetIterations(), Objective: result.GetObjective(), RelativeError: result.RelativeError,
			Certificate: new(result.GetCertificate().GetValue()), SolveSeconds: result.GetSolveSeconds(),
		}
		end(record, pb.JobState_JOB_STATE_SUCCEEDED, "")
	})
}

func resultBytes(result *pb.Result) int64 {
	bytes := int64(proto.Size(result))
	for _, array := range result.GetArrays() {
		bytes += array.GetBytes()
	}
	return bytes
}

func (e *epoch) putResult(written *clusterpb.Pack, result *pb.Result) error {
	arrays, err := e.store.OpenPack(e.ctx, written.GetPrefix(), int(written.GetParts()))
	if err != nil {
		return err
	}
	for _, array := range result.GetArrays() {
		array.Bytes = arrays.Size(array.GetName())
	}
	return e.store.PutResult(e.ctx, written.GetPrefix(), result)
}
