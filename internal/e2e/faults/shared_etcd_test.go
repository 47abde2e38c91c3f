//go:build unix

package faults

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/server/v3/embed"
	"go.uber.org/zap"

	"github.com/blockstep/blockstep/client"
	"github.com/blockstep/blockstep/coordinator"
	"github.com/blockstep/blockstep/internal/control/cluster"
	"github.com/blockstep/blockstep/internal/testutil/testcluster"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
	"github.com/blockstep/blockstep/worker"
)

func done[T any](answer T, err error) T {
	if err != nil {
		panic(err)
	}
	return answer
}

// guardedEtcd has a user for each name, with that as the password, who may use only the keys below /NAME/.
// Its tokens expire after two seconds, used or not.
func guardedEtcd(t *testing.T, names ...string) (endpoints []string, root *clientv3.Client) {
	_, endpoints = startEtcd(t, 1, 0, func(c *embed.Config) {
		c.AuthToken, c.BcryptCost = "jwt,sign-method=HS256,ttl=2s,priv-key="+secretFile(t, "a key"), 4
	})
	etcd, ctx := etcdClient(t, endpoints), t.Context()
	for _, name := range append(names, "root") {
		keys := "/" + name + "/"
		done(etcd.RoleAdd(ctx, name))
		done(etcd.RoleGrantPermission(ctx, name, keys, clientv3.GetPrefixRangeEnd(keys),
			clientv3.PermissionType(clientv3.PermReadWrite)))
		done(etcd.UserAdd(ctx, name, name))
		done(etcd.UserGrantRole(ctx, name, name))
	}
	done(etcd.AuthEnable(ctx))
	root = done(clientv3.New(clientv3.Config{
		Endpoints: endpoints, Username: "root", Password: "root", Logger: zap.NewNop(),
	}))
	t.Cleanup(func() { _ = root.Close() })
	return endpoints, root
}

func secretFile(t *testing.T, secret string) string {
	path := filepath.Join(t.TempDir(), "secret")
	testcluster.Check(t, os.WriteFile(path, []byte(secret+"\n"), 0o600))
	return path
}

func TestTwoClustersShareAnEtcdWithPasswords(t *testing.T) {
	t.Parallel()
	names, ctx := []string{"a", "b"}, t.Context()
	endpoints, root := guardedEtcd(t, names...)
	var clusters []*testcluster.Cluster
	var firstWorkers []string
	for _, name := range names {
		c, password := testcluster.New(t, endpoints...), secretFile(t, name)
		c.Lease = 10 * time.Second
		c.AddCoordinator(coordinator.Config{EtcdPrefix: "/" + name, EtcdUser: name, EtcdPasswordFile: password})
		c.AwaitWorkers(0)
		c.AddWorker(worker.Config{EtcdPrefix: "/" + name + "/", EtcdUser: name, EtcdPasswordFile: password})
		c.AwaitWorkers(1)
		clusters, firstWorkers = append(clusters, c), append(firstWorkers, c.Members().GetWorkers()[0].GetId())
	}

	// Once a later token has expired, so have theirs. Idle workers must still renew their leases.
	token := done(root.Authenticate(ctx, "a", "a")).Token
	late := done(clientv3.New(clientv3.Config{Endpoints: endpoints, Token: token, Logger: zap.NewNop()}))
	defer late.Close()
	testcluster.Await(t, "the token to expire", func() bool { _, err := late.Get(ctx, "/a/x"); return err != nil })
	least, renewed := map[clientv3.LeaseID]int64{}, map[clientv3.LeaseID]bool{}
	testcluster.Await(t, "all four leases to be renewed", func() bool {
		for _, lease := range done(root.Leases(ctx)).Leases {
			left := done(root.TimeToLive(ctx, lease.ID)).TTL
			if before, seen := least[lease.ID]; seen && left > before {
				renewed[lease.ID] = true
			}
			least[lease.ID] = left
		}
		return len(renewed) >= 4
	})

	for k, c := range clusters {
		result, err := c.Fit(ctx, nil, &pb.SubmitJobRequest{
			Input: &pb.Input{Source: &pb.Input_Generator{Generator: &pb.Generator{Kind: "low-rank", Rows: 30, Cols: 20}}},
			Model: &pb.SubmitJobRequest_Nmf{Nmf: &pb.Nmf{Rank: 2}},
		})
		testcluster.Check(t, err)
		if _, err := clusters[1-k].Job(ctx, result.GetJobId()); !errors.Is(err, client.ErrNotFound) {
			t.Errorf("the other cluster answers %v", err)
		}
		if workers := c.Members().GetWorkers(); len(workers) != 1 || workers[0].GetId() != firstWorkers[k] {
			t.Errorf("the workers are %v, and were %s", workers, firstWorkers[k])
		}
	}
	for _, kv := range done(root.Get(ctx, "", clientv3.WithPrefix(), clientv3.WithKeysOnly())).Kvs {
		if key := string(kv.Key); !strings.HasPrefix(key, "/a/blockstep/") && !strings.HasPrefix(key, "/b/blockstep/") {
			t.Errorf("%s is outside the prefixes", key)
		}
	}

	for _, wrong := range []worker.Config{
		{EtcdPrefix: "/a"},
		{EtcdPrefix: "/a", EtcdUser: "a", EtcdPasswordFile: secretFile(t, "b")},
		{EtcdPrefix: "/a", EtcdUser: "b", EtcdPasswordFile: secretFile(t, "b")},
	} {
		w := clusters[0].AddWorker(wrong)
		select {
		case <-w.Done():
		case <-time.After(testcluster.Patience):
		}
		if err := w.Close(); !errors.Is(err, cluster.ErrDenied) {
			t.Errorf("%+v gives %v", wrong, err)
		}
	}
}
