package coordinator_test

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
	reflectionpb "google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/blockstep/blockstep/client"
	"github.com/blockstep/blockstep/coordinator"
	"github.com/blockstep/blockstep/internal/control/cluster"
	"github.com/blockstep/blockstep/internal/control/clusterpb"
	"github.com/blockstep/blockstep/internal/control/security"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/testutil/testcluster"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
	"github.com/blockstep/blockstep/worker"
)

const token = "the-secret-token"

var publicServices = []*grpc.ServiceDesc{
	&pb.JobService_ServiceDesc, &pb.DatasetService_ServiceDesc, &pb.ClusterService_ServiceDesc,
}

func certificates(t *testing.T) (api, members string) {
	dir := t.TempDir()
	testcluster.Check(t, security.WriteDevelopment(dir, nil, time.Hour))
	return filepath.Join(dir, security.APIDir), filepath.Join(dir, security.ClusterDir)
}

// trusting checks servers against one directory's authority, and shows another's certificate, if any.
func trusting(t *testing.T, authority, own string) *tls.Config {
	pem, err := os.ReadFile(filepath.Join(authority, security.CAFile))
	testcluster.Check(t, err)
	config := &tls.Config{RootCAs: x509.NewCertPool()}
	config.RootCAs.AppendCertsFromPEM(pem)
	if own != "" {
		pair, err := tls.LoadX509KeyPair(filepath.Join(own, security.CertFile), filepath.Join(own, security.KeyFile))
		testcluster.Check(t, err)
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &pair, nil }
	}
	return config
}

type lockedBuffer struct {
	sync.Mutex
	bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.Lock()
	defer b.Unlock()
	return b.Buffer.Write(p)
}

// secured is a leader, a standby and two workers with every protection on.
type secured struct {
	*testcluster.Cluster
	api, members, peerAddress, workerAddress string
}

func startSecured(t *testing.T) secured { return startSecuredWith(t, "") }

func startSecuredWith(t *testing.T, usersFile string) secured {
	s := secured{peerAddress: testcluster.FreeAddress(t)}
	s.api, s.members = certificates(t)
	etcd, err := cluster.StartEtcd(t.Context(), cluster.EtcdConfig{Dir: t.TempDir(), TLSDir: s.members, Scratch: true})
	testcluster.Check(t, err)
	t.Cleanup(etcd.Close)
	logs := &lockedBuffer{}
	t.Cleanup(func() {
		if strings.Contains(logs.text(), token) || logs.text() == "" {
			t.Errorf("the log is empty or holds the token:\n%s", logs.text())
		}
	})
	logger := slog.New(slog.NewTextHandler(logs, &slog.HandlerOptions{Level: slog.LevelDebug}))
	s.Cluster = testcluster.New(t, etcd.Endpoint)
	config := coordinator.Config{
		TLSDir: s.api, Token: token, ClusterTLSDir: s.members, PeerListen: s.peerAddress, Logger: logger,
		UsersFile: usersFile,
	}
	s.AddCoordinator(config)
	s.Client = testcluster.Connect(t, s.Addresses[0], client.WithToken(token), client.WithTLS(trusting(t, s.api, "")))
	s.AwaitWorkers(0)
	config.Listen, config.PeerListen = s.Addresses[1], ""
	s.AddCoordinator(config)
	for range 2 {
		s.workerAddress = s.AddWorker(worker.Config{ClusterTLSDir: s.members, Logger: logger}).Addr()
	}
	s.AwaitWorkers(2)
	return s
}

// callAll sends an empty message to every method, and checks the code that comes back.
func callAll(
	ctx context.Context, t *testing.T, address string, config *tls.Config, services []*grpc.ServiceDesc,
	holds func(codes.Code) bool,
) {
	t.Helper()
	conn, err := grpc.NewClient(address, grpc.WithTransportCredentials(credentials.NewTLS(config)), grpc.WithNoProxy())
	testcluster.Check(t, err)
	defer conn.Close()
	for _, service := range services {
		var names []string
		for _, method := range service.Methods {
			names = append(names, method.MethodName)
		}
		for _, stream := range service.Streams {
			names = append(names, stream.StreamName)
		}
		for _, name := range names {
			stream, err := conn.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true, ServerStreams: true},
				"/"+service.ServiceName+"/"+name)
			if err == nil {
				_, _ = stream.SendMsg(&emptypb.Empty{}), stream.CloseSend()
				err = stream.RecvMsg(&emptypb.Empty{})
			}
			if !holds(status.Code(err)) {
				t.Errorf("%s on %s gives %v", name, address, err)
			}
		}
	}
}

func is(want codes.Code) func(codes.Code) bool {
	return func(got codes.Code) bool { return got == want }
}

func admitted(got codes.Code) bool { return got == codes.OK || got == codes.InvalidArgument }

func bearing(t *testing.T, header string) context.Context {
	return metadata.AppendToOutgoingContext(t.Context(), "authorization", header)
}

func TestEveryCallNeedsTheToken(t *testing.T) {
	t.Parallel()
	s := startSecured(t)
	guarded := append([]*grpc.ServiceDesc{&reflectionpb.ServerReflection_ServiceDesc}, publicServices...)
	for _, address := range s.Addresses {
		for _, ctx := range []context.Context{
			t.Context(), bearing(t, "Bearer wrong"), bearing(t, "Bearer "), bearing(t, token),
		} {
			callAll(ctx, t, address, trusting(t, s.api, ""), guarded, is(codes.Unauthenticated))
		}
		callAll(bearing(t, "Bearer "+token), t, address, trusting(t, s.api, ""), guarded, admitted)
	}
	req := tiny(t)
	req.Options = &pb.Options{Workers: 2}
	if result, err := s.Fit(t.Context(), nil, req); err != nil || !result.GetConverged() {
		t.Errorf("a job over TLS gives %v, %v", result, err)
	}
}

func TestInternalServicesNeedTheClustersCertificate(t *testing.T) {
	t.Parallel()
	s := startSecured(t)
	_, foreign := certificates(t)
	ctx, internal := bearing(t, "Bearer "+token), []*grpc.ServiceDesc{&clusterpb.WorkerService_ServiceDesc}
	for _, own := range []string{"", foreign, s.api, s.members} {
		holds := is(codes.Unavailable)
		if own == s.members {
			holds = admitted
		}
		callAll(ctx, t, s.workerAddress, trusting(t, s.members, own), internal, holds)
		callAll(ctx, t, s.peerAddress, trusting(t, s.members, own), publicServices, holds)
		etcd, err := cluster.Connect(cluster.Access{Endpoints: s.Etcd, TLS: trusting(t, s.members, own)})
		testcluster.Check(t, err)
		limit := 300 * time.Millisecond // A refused client would try for ever.
		if own == s.members {
			limit = testcluster.Patience
		}
		pingCtx, cancel := context.WithTimeout(t.Context(), limit)
		if err := etcd.Ping(pingCtx); (err == nil) != (own == s.members) {
			t.Errorf("etcd answers %q with %v", own, err)
		}
		cancel()
		etcd.Close()
	}
	callAll(ctx, t, s.Addresses[0], trusting(t, s.api, ""), internal, is(codes.Unimplemented))

	// A member also refuses a server that the cluster's authority did not sign.
	stranger, err := security.MutualTLS(foreign)
	testcluster.Check(t, err)
	if conn, err := tls.Dial("tcp", s.workerAddress, stranger); err == nil {
		t.Errorf("a foreign server was accepted: %v", conn.Close())
	}
}

// A standby of a release without users forwards no token, as it does during an upgrade.
func TestOnlyTheClustersCertificateStandsInForAToken(t *testing.T) {
	t.Parallel()
	usersFile := filepath.Join(t.TempDir(), "users")
	testcluster.Check(t, os.WriteFile(usersFile, nil, 0o600))
	s := startSecuredWith(t, usersFile)
	for ctx, holds := range map[context.Context]func(codes.Code) bool{
		t.Context(): admitted, bearing(t, ""): is(codes.Unauthenticated), bearing(t, "Bearer "+token): admitted,
	} {
		callAll(ctx, t, s.peerAddress, trusting(t, s.members, s.members), publicServices[2:], holds)
	}
}

func TestCertificatesReloadWithoutARestart(t *testing.T) {
	t.Parallel()
	s := startSecured(t)
	api, members := certificates(t)
	for from, to := range map[string]string{api: s.api, members: s.members} {
		testcluster.Check(t, os.RemoveAll(to))
		testcluster.Check(t, os.CopyFS(to, os.DirFS(from)))
	}
	ctx := bearing(t, "Bearer "+token)
	callAll(ctx, t, s.Addresses[0], trusting(t, api, ""), publicServices[2:], admitted)
	callAll(ctx, t, s.peerAddress, trusting(t, members, members), publicServices[2:], admitted)
}

func TestURLsOutsideThePrefixesAreRefused(t *testing.T) {
	t.Parallel()
	dir := filepath.ToSlash(t.TempDir())
	for _, allowed := range [][]string{nil, {"file://" + dir + "/open"}} {
		c := testcluster.Start(t, coordinator.Config{AllowURLs: allowed}, 0)
		for _, url := range []string{"file://" + dir + "/a.csv", "file://" + dir + "/open/../a.csv"} {
			_, _, err := c.Import(t.Context(), url, nil)
			expectError(t, err, client.ErrPermission, "may not read")
			_, err = c.Submit(t.Context(), request(t, `"input":{"url":"`+url+`"},"nmf":{"rank":1}`))
			expectError(t, err, client.ErrPermission, "may not read")
		}
	}
}

// Each of these is refused before anything listens beyond loopback.
func TestListeningBeyondLoopbackNeedsSecurity(t *testing.T) {
	t.Parallel()
	api, _ := certificates(t)
	for _, config := range []coordinator.Config{
		{Listen: ":0"}, {Listen: "0.0.0.0:0", Token: token}, {Listen: ":0", TLSDir: api},
		{Listen: "127.0.0.1:0", PeerListen: ":0"},
	} {
		_, err := coordinator.Start(t.Context(), config)
		if !fault.IsInput(err) || !strings.Contains(err.Error(), "--insecure") {
			t.Errorf("%+v gives %v", config, err)
		}
	}
	_, err := worker.Start(t.Context(), worker.Config{Listen: ":0"})
	if !fault.IsInput(err) || !strings.Contains(err.Error(), "--insecure") {
		t.Errorf("a worker gives %v", err)
	}
}
