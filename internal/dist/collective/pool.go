package collective

import (
	"runtime"
	"sync/atomic"
	"time"
)

// spinFor is how long an idle thread looks for work before it sleeps. Solvers
// hand out work in quick bursts, and a thread that has slept comes late and may change cores.
const spinFor = 200 * time.Microsecond

// A pool runs batches of tasks. The caller is thread 0 and never waits for a
// helper to wake, so a tiny batch costs no more than a loop.
type pool struct {
	threads int
	batches chan *batch
}

type batch struct {
	task     func(thread, i int)
	shares   []share
	left     atomic.Int64
	failure  atomic.Pointer[unwind]
	finished chan struct{}
}

// A share is the run of tasks that a thread takes before it helps with the
// others. So it meets the same blocks in each batch, and finds them in its cache.
type share struct {
	next atomic.Int64
	end  int64
	_    [112]byte // keeps the threads off each other's cache lines
}

func newPool(threads int) *pool {
	p := &pool{threads: threads, batches: make(chan *batch, threads-1)}
	for thread := 1; thread < threads; thread++ {
		go func() {
			for b := range p.batches {
				b.work(thread)
				spin(func() bool { return len(p.batches) > 0 })
			}
		}()
	}
	return p
}

func (p *pool) close() { close(p.batches) }

// run cuts the tasks into at most shares runs. With one, they start in order.
func (p *pool) run(n, shares int, task func(thread, i int)) {
	if p.threads == 1 || n <= 1 {
		for i := range n {
			task(0, i)
		}
		return
	}
	b := &batch{task: task, shares: make([]share, min(n, shares)), finished: make(chan struct{})}
	b.left.Store(int64(n))
	for k := range b.shares {
		b.shares[k].next.Store(int64(k * n / len(b.shares)))
		b.shares[k].end = int64((k + 1) * n / len(b.shares))
	}
	for range min(n, p.threads) - 1 {
		select {
		case p.batches <- b:
		default:
		}
	}
	b.work(0)
	spin(func() bool { return b.left.Load() == 0 })
	<-b.finished
	if failure := b.failure.Load(); failure != nil {
		panic(*failure)
	}
}

func (b *batch) work(thread int) {
	var done int64
	for k := range b.shares {
		s := &b.shares[(thread+k)%len(b.shares)]
		for i := s.next.Add(1) - 1; i < s.end; i = s.next.Add(1) - 1 {
			done++
			if b.failure.Load() == nil {
				if err := catch(func() error { b.task(thread, int(i)); return nil }); err != nil {
					b.failure.CompareAndSwap(nil, &unwind{err})
				}
			}
		}
	}
	if done > 0 && b.left.Add(-done) == 0 {
		close(b.finished)
	}
}

func spin(ready func() bool) {
	for start := time.Now(); !ready() && time.Since(start) < spinFor; {
		runtime.Gosched()
	}
}
