package coordinator

import (
	"cmp"
	"context"
	"crypto/tls"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/reflection"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/blockstep/blockstep/internal/control/rules"
	"github.com/blockstep/blockstep/internal/control/wire"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// apiBufferBytes moves a chunk of an upload or an array in a few system calls.
const apiBufferBytes = 256 << 10

var services = []*grpc.ServiceDesc{
	&pb.JobService_ServiceDesc, &pb.DatasetService_ServiceDesc, &pb.ClusterService_ServiceDesc,
	&pb.TaskService_ServiceDesc,
}

// api implements the public services. Its methods run on the leader alone, which their context carries.
type api struct {
	pb.UnimplementedJobServiceServer
	pb.UnimplementedDatasetServiceServer
	pb.UnimplementedClusterServiceServer
	pb.UnimplementedTaskServiceServer
}

type leaderKey struct{}

func leaderOf(ctx context.Context) *leader { return ctx.Value(leaderKey{}).(*leader) }

// newAPIServer serves users: it checks the token and the limits, and forwards as a standby.
func (c *Coordinator) newAPIServer(secure *tls.Config) *grpc.Server {
	server := grpc.NewServer(
		grpc.Creds(wire.Credentials(secure)), grpc.WaitForHandlers(true), wire.AllowPings(),
		grpc.ReadBufferSize(apiBufferBytes), grpc.WriteBufferSize(apiBufferBytes),
		// Pings free the streams of clients that have vanished, and keep middleboxes from dropping silent ones.
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: time.Minute, Timeout: time.Minute}),
		grpc.ChainUnaryInterceptor(c.metrics.countUnary, c.authorizeUnary(c.users.Authenticate), c.routeUnary(true)),
		grpc.ChainStreamInterceptor(
			c.metrics.countStream, c.authorizeStream(c.users.Authenticate), c.limitStreams, c.routeStream(true)))
	healthpb.RegisterHealthServer(server, c.health)
	reflection.Register(server)
	return withServices(server)
}

// newPeerServer serves standbys. It never forwards, so no call can circle.
func (c *Coordinator) newPeerServer() *grpc.Server {
	return withServices(wire.NewServer(c.member.TLS, c.member.Lease,
		grpc.ChainUnaryInterceptor(c.authorizeUnary(c.standbysGrant), c.routeUnary(false)),
		grpc.ChainStreamInterceptor(c.authorizeStream(c.standbysGrant), c.routeStream(false))))
}

func withServices(server *grpc.Server) *grpc.Server {
	for _, service := range services {
		server.RegisterService(service, api{})
	}
	return server
}

func (c *Coordinator) authorizeUnary(identify authenticator) grpc.UnaryServerInterceptor {
	return func(ctx context.Context, req any, info *grpc.UnaryServerInfo, next grpc.UnaryHandler) (response any, _ error) {
		err := c.authorized(ctx, info.FullMethod, identify, func(ctx context.Context) (err error) {
			response, err = next(ctx, req)
			return err
		})
		return response, err
	}
}

func (c *Coordinator) authorizeStream(identify authenticator) grpc.StreamServerInterceptor {
	return func(service any, stream grpc.ServerStream, info *grpc.StreamServerInfo, next grpc.StreamHandler) error {
		return c.authorized(stream.Context(), info.FullMethod, identify, func(ctx context.Context) error {
			return next(service, revocableStream{stream, ctx})
		})
	}
}

// A revocableStream carries nothing more once its token has been removed.
type revocableStream struct {
	grpc.ServerStream
	ctx context.Context
}

func (s revocableStream) Context() context.Context { return s.ctx }

func (s revocableStream) RecvMsg(message any) error {
	err := s.ServerStream.RecvMsg(message)
	return cmp.Or(revocation(s.ctx), err)
}

func (s revocableStream) SendMsg(message any) error {
	if err := revocation(s.ctx); err != nil {
		return err
	}
	return s.ServerStream.SendMsg(message)
}

func (c *Coordinator) limitStreams(
	service any, stream grpc.ServerStream, info *grpc.StreamServerInfo, next grpc.StreamHandler,
) error {
	if !isOurs(info.FullMethod) {
		return next(service, stream)
	}
	select {
	case c.streams <- struct{}{}:
		defer func() { <-c.streams }()
		return next(service, impatientStream{stream, c})
	default:
		return refusal(codes.ResourceExhausted, "TOO_MANY_STREAMS",
			"%d streams are open already: try again later, or raise the server's --max-streams", cap(c.streams))
	}
}

func isOurs(method string) bool { return strings.HasPrefix(method, "/blockstep.v1.") }

func (c *Coordinator) routeUnary(mayForward bool) grpc.UnaryServerInterceptor {
	return func(ctx context.Context, req any, info *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
		if !isOurs(info.FullMethod) {
			return next(ctx, req)
		}
		defer c.countCall(info.FullMethod)()
		var response any
		handle := func(ctx context.Context) (err error) {
			err = rules.Validate(req.(proto.Message))
			if err == nil {
				response, err = next(ctx, req)
			}
			return err
		}
		forward := func(remote *upstream) (err error) {
			response, err = remote.unary(ctx, info.FullMethod, req)
			return err
		}
		err := c.dispatch(ctx, mayForward, func(l *leader) error { return l.handle(ctx, handle) }, forward)
		return response, err
	}
}

func (c *Coordinator) routeStream(mayForward bool) grpc.StreamServerInterceptor {
	return func(service any, stream grpc.ServerStream, info *grpc.StreamServerInfo, next grpc.StreamHandler) error {
		if !isOurs(info.FullMethod) {
			return next(service, stream)
		}
		defer c.countCall(info.FullMethod)()
		handle := func(ctx context.Context) error { return next(service, validatedStream{stream, ctx}) }
		return c.dispatch(stream.Context(), mayForward,
			func(l *leader) error { return l.handle(stream.Context(), handle) },
			func(remote *upstream) error { return remote.stream(stream, info) })
	}
}

// handle runs one call for no longer than the term, and turns its error or panic into a status.
func (l *leader) handle(ctx context.Context, call func(context.Context) error) (err error) {
	ctx, cancel := context.WithCancel(context.WithValue(ctx, leaderKey{}, l))
	defer cancel()
	defer context.AfterFunc(l.ctx, cancel)()
	err = l.contain(func() error { return call(ctx) })
	if err != nil && l.ctx.Err() != nil {
		return errNoLeader
	}
	err = asStatus(err)
	if status.Code(err) == codes.Internal {
		l.log.Error("a call failed", "reason", err)
	}
	return err
}

type validatedStream struct {
	grpc.ServerStream
	ctx context.Context
}

func (s validatedStream) Context() context.Context { return s.ctx }

func (s validatedStream) RecvMsg(message any) error {
	if err := s.ServerStream.RecvMsg(message); err != nil {
		return err
	}
	return rules.Validate(message.(proto.Message))
}
