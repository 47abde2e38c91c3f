package testcluster

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"sync"
	"sync/atomic"
	"testing"
)

// Fixed ports come from below the range that systems hand out by themselves,
// where an outgoing connection could take one. Each test process starts somewhere else.
const firstPort, ports = 10000, 22000

var (
	portOffset = rand.IntN(ports)
	portsTaken atomic.Int64
)

func nextAddress() string {
	return fmt.Sprintf("127.0.0.1:%d", firstPort+(portOffset+int(portsTaken.Add(1)))%ports)
}

// A Proxy stands for the network in front of one address.
type Proxy struct {
	// Addr is where it listens.
	Addr string

	mu      sync.Mutex
	flowing chan struct{} // closed unless it is frozen
	accept  func(first []byte) bool
	conns   []net.Conn
	closed  bool
}

// NewProxy passes connections on to target until the test ends.
func NewProxy(tb testing.TB, target string) *Proxy {
	tb.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	Check(tb, err)
	p := &Proxy{Addr: listener.Addr().String(), flowing: make(chan struct{})}
	p.Thaw()
	var running sync.WaitGroup
	running.Go(func() {
		for {
			in, err := listener.Accept()
			if err != nil {
				return
			}
			out, err := net.Dial("tcp", target)
			if err != nil || !p.track(in, out) {
				_ = in.Close()
				continue
			}
			running.Go(func() { p.pass(out, in) })
			running.Go(func() { p.pass(in, out) })
		}
	})
	tb.Cleanup(func() {
		_ = listener.Close()
		p.mu.Lock()
		p.closed = true
		for _, conn := range p.conns {
			_ = conn.Close()
		}
		p.mu.Unlock()
		p.Thaw()
		running.Wait()
	})
	return p
}

func (p *Proxy) track(in, out net.Conn) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		_ = out.Close()
		return false
	}
	p.conns = append(p.conns, in, out)
	return true
}

func (p *Proxy) pass(to, from net.Conn) {
	defer to.Close()
	buffer := make([]byte, 32<<10)
	for {
		n, err := from.Read(buffer)
		p.mu.Lock()
		flowing, accept := p.flowing, p.accept
		p.mu.Unlock()
		<-flowing
		if accept != nil && !accept(buffer[:n]) {
			_, _ = io.Copy(io.Discard, from)
			return
		}
		if _, writeErr := to.Write(buffer[:n]); err != nil || writeErr != nil {
			return
		}
	}
}

// Filter silences, for good, each connection that carries bytes which accept refuses.
func (p *Proxy) Filter(accept func(data []byte) bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.accept = accept
}

// Freeze holds all traffic, and even the news of a closed connection, as a cut cable does.
func (p *Proxy) Freeze() {
	p.Thaw()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.flowing = make(chan struct{})
}

// Thaw delivers what was held, and what follows.
func (p *Proxy) Thaw() {
	p.mu.Lock()
	defer p.mu.Unlock()
	select {
	case <-p.flowing:
	default:
		close(p.flowing)
	}
}
