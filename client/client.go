// Package client is the Go SDK of Blockstep. It talks to a running cluster; the
// local package starts one inside the process and gives the same Client.
//
// [Client.Fit] uploads a matrix, fits a model, waits and fetches the result in
// one call. The other methods are its steps. A call that finds the cluster
// unavailable tries again, so a restart or a change of leader is only a delay.
package client

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"strings"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/resolver"
	"google.golang.org/grpc/resolver/manual"

	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// DefaultAddress is where a server listens unless told otherwise.
const DefaultAddress = "127.0.0.1:" + defaultPort

const defaultPort = "7450"

// A Client is a connection to a cluster. It is safe for concurrent use.
type Client struct {
	conn     *grpc.ClientConn
	jobs     pb.JobServiceClient
	datasets pb.DatasetServiceClient
	cluster  pb.ClusterServiceClient
	patience *time.Duration
	reached  atomic.Bool // whether any call has got through to a server
}

// An Option configures New.
type Option func(*settings)

type settings struct {
	token          string
	plaintextToken bool
	tls            *tls.Config
	patience       *time.Duration
	dial           []grpc.DialOption
}

// WithToken sends a bearer token with every call. Beyond loopback it needs
// WithTLS or WithPlaintextToken.
func WithToken(token string) Option { return func(s *settings) { s.token = token } }

// WithPlaintextToken lets the token cross a network without TLS, for networks that encrypt by other means.
func WithPlaintextToken() Option { return func(s *settings) { s.plaintextToken = true } }

// WithTLS connects over TLS. A nil config trusts the system's authorities.
func WithTLS(config *tls.Config) Option {
	if config == nil {
		config = &tls.Config{MinVersion: tls.VersionTLS12}
	}
	return func(s *settings) { s.tls = config }
}

// WithPatience sets how long a call keeps trying while the cluster is
// unavailable; 0 never tries again. The default is five minutes, or two seconds
// until the client has first reached a server, so that a wrong address fails quickly.
func WithPatience(d time.Duration) Option { return func(s *settings) { s.patience = &d } }

// WithDialOptions adds gRPC options, which override the client's own.
func WithDialOptions(options ...grpc.DialOption) Option {
	return func(s *settings) { s.dial = append(s.dial, options...) }
}

// New returns a client of the cluster at addr, which is host:port (the port
// defaults to 7450), a gRPC target such as unix:///path, or several coordinators'
// host:port joined by commas, of which it uses the first that answers. It
// connects on the first call, in plaintext unless WithTLS is given.
func New(addr string, options ...Option) (*Client, error) {
	var s settings
	for _, option := range options {
		option(&s)
	}
	target, loopback, dial, err := resolve(addr, s.tls != nil && s.tls.ServerName != "")
	if err != nil {
		return nil, err
	}
	transport := insecure.NewCredentials()
	if s.tls != nil {
		transport = credentials.NewTLS(s.tls)
	}
	if s.token != "" {
		if s.tls == nil && !loopback && !s.plaintextToken {
			return nil, fmt.Errorf("%w to %s: use TLS", ErrPlaintextToken, addr)
		}
		if strings.ContainsFunc(s.token, func(r rune) bool { return r < ' ' || r > '~' }) {
			return nil, invalid("a token is one line of printable ASCII")
		}
		dial = append(dial, grpc.WithPerRPCCredentials(bearer(s.token)))
	}
	if loopback {
		dial = append(dial, grpc.WithNoProxy())
	}
	reconnect := backoff.Config{BaseDelay: 20 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: time.Second}
	dial = append(dial,
		grpc.WithTransportCredentials(transport),
		grpc.WithDisableServiceConfig(), // spares a DNS query
		grpc.WithConnectParams(grpc.ConnectParams{Backoff: reconnect, MinConnectTimeout: 5 * time.Second}),
		grpc.WithWriteBufferSize(bufferBytes), grpc.WithReadBufferSize(bufferBytes),
		// Pings find a server that has gone silent under a watch.
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: 10 * time.Second, Timeout: 10 * time.Second}),
	)
	conn, err := grpc.NewClient(target, append(dial, s.dial...)...)
	if err != nil {
		return nil, invalid("cannot use the address %q: %v", addr, err)
	}
	return &Client{
		conn: conn, patience: s.patience, jobs: pb.NewJobServiceClient(conn),
		datasets: pb.NewDatasetServiceClient(conn), cluster: pb.NewClusterServiceClient(conn),
	}, nil
}

// resolve turns an address into a gRPC target, and tells whether it stays on this machine.
// Each host must prove its own name, unless the TLS settings give one for all.
func resolve(addr string, oneName bool) (target string, loopback bool, dial []grpc.DialOption, err error) {
	switch scheme, _, found := strings.Cut(addr, "://"); {
	case strings.HasPrefix(addr, "unix:"):
		return addr, true, nil, nil
	case found && (scheme == "http" || scheme == "https"):
		return "", false, nil, invalid("a server's address is host:port, without %s://", scheme)
	case found:
		return addr, false, nil, nil
	}
	loopback = true
	var addresses []resolver.Address
	for one := range strings.SplitSeq(addr, ",") {
		one = strings.TrimSpace(one)
		if one == "" {
			return "", false, nil, invalid("a server's address is host:port, such as %s, and not %q", DefaultAddress, addr)
		}
		host, port, err := net.SplitHostPort(one)
		if err != nil {
			host, port = strings.Trim(one, "[]"), defaultPort
		}
		if host == "" {
			host = "localhost"
		}
		loopback = loopback && (host == "localhost" || net.ParseIP(host).IsLoopback())
		one = net.JoinHostPort(host, port)
		address := resolver.Address{Addr: one}
		if !oneName {
			address.ServerName = one
		}
		addresses = append(addresses, address)
	}
	if len(addresses) == 1 && !loopback {
		return "dns:///" + addresses[0].Addr, false, nil, nil
	}
	fixed := manual.NewBuilderWithScheme("blockstep")
	fixed.InitialState(resolver.State{Addresses: addresses})
	return "blockstep:///" + addresses[0].Addr, loopback, []grpc.DialOption{grpc.WithResolvers(fixed)}, nil
}

type bearer string

func (b bearer) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	return map[string]string{"authorization": "Bearer " + string(b)}, nil
}

// RequireTransportSecurity is false because New has already applied the rule.
func (bearer) RequireTransportSecurity() bool { return false }

// Close ends the connection and every call on it. Jobs go on.
func (c *Client) Close() error { return c.conn.Close() }

// Conn returns the connection, for use with the generated gRPC clients.
func (c *Client) Conn() *grpc.ClientConn { return c.conn }

// Cluster describes the coordinators, the workers and the queue.
func (c *Client) Cluster(ctx context.Context) (*pb.Cluster, error) {
	response, err := call(ctx, c, c.cluster.GetCluster, &pb.GetClusterRequest{})
	return response.GetCluster(), err
}
