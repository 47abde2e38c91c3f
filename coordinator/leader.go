package coordinator

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/blockstep/blockstep/internal/control/cluster"
	"github.com/blockstep/blockstep/internal/control/clusterpb"
	"github.com/blockstep/blockstep/internal/control/joblog"
	"github.com/blockstep/blockstep/internal/result/serving"
	"github.com/blockstep/blockstep/internal/storage/store"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// resumeWithin is how long a new leader starts no job while others are still on their way into the queue.
// Otherwise the quickest would get the workers, and not those whose turn it is.
const resumeWithin = 2 * time.Second

// A leader is a coordinator for one term. It holds every record in memory.
//
// Invariants:
//   - A record changes in etcd first, so whatever a client was told survives.
//   - Every job that has not ended has one runner goroutine, and every such task one driver.
//   - A prefix in the store is held or named by a record before anything is written below it.
//   - mu is never held across I/O, and is taken before a job's lock.
type leader struct {
	*Coordinator
	ctx   context.Context // ends with the term
	term  *cluster.Term
	store *store.Store
	root  string
	log   *slog.Logger // its lines about jobs also go to jobLogs

	jobLogs joblog.Book

	running       sync.WaitGroup
	jobWrites     keyedMutex // makes and deletes the job of one id at a time
	datasetWrites keyedMutex
	taskStarts    keyedMutex // makes and deletes the task of one id at a time
	taskWrites    keyedMutex
	quotaChecks   keyedMutex // by owner; taken after any of those
	models        *serving.Cache

	mu       sync.Mutex
	members  cluster.Members
	jobs     map[string]*job
	unended  int
	tracked  map[string]*trackedTask
	steps    map[string]int // by worker: the steps of tasks that it runs
	datasets map[string]*clusterpb.DatasetRecord
	pins     map[string]int   // by data set: unended jobs, and submissions in progress
	held     map[string]bool  // prefixes that are being written
	queue    []*claim         // in turn
	resuming map[string]bool  // jobs of the last term that are not in the queue yet
	turns    int64            // jobs that have got workers
	lastTurn map[string]int64 // by owner
	granted  map[*claim]bool
	suspects map[string]time.Time // workers that are passed over until then
	resting  map[string]rest      // workers that have lagged
	draining bool
	stopped  bool          // no goroutine may start
	shifted  chan struct{} // closed and replaced when workers come, go or become free
}

// takeOver loads the records and resumes the jobs.
func takeOver(
	ctx context.Context, c *Coordinator, term *cluster.Term, root string, members cluster.Members,
) (*leader, error) {
	l := &leader{
		Coordinator: c, ctx: ctx, term: term, store: c.member.Store, root: root, members: members,
		jobs: map[string]*job{}, datasets: map[string]*clusterpb.DatasetRecord{},
		tracked: map[string]*trackedTask{}, steps: map[string]int{}, models: serving.NewCache(c.config.ModelCacheBytes),
		pins: map[string]int{}, held: map[string]bool{},
		granted: map[*claim]bool{}, suspects: map[string]time.Time{}, shifted: make(chan struct{}),
		resting: map[string]rest{}, resuming: map[string]bool{}, lastTurn: map[string]int64{},
	}
	l.log = joblog.Tee(c.member.Log, func(job string, line *pb.LogLine) { l.jobLogs.Add(job, "leader", line) })
	datasets, err := term.Datasets(ctx)
	if err != nil {
		return nil, err
	}
	tracked, err := term.Tasks(ctx)
	if err != nil {
		return nil, err
	}
	jobs, err := term.Jobs(ctx)
	if err != nil {
		return nil, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, record := range datasets {
		l.datasets[record.GetDataset().GetId()] = record
	}
	for _, record := range jobs {
		if j := l.adopt(record); !ended(record.GetJob()) {
			l.resuming[j.id] = true
		}
	}
	for _, record := range tracked {
		l.adoptTask(record)
	}
	l.spawn(l.sweepRegularly)
	l.spawn(func() {
		if cluster.Pause(ctx, resumeWithin) {
			l.reschedule(func() { clear(l.resuming) })
		}
	})
	return l, nil
}

// adopt makes a stored job known, and runs it if it has not ended. It needs the lock.
func (l *leader) adopt(record *clusterpb.JobRecord) *job {
	j := newJob(record)
	l.jobs[j.id] = j
	if ended(record.GetJob()) {
		return j
	}
	l.unended++
	for _, id := range record.GetDatasetIds() {
		l.pins[id]++
	}
	var ctx context.Context
	ctx, j.stop = context.WithCancel(l.ctx)
	l.spawn(func() { newRunner(l, j).run(ctx) })
	return j
}

// spawn starts a goroutine that the term waits for. It needs the lock.
func (l *leader) spawn(work func()) {
	if !l.stopped {
		l.running.Go(work)
	}
}

// wait returns when the goroutines of a term that is over have ended.
func (l *leader) wait() {
	l.mu.Lock()
	l.stopped = true
	l.mu.Unlock()
	l.running.Wait()
}

// drain has the runners hand their workers back, and waits until they have.
func (l *leader) drain(ctx context.Context) error {
	l.reschedule(func() { l.draining = true })
	for {
		l.mu.Lock()
		busy, shifted := len(l.granted), l.shifted
		l.mu.Unlock()
		if busy == 0 {
			return nil
		}
		select {
		case <-shifted:
		case <-l.ctx.Done():
			return nil
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// keyedMutex is a lock for each key, whose wait can be given up.
type keyedMutex struct{ held sync.Map }

func (m *keyedMutex) lock(ctx context.Context, key string) (unlock func(), err error) {
	for mine := make(chan struct{}); ; {
		other, taken := m.held.LoadOrStore(key, mine)
		if !taken {
			return func() { m.held.Delete(key); close(mine) }, nil
		}
		select {
		case <-other.(chan struct{}):
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}
