package collective

import (
	"context"
	"sync"
	"time"
)

// An Inbox queues the bytes from one peer. It has no limit, so that the sender
// never waits; collectives keep the workers in step, which bounds what it holds.
type Inbox struct {
	arrived chan struct{}

	mu     sync.Mutex
	queued []Chunk

	// The rest belongs to the reader.
	taken  []Chunk
	read   int    // how many of taken have been opened
	unread []byte // of the last that was
	waited time.Duration
}

// A Chunk is received bytes, which their carrier lends until Free.
type Chunk interface {
	ReadOnlyData() []byte
	Free()
}

// NewInbox returns an empty inbox.
func NewInbox() *Inbox { return &Inbox{arrived: make(chan struct{}, 1)} }

// Put queues a chunk, and frees it once it has been read.
func (in *Inbox) Put(chunk Chunk) {
	in.mu.Lock()
	in.queued = append(in.queued, chunk)
	in.mu.Unlock()
	select {
	case in.arrived <- struct{}{}:
	default:
	}
}

// fill overwrites p with the next bytes.
func (in *Inbox) fill(ctx context.Context, p []byte) {
	for {
		n := copy(p, in.unread)
		in.unread, p = in.unread[n:], p[n:]
		if len(p) == 0 {
			return
		}
		in.open(ctx)
	}
}

// open frees the chunk that has been read and waits for another. It unwinds the solver if ctx ends first.
func (in *Inbox) open(ctx context.Context) {
	if in.read > 0 {
		in.taken[in.read-1].Free()
		in.taken[in.read-1] = nil
	}
	for in.read == len(in.taken) {
		in.mu.Lock()
		in.taken, in.queued, in.read = in.queued, in.taken[:0], 0
		in.mu.Unlock()
		if len(in.taken) == 0 {
			in.wait(ctx)
		}
	}
	in.unread = in.taken[in.read].ReadOnlyData()
	in.read++
}

func (in *Inbox) wait(ctx context.Context) {
	start := time.Now()
	select {
	case <-in.arrived:
		in.waited += time.Since(start)
	case <-ctx.Done():
		panic(unwind{context.Cause(ctx)})
	}
}
