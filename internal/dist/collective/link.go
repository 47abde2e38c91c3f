package collective

import (
	"context"
	"fmt"
	"sync"

	"github.com/blockstep/blockstep/internal/raw"
)

// A Link is a byte stream to and from one peer.
type Link struct {
	In  *Inbox
	Out Carrier
}

// A Carrier takes bytes to a peer's Inbox, in buffers that it lends.
type Carrier interface {
	// Buffer returns an empty buffer with room for 4 KiB or more.
	Buffer() *[]byte
	// Send takes a buffer back. It must not wait for the peer's solver, because
	// all workers send before any receives.
	Send(buffer *[]byte) error
}

const leastBuffer = 4 << 10

// LinkError reports a peer that could not be reached.
type LinkError struct {
	Peer int
	Err  error
}

func (e *LinkError) Error() string { return fmt.Sprintf("link to worker %d: %v", e.Peer, e.Err) }
func (e *LinkError) Unwrap() error { return e.Err }

// A peer is another worker, as the collectives write to it and read from it.
type peer struct {
	Link
	ctx  context.Context
	rank int

	writing sync.Mutex // held by a thread that sends a block
	buffer  *[]byte    // nil if nothing is waiting to be sent
	sent    int64

	seam [leastBuffer]byte // joins a packed row that two chunks divide
}

// room returns the free end of the buffer, of n bytes or more, for wrote to follow.
func (p *peer) room(n int) []byte {
	if p.buffer != nil && cap(*p.buffer)-len(*p.buffer) < n {
		p.flush()
	}
	if p.buffer == nil {
		p.buffer = p.Out.Buffer()
	}
	return (*p.buffer)[len(*p.buffer):cap(*p.buffer)]
}

func (p *peer) wrote(n int) { *p.buffer = (*p.buffer)[:len(*p.buffer)+n] }

func (p *peer) flush() {
	buffer := p.buffer
	if buffer == nil {
		return
	}
	p.buffer, p.sent = nil, p.sent+int64(len(*buffer))
	if err := p.Out.Send(buffer); err != nil {
		poll(p.ctx)
		panic(unwind{&LinkError{Peer: p.rank, Err: err}})
	}
}

// send has copied the values when it returns. They leave at the latest with flush.
func send[T raw.Number](p *peer, values []T) {
	for rest := raw.Bytes(values); len(rest) > 0; {
		n := copy(p.room(1), rest)
		p.wrote(n)
		rest = rest[n:]
	}
}

func receive[T raw.Number](p *peer, values []T) { p.In.fill(p.ctx, raw.Bytes(values)) }

func (p *peer) sendInt(value int) { send(p, []int{value}) }

func (p *peer) receiveInt() int {
	var value [1]int
	receive(p, value[:])
	return value[0]
}
