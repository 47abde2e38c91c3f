package coordinator

import (
	"cmp"
	"slices"

	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// The queue's order. Users take turns: next is the one whose jobs hold the fewest workers, and of equals the one
// who was served longest ago. A user's own jobs go by priority, and then by age.
//
// The job whose turn it is holds back those behind it while it waits for workers to become free. That alone would
// not save a wide job, since a narrow one can come in ahead of it. So it lets only a few pass.

// mostPasses is how many jobs may start ahead of one that has had its turn and did not fit.
const mostPasses = 3

// A standing is a user's claim to the next turn.
type standing struct {
	workers  int
	lastTurn int64
	oldest   *pb.Job // of those that wait
}

// standings returns those of the users who have jobs in the queue. It needs the lock.
func (l *leader) standings() map[string]standing {
	all, held := map[string]standing{}, l.workersHeld()
	for _, c := range l.queue {
		owner := c.submitted.GetOwner()
		if s, met := all[owner]; !met || compareAge(c.submitted, s.oldest) < 0 {
			all[owner] = standing{held[owner], l.lastTurn[owner], c.submitted}
		}
	}
	return all
}

// workersHeld counts, by owner, a worker once for each job that it runs. It needs the lock.
func (l *leader) workersHeld() map[string]int {
	held := map[string]int{}
	for c := range l.granted {
		held[c.submitted.GetOwner()] += len(c.team)
	}
	return held
}

// sortQueue puts the jobs on trial first, since a trial is short, and then those that have let enough pass.
// It needs the lock.
func (l *leader) sortQueue() {
	standings := l.standings()
	slices.SortFunc(l.queue, func(a, b *claim) int {
		x, y := standings[a.submitted.GetOwner()], standings[b.submitted.GetOwner()]
		if a.passes >= mostPasses && b.passes >= mostPasses {
			x, y = standing{oldest: a.submitted}, standing{oldest: b.submitted} // They must not take turns at waiting.
		}
		return cmp.Or(
			trueFirst(a.onTrial(), b.onTrial()), trueFirst(a.passes >= mostPasses, b.passes >= mostPasses),
			cmp.Compare(x.workers, y.workers), cmp.Compare(x.lastTurn, y.lastTurn), compareAge(x.oldest, y.oldest),
			cmp.Compare(b.priority(), a.priority()), compareAge(a.submitted, b.submitted))
	})
}

func trueFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return -1
	}
	return 1
}

func (c *claim) priority() int32 { return c.submitted.GetRequest().GetOptions().GetPriority() }

// nextToStart returns the first job in turn that can have workers, or nil. It tells
// those before it why they wait, and with nil that is all. It needs the lock.
func (l *leader) nextToStart(offers []offer) (*claim, []offer) {
	l.sortQueue()
	var blocker *claim
	stuck := map[string]bool{} // owners whose next job waits for their own to end
	for _, c := range l.queue {
		owner := c.submitted.GetOwner()
		switch {
		case stuck[owner] || blocker != nil && blocker.submitted.GetOwner() == owner:
			c.job.wait("waiting behind earlier jobs, or ones of higher priority")
			continue
		case blocker != nil:
			c.job.wait("waiting for its turn: another user's job is next")
			continue
		}
		usable := l.usable(c, offers)
		if team := place(c.demand, usable); team != nil {
			return c, team
		}
		reason, busy := whyWaiting(c.demand, usable)
		switch {
		case !busy:
			reason = cmp.Or(l.outageAmongWorkers(), reason)
		case l.waitsForOthers(c):
			blocker, c.hadTurn = c, true
		default:
			stuck[owner], c.hadTurn = true, true
		}
		c.job.wait(reason)
	}
	return nil, nil
}

// waitsForOthers reports whether a job could start if other users' jobs ended. If not,
// holding those back would only leave workers idle. It needs the lock.
func (l *leader) waitsForOthers(c *claim) bool {
	foreign := func(running *claim) bool { return running.submitted.GetOwner() != c.submitted.GetOwner() }
	return c.onTrial() || place(c.demand, l.usable(c, l.offersWithout(foreign))) != nil
}

// takeTurn notes that a job starts on some of these offers. It needs the lock.
func (l *leader) takeTurn(starting *claim, offers []offer) {
	l.turns++
	l.lastTurn[starting.submitted.GetOwner()] = l.turns
	for _, c := range l.queue {
		if c == starting || !c.hadTurn || place(c.demand, l.usable(c, offers)) != nil {
			continue
		}
		if c.submitted.GetOwner() == starting.submitted.GetOwner() || l.waitsForOthers(c) {
			c.passes++
		}
	}
}
