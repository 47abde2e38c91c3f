package coordinator

import (
	"cmp"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/blockstep/blockstep/internal/control/cluster"
	"github.com/blockstep/blockstep/internal/control/clusterpb"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// usualRound hides a barrier that waits for no disk; a longer one would delay progress and draining for little gain.
const usualRound = 100 * time.Millisecond

// workersPerRoundTime is the largest team whose round lasts one RoundTime. A round costs a command, a
// report and a write to etcd for each worker, so a larger team's is longer in proportion.
const workersPerRoundTime = 4

// Workers stand still for a barrier's two writes to etcd. Where those wait for a disk, a round lasts
// commitsPerRound times the quickest, up to slowEtcdRound, which keeps progress and draining prompt.
const commitsPerRound, slowEtcdRound = 200, 500 * time.Millisecond

// mostOverrun is how far past --max-time an iteration may be expected to end. A longer one is not begun.
const mostOverrun = 2 * time.Second

// timeLeft is one round's worth, or what --max-time leaves if that is less.
func (e *epoch) timeLeft() time.Duration {
	workers := time.Duration(max(len(e.team.workers), workersPerRoundTime))
	round := cmp.Or(e.config.RoundTime, usualRound) * workers / workersPerRoundTime
	if e.config.RoundTime == 0 && !e.config.Scratch {
		round = max(round, min(commitsPerRound*e.quickestCommit, slowEtcdRound))
	}
	if every := e.options.GetCheckpointEvery().AsDuration(); every > 0 {
		round = every / ((every-1)/round + 1) // A checkpoint falls due as a round ends.
	}
	if limit := e.options.GetMaxTime().AsDuration(); limit > 0 {
		if e.solving+e.iterationTook-mostOverrun > limit {
			return 0
		}
		return min(round, limit-e.solving)
	}
	return round
}

func (e *epoch) runRound() error {
	e.round++
	e.roundBegan = time.Now()
	e.team.send(&clusterpb.SolveRequest{Command: &clusterpb.SolveRequest_Round{
		Round: &clusterpb.Round{Number: e.round, Length: durationpb.New(e.timeLeft())},
	}})
	reports, err := e.gather()
	if err != nil {
		return err
	}
	arrived := time.Now()
	round := cluster.Round{Job: e.job.id, Epoch: e.number, Number: e.round}
	if err := e.term.Commit(e.ctx, round, len(reports), reports[0].GetStatus().GetProgress().GetIteration()); err != nil {
		return err
	}
	commit := time.Since(arrived)
	e.quickestCommit = min(cmp.Or(e.quickestCommit, commit), commit)
	e.solving += time.Since(e.roundBegan)
	iterations := reports[0].GetStatus().GetProgress().GetIteration() - e.iteration()
	e.iterationTook = arrived.Sub(e.roundBegan) / time.Duration(max(1, iterations))
	e.metrics.round(e.status.GetWorker(), reports[0].GetStatus().GetWorker(), commit)
	e.show(reports)
	e.reviewPace(reports)
	return nil
}

// pulse shows worker 0's progress within a long round, and cuts the round short if the job
// must move. A worker of a release that does not know that command sends no pulse.
func (e *epoch) pulse(progress *pb.Progress) {
	e.showProgress(progress, e.solving+time.Since(e.roundBegan))
	if e.reasonToMove() != "" {
		// A broken stream shows in the team's messages.
		_ = e.team.streams[0].Send(&clusterpb.SolveRequest{Command: &clusterpb.SolveRequest_EndRound{EndRound: e.round}})
	}
}
