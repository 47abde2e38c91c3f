package worker

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/mem"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/blockstep/blockstep/internal/control/clusterpb"
	"github.com/blockstep/blockstep/internal/control/wire"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/failpoint"
)

// A link is this worker's end of an Exchange call.
type link struct {
	inbox   *collective.Inbox
	claimed atomic.Bool
	open    chan struct{} // closed once the stream is set
	wire.ChunkStream
}

func newLink() *link { return &link{inbox: collective.NewInbox(), open: make(chan struct{})} }

func (l *link) Send(buffer *[]byte) error {
	defer failpoint.Pass(failpoint.Exchange)
	return l.ChunkStream.Send(buffer)
}

// run opens the link, and moves what arrives to the inbox until the stream breaks.
func (l *link) run(stream wire.Stream) error {
	l.Stream = stream
	close(l.open)
	return l.Receive(func(frame mem.Buffer) { l.inbox.Put(frame) })
}

// connect calls the workers of higher rank, and waits to be called by the others.
func (e *epoch) connect() ([]collective.Link, error) {
	links := make([]collective.Link, len(e.links))
	for peer := int(e.GetRank()) + 1; peer < len(e.links); peer++ {
		e.background.Go(func() { e.linkBroke(peer, e.call(peer)) })
	}
	for peer, l := range e.links {
		if peer == int(e.GetRank()) {
			continue
		}
		select {
		case <-l.open:
			links[peer] = collective.Link{In: l.inbox, Out: l}
		case <-e.solving.Done():
			return nil, context.Cause(e.solving)
		}
	}
	return links, nil
}

// call runs a link from the calling end until it breaks.
func (e *epoch) call(peer int) error {
	patience := e.worker.member.Lease
	conn, err := wire.Dial(e.GetWorkers()[peer].GetAddress(), e.worker.member.TLS, patience)
	if err != nil {
		return err
	}
	defer conn.Close()
	ctx, hangUp := context.WithCancel(metadata.AppendToOutgoingContext(e.alive,
		jobKey, e.GetJobId(), epochKey, strconv.Itoa(int(e.GetEpoch())), rankKey, strconv.Itoa(int(e.GetRank()))))
	defer hangUp()
	unanswered := time.AfterFunc(patience, hangUp)
	stream, err := clusterpb.NewWorkerServiceClient(conn).Exchange(ctx, wire.Chunks())
	if err == nil {
		_, err = stream.Header()
	}
	if !unanswered.Stop() {
		return fmt.Errorf("no answer in %v", patience)
	} else if err != nil {
		return err
	}
	return e.links[peer].run(stream)
}

// accept runs a link from the called end, for as long as the epoch lives.
func (e *epoch) accept(peer int, stream grpc.ServerStream) error {
	if peer < 0 || peer >= int(e.GetRank()) || e.links[peer].claimed.Swap(true) {
		return status.Errorf(codes.InvalidArgument, "no link from rank %d is awaited", peer)
	}
	if err := stream.SendHeader(metadata.MD{}); err != nil {
		e.linkBroke(peer, err)
		return err
	}
	// Only returning from the handler stops a blocked receive, so that runs apart.
	go func() { e.linkBroke(peer, e.links[peer].run(stream)) }()
	select {
	case <-e.alive.Done():
	case <-stream.Context().Done():
	}
	return status.Error(codes.Unavailable, "the epoch is over")
}

// linkBroke stops the solver at once: it may be waiting on a third worker that waits on this link.
func (e *epoch) linkBroke(peer int, err error) {
	if errors.Is(err, io.EOF) {
		err = errors.New("it hung up")
	}
	e.stopSolving(&collective.LinkError{Peer: peer, Err: errors.New(status.Convert(err).Message())})
}
