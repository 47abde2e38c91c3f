package coordinator

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/blockstep/blockstep/internal/control/cluster"
	"github.com/blockstep/blockstep/internal/control/clusterpb"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// A claim is a job's place in the queue, and then its hold on its workers.
type claim struct {
	job       *job
	submitted *pb.Job // for what never changes: its owner, priority and age
	demand    demand
	// avoid lists workers whose links failed this job. They serve only if no others can.
	avoid   []string
	team    []*clusterpb.WorkerRecord // set before granted is closed
	granted chan struct{}
	since   time.Time // when it was granted

	hadTurn bool // it has been next, and did not fit
	passes  int  // narrower jobs that have started since
}

func (c *claim) has(id string) bool {
	return slices.ContainsFunc(c.team, func(w *clusterpb.WorkerRecord) bool { return w.GetId() == id })
}

// acquire waits until the claim has workers. The caller releases it in any case.
func (l *leader) acquire(ctx context.Context, c *claim) error {
	c.granted = make(chan struct{})
	l.reschedule(func() {
		l.queue = append(l.queue, c)
		delete(l.resuming, c.job.id)
	})
	select {
	case <-c.granted:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (l *leader) release(c *claim) {
	l.reschedule(func() {
		if l.granted[c] {
			l.metrics.held(c)
		}
		delete(l.granted, c)
		delete(l.resuming, c.job.id)
		l.queue = slices.DeleteFunc(l.queue, func(queued *claim) bool { return queued == c })
	})
}

// suspect passes over workers until their leases must have run out. One that is still registered then is alive.
func (l *leader) suspect(ids []string) {
	if len(ids) == 0 {
		return
	}
	wait := l.member.Lease + time.Second
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, id := range ids {
		l.suspects[id] = time.Now().Add(wait)
	}
	l.spawn(func() {
		if cluster.Pause(l.ctx, wait) {
			l.reschedule(func() {
				maps.DeleteFunc(l.suspects, func(_ string, until time.Time) bool { return !until.After(time.Now()) })
			})
		}
	})
}

// reschedule applies a change under the lock, and gives workers to the jobs that can now have them.
func (l *leader) reschedule(change func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	change()
	close(l.shifted)
	l.shifted = make(chan struct{})

	if l.draining {
		for _, c := range l.queue {
			c.job.wait("waiting for the next leader")
		}
		return
	}
	for len(l.queue) > 0 && len(l.resuming) == 0 {
		offers := l.offers(nil)
		c, team := l.nextToStart(offers)
		if c == nil {
			return
		}
		l.takeTurn(c, offers)
		for _, o := range team {
			c.team = append(c.team, l.worker(o.id))
		}
		l.granted[c], c.since = true, time.Now()
		l.queue = slices.DeleteFunc(l.queue, func(queued *claim) bool { return queued == c })
		c.job.wait("")
		close(c.granted)
	}
}

// usable returns the offers among which a claim chooses. It needs the lock.
func (l *leader) usable(c *claim, offers []offer) []offer {
	if preferred := l.preferred(c, offers); place(c.demand, idle(preferred)) != nil {
		offers = preferred
	}
	return c.open(offers)
}

// worker returns a member's record, or nil if its lease is over. It needs the lock.
func (l *leader) worker(id string) *clusterpb.WorkerRecord {
	for _, w := range l.members.Workers {
		if w.GetId() == id {
			return w
		}
	}
	return nil
}

// usage lists the granted claims by worker. It needs the lock.
func (l *leader) usage() map[string][]*claim {
	claims := map[string][]*claim{}
	for c := range l.granted {
		for _, w := range c.team {
			claims[w.GetId()] = append(claims[w.GetId()], c)
		}
	}
	return claims
}

func reservedBy(claims []*claim) (bytes int64) {
	for _, c := range claims {
		bytes += c.demand.bytesEach(len(c.team))
	}
	return bytes
}

// offers lists the workers that take jobs, as if one claim did not exist. It needs the lock.
func (l *leader) offers(except *claim) []offer {
	return l.offersWithout(func(c *claim) bool { return c == except })
}

func (l *leader) offersWithout(ignored func(*claim) bool) []offer {
	usage := l.usage()
	var offers []offer
	for _, w := range l.members.Workers {
		p, err := processorOf(w)
		if _, suspected := l.suspects[w.GetId()]; suspected || w.GetDraining() || lostStore(w) || err != nil {
			continue
		}
		claims := slices.DeleteFunc(usage[w.GetId()], ignored)
		offers = append(offers, offer{
			id: w.GetId(), version: w.GetVersion(), threads: int(w.GetThreads()), processor: p,
			slots:  slotsBeside(claims, int(w.GetSlots())),
			memory: w.GetMemoryBytes(), reserved: reservedBy(claims), jobs: len(claims),
			host: w.GetHost(), hostCores: int(w.GetHostCores()),
		})
	}
	return offers
}

// A review is how a running job's workers stand.
type review struct {
	// gone is a worker whose lease is over.
	gone string
	// leaving and growing are reasons to checkpoint and give the workers back.
	leaving string
	growing bool
	// stale is closed when the review may no longer hold.
	stale <-chan struct{}
}

func (l *leader) review(c *claim) review {
	l.mu.Lock()
	defer l.mu.Unlock()
	r := review{stale: l.shifted}
	if l.holdsUpTrial(c) {
		r.leaving = "making way for a job that has lost workers and must run alone"
	}
	for _, w := range c.team {
		if now := l.worker(w.GetId()); now == nil {
			r.gone = w.GetId()
		} else if now.GetDraining() {
			r.leaving = "worker " + w.GetId() + " is draining"
		}
	}
	if l.draining {
		r.leaving = "the leader is stopping"
	}
	// Jobs that wait have the first call on free workers.
	offers := c.open(l.preferred(c, l.offers(c)))
	if slices.ContainsFunc(l.queue, func(queued *claim) bool { return place(queued.demand, idle(offers)) != nil }) {
		return r
	}
	current := slices.DeleteFunc(slices.Clone(offers), func(o offer) bool { return !c.has(o.id) })
	d := c.demand
	if !d.started { // Its first epoch has since bound it to a processor.
		d.processor = commonProcessor(c.team)
	}
	r.growing = len(current) == len(c.team) && shouldGrow(d, current, offers)
	return r
}
