package coordinator

import (
	"slices"
	"time"

	"github.com/blockstep/blockstep/internal/control/clusterpb"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// A dead worker does not show which of its jobs killed it. So a job that keeps losing workers goes on
// trial: it runs alone until its next checkpoint, which clears its losses. Only the guilty reach maxLosses.

// lossesBeforeTrial lets one crash pass without disturbing anything more.
const lossesBeforeTrial = 2

func (c *claim) onTrial() bool {
	record := c.job.stored()
	if record.GetLosses() < lossesBeforeTrial {
		return false
	}
	for _, event := range slices.Backward(record.GetJob().GetEvents()) {
		switch event.GetKind() {
		case pb.JobEventKind_JOB_EVENT_KIND_WORKER_LOST, pb.JobEventKind_JOB_EVENT_KIND_NEW_LEADER:
			return true
		case pb.JobEventKind_JOB_EVENT_KIND_INTERRUPTED: // by the store, which harms no other job
			return false
		default:
		}
	}
	return false
}

// slotsBeside returns how many jobs a worker takes while it holds these claims.
func slotsBeside(claims []*claim, slots int) int {
	if slices.ContainsFunc(claims, (*claim).onTrial) {
		return 1
	}
	return slots
}

// open returns the offers as a claim may use them: a job on trial needs workers that are idle.
func (c *claim) open(offers []offer) []offer {
	if !c.onTrial() {
		return offers
	}
	offers = slices.Clone(offers)
	for i := range offers {
		offers[i].slots = 1
	}
	return offers
}

// holdsUpTrial reports whether the next trial needs a running claim's workers. It needs the lock.
func (l *leader) holdsUpTrial(c *claim) bool {
	if len(l.queue) == 0 || !l.queue[0].onTrial() || c.onTrial() {
		return false
	}
	offers := l.offers(nil)
	for _, waiting := range l.queue {
		if team := place(waiting.demand, idle(l.usable(waiting, offers))); team != nil {
			return waiting.onTrial() && slices.ContainsFunc(team, func(o offer) bool { return c.has(o.id) })
		}
	}
	return false
}

// trialCheckpointDue ends a trial in time, whatever --checkpoint-every says.
func (e *epoch) trialCheckpointDue() bool {
	return e.saver.pending == nil && time.Since(e.saver.last) >= leastInterval && e.claim.onTrial()
}

// saved takes a worker's report on its part of a checkpoint, and lets other jobs in if that ends a trial.
func (e *epoch) saved(report *clusterpb.Saved) error {
	if e.claim.onTrial() {
		defer e.reschedule(func() {})
	}
	return e.partSaved(report)
}
