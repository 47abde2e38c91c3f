package cluster

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"

	etcdpb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
)

// Access says how to reach a cluster's keys. Only Endpoints is required.
type Access struct {
	Endpoints []string
	TLS       *tls.Config
	// Prefix comes before every key.
	Prefix string
	// User logs in with the password in PasswordFile, which is read each time.
	User, PasswordFile string
}

// ErrDenied comes with ErrUnavailable, since a job can only wait until it is mended.
var ErrDenied = errors.New("check --etcd-user and --etcd-password-file, and that the user's role may read and write " +
	"below --etcd-prefix")

// amongKeys matches a prefix whose keys another cluster would take for its own records.
var amongKeys = regexp.MustCompile(`/blockstep/(members|datasets|jobs|tasks|live)(/|$)`)

func (a Access) check() error {
	switch {
	case len(a.Endpoints) == 0:
		return errors.New("no etcd endpoint: give --etcd")
	case amongKeys.MatchString(a.Prefix):
		return fmt.Errorf("--etcd-prefix %q lies among another cluster's keys: choose one such as /team-a", a.Prefix)
	case (a.User == "") != (a.PasswordFile == ""):
		return errors.New("give both --etcd-user and --etcd-password-file, or neither")
	}
	for _, endpoint := range a.Endpoints {
		// etcd's client lets the scheme overrule the TLS settings, without a word.
		switch {
		case strings.Contains(endpoint, "@"):
			return errors.New("an etcd endpoint cannot hold a password: use --etcd-user and --etcd-password-file")
		case a.TLS != nil && strings.HasPrefix(endpoint, "http://"):
			return fmt.Errorf("%s is plain text, but --cluster-tls-dir is set: use https://", endpoint)
		}
	}
	if a.User == "" {
		return nil
	}
	_, err := a.password()
	return err
}

func (a Access) password() (string, error) {
	content, err := os.ReadFile(a.PasswordFile)
	if err != nil {
		return "", fmt.Errorf("--etcd-password-file: %w", err)
	}
	password := strings.TrimRight(string(content), "\r\n")
	if password == "" {
		return "", fmt.Errorf("--etcd-password-file: %s is empty", a.PasswordFile)
	}
	return password, nil
}

// A login keeps a token of etcd's, and gets another when that has expired. etcd's client can do so too, but it
// will not start before etcd has, and it logs in for every stream: a bcrypt at each renewal of each lease.
type login struct {
	Access
	token   atomic.Pointer[string] // nil before the first; empty while etcd asks for none
	renewal chan struct{}          // held while logging in
}

func (a Access) dialOptions() []grpc.DialOption {
	if a.User == "" {
		return nil
	}
	l := &login{Access: a, renewal: make(chan struct{}, 1)}
	return []grpc.DialOption{grpc.WithChainUnaryInterceptor(l.call), grpc.WithChainStreamInterceptor(l.stream)}
}

func bearing(ctx context.Context, token *string) context.Context {
	if token == nil || *token == "" {
		return ctx
	}
	return metadata.AppendToOutgoingContext(ctx, rpctypes.TokenFieldNameGRPC, *token)
}

func (l *login) call(
	ctx context.Context, method string, req, reply any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker,
	options ...grpc.CallOption,
) error {
	if method == etcdpb.Auth_Authenticate_FullMethodName {
		return invoke(ctx, method, req, reply, conn, options...)
	}
	token := l.token.Load()
	if token != nil {
		if err := invoke(bearing(ctx, token), method, req, reply, conn, options...); !needsLogin(err) {
			return err
		}
	}
	if err := l.renew(ctx, conn, token); err != nil {
		return err
	}
	return invoke(bearing(ctx, l.token.Load()), method, req, reply, conn, options...)
}

// stream cannot renew the token, since a refusal comes later. The next single call does.
func (l *login) stream(
	ctx context.Context, desc *grpc.StreamDesc, conn *grpc.ClientConn, method string, open grpc.Streamer,
	options ...grpc.CallOption,
) (grpc.ClientStream, error) {
	return open(bearing(ctx, l.token.Load()), desc, conn, method, options...)
}

// renew replaces a stale token, unless another call has done so meanwhile.
func (l *login) renew(ctx context.Context, conn *grpc.ClientConn, stale *string) error {
	select {
	case l.renewal <- struct{}{}:
		defer func() { <-l.renewal }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if l.token.Load() != stale {
		return nil
	}
	password, err := l.password()
	if err != nil {
		return err
	}
	request := &etcdpb.AuthenticateRequest{Name: l.User, Password: password}
	answer, err := etcdpb.NewAuthClient(conn).Authenticate(ctx, request, grpc.WaitForReady(true))
	if err != nil && !errors.Is(rpctypes.Error(err), rpctypes.ErrAuthNotEnabled) {
		return err
	}
	l.token.Store(new(answer.GetToken()))
	return nil
}

func needsLogin(err error) bool {
	return isAny(err, rpctypes.ErrUserEmpty, rpctypes.ErrInvalidAuthToken, rpctypes.ErrAuthOldRevision)
}

func isDenial(err error) bool {
	return isAny(err, rpctypes.ErrUserEmpty, rpctypes.ErrAuthFailed, rpctypes.ErrPermissionDenied)
}

func isAny(err error, kinds ...error) bool {
	err = rpctypes.Error(err)
	return slices.ContainsFunc(kinds, func(kind error) bool { return errors.Is(err, kind) })
}
