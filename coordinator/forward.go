package coordinator

import (
	"context"
	"errors"
	"io"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/blockstep/blockstep/internal/control/cluster"
	"github.com/blockstep/blockstep/internal/control/clusterpb"
	"github.com/blockstep/blockstep/internal/control/wire"
)

// electionWait lets a call ride out a start or an orderly change of leader.
const electionWait = 3 * time.Second

// An upstream is a standby's connection to the leader. It is closed when the
// leader changes, which ends the calls on it even if the old one has gone silent.
type upstream struct {
	id          string
	conn        *grpc.ClientConn
	checksUsers bool
}

// onBehalf returns the context of a forwarded call. A leader without users would take any such call for an admin's.
func (u *upstream) onBehalf(ctx context.Context) (context.Context, error) {
	if u.checksUsers {
		// The empty one tells a call without a token from one of a release without users.
		tokens := append(metadata.ValueFromIncomingContext(ctx, authorizationHeader), "")
		return metadata.NewOutgoingContext(ctx, metadata.MD{authorizationHeader: tokens}), nil
	} else if callerOf(ctx).Name != "" {
		return nil, refusal(codes.Unavailable, "NO_LEADER", "the leader knows no users: give every coordinator --users-file")
	}
	return ctx, nil
}

// direct sends calls to this coordinator's leader, or else to another, or else nowhere.
func (c *Coordinator) direct(l *leader, other *clusterpb.CoordinatorRecord) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.remote != nil && c.remote.id != other.GetId() {
		_ = c.remote.conn.Close()
		c.remote = nil
	}
	if other != nil && c.remote == nil {
		if conn, err := wire.Dial(other.GetPeerAddress(), c.member.TLS, c.member.Lease); err == nil {
			c.remote = &upstream{other.GetId(), conn, other.GetChecksUsers()}
		}
	}
	c.leader = l
	c.metrics.leading.Store(l)
	close(c.changed)
	c.changed = make(chan struct{})
}

// route returns this coordinator's leader, or else the way to another.
func (c *Coordinator) route(ctx context.Context, mayForward bool) (*leader, *upstream, error) {
	for deadline := time.Now().Add(electionWait); ; {
		c.mu.Lock()
		l, remote, changed := c.leader, c.remote, c.changed
		c.mu.Unlock()
		if l != nil || remote != nil && mayForward {
			return l, remote, nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return nil, nil, status.FromContextError(ctx.Err()).Err()
		case <-time.After(time.Until(deadline)):
			if trouble := c.member.Trouble(); trouble != nil {
				return nil, nil, refusal(codes.Unavailable, "NO_LEADER", "this coordinator is not in its cluster: %v", trouble)
			}
			return nil, nil, errNoLeader
		}
	}
}

// An unsentError is the failure of a forwarded call that never reached the leader.
type unsentError struct{ error }

// dispatch runs a call here, or forwards it. While the leader takes no connections, as when it stops, the call waits.
func (c *Coordinator) dispatch(
	ctx context.Context, mayForward bool, here func(*leader) error, forward func(*upstream) error,
) error {
	for deadline := time.Now().Add(electionWait); ; {
		l, remote, err := c.route(ctx, mayForward)
		if err != nil {
			return err
		} else if remote == nil {
			return here(l)
		}
		err = forward(remote)
		unsent, again := errors.AsType[unsentError](err)
		if !again {
			return err
		} else if time.Now().After(deadline) || !cluster.Pause(ctx, cluster.RetryPause/4) {
			return unsent.error
		}
	}
}

// opaque passes any message on: protobuf keeps the fields that a type does not know.
type opaque = emptypb.Empty

func (u *upstream) unary(ctx context.Context, method string, req any) (any, error) {
	ctx, err := u.onBehalf(ctx)
	if err != nil {
		return nil, err
	}
	response := &opaque{}
	var reached peer.Peer
	err = relayed(ctx, u.conn.Invoke(ctx, method, req, response, grpc.Peer(&reached)))
	if err != nil && reached.Addr == nil {
		return nil, unsentError{err}
	}
	return response, err
}

func (u *upstream) stream(client grpc.ServerStream, info *grpc.StreamServerInfo) error {
	ctx, err := u.onBehalf(client.Context())
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	leader, err := u.conn.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, info.FullMethod)
	if err != nil {
		return unsentError{relayed(ctx, err)}
	}
	// No call of ours streams both ways, so the directions can take turns.
	for more := true; more; more = info.IsClientStream {
		request := &opaque{}
		if err := client.RecvMsg(request); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
		if leader.SendMsg(request) != nil {
			break // RecvMsg gives the reason.
		}
	}
	_ = leader.CloseSend() // Likewise.
	for {
		response := &opaque{}
		if err := leader.RecvMsg(response); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return relayed(ctx, err)
		}
		if err := client.SendMsg(response); err != nil {
			return err
		}
	}
}

// relayed tells a client whose call was cut by a change of leader to try again.
func relayed(ctx context.Context, err error) error {
	if status.Code(err) == codes.Canceled && ctx.Err() == nil {
		return errNoLeader
	}
	return err
}
