//go:build unix

package faults

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/server/v3/embed"
	"go.uber.org/zap"

	"github.com/blockstep/blockstep/client"
	"github.com/blockstep/blockstep/internal/control/cluster"
	"github.com/blockstep/blockstep/internal/testutil/testcluster"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// startEtcd starts an etcd of several members, as an operator would.
func startEtcd(
	t *testing.T, size int, quota int64, adjust ...func(*embed.Config),
) (members []*embed.Etcd, endpoints []string) {
	var configs []*embed.Config
	var peers []string
	for k := range size {
		c := embed.NewConfig()
		c.Name, c.Dir, c.QuotaBackendBytes, c.UnsafeNoFsync = fmt.Sprint("member", k), t.TempDir(), quota, true
		c.TickMs, c.ElectionMs, c.EnableGRPCGateway = 50, 500, false
		c.ZapLoggerBuilder = embed.NewZapLoggerBuilder(zap.NewNop())
		c.ListenPeerUrls = []url.URL{{Scheme: "http", Host: testcluster.FreeAddress(t)}}
		c.ListenClientUrls = []url.URL{{Scheme: "http", Host: testcluster.FreeAddress(t)}}
		c.AdvertisePeerUrls, c.AdvertiseClientUrls = c.ListenPeerUrls, c.ListenClientUrls
		for _, f := range adjust {
			f(c)
		}
		configs, peers = append(configs, c), append(peers, c.Name+"="+c.ListenPeerUrls[0].String())
		endpoints = append(endpoints, c.ListenClientUrls[0].String())
	}
	for _, c := range configs {
		c.InitialCluster = strings.Join(peers, ",")
		member, err := embed.StartEtcd(c)
		testcluster.Check(t, err)
		members = append(members, member)
	}
	for k, member := range members {
		<-member.Server.ReadyNotify()
		t.Cleanup(func() {
			if members[k] != nil {
				member.Server.HardStop() // Handing the leadership on would wait for members that are gone.
				member.Close()
			}
		})
	}
	return members, endpoints
}

func etcdClient(t *testing.T, endpoints []string) *clientv3.Client {
	etcd, err := clientv3.New(clientv3.Config{Endpoints: endpoints, Logger: zap.NewNop()})
	testcluster.Check(t, err)
	t.Cleanup(func() { _ = etcd.Close() })
	return etcd
}

// awaitProgress returns once the job has committed a round beyond where it is now.
func awaitProgress(c *testcluster.Cluster, id string) {
	now := c.Now(id).GetProgress().GetIteration()
	c.AwaitJob(id, "progress", func(j *pb.Job) bool { return j.GetProgress().GetIteration() > now+1 })
}

func TestEtcdRestarts(t *testing.T) {
	t.Parallel()
	c := newProcesses(t)
	c.full()
	id := underWay(t, c.Cluster, 2)
	c.RestartEtcd()
	awaitProgress(c.Cluster, id)
	c.worker(role{})
	c.AwaitWorkers(3)
	c.finish(id)
}

func TestEtcdLosesItsLeadingMember(t *testing.T) {
	t.Parallel()
	members, endpoints := startEtcd(t, 3, 0)
	c := newProcesses(t, endpoints...)
	c.full()
	id := underWay(t, c.Cluster, 2)
	for k, member := range members {
		if member.Server.Leader() == member.Server.MemberID() {
			member.Server.HardStop()
			member.Close()
			members[k] = nil
			break
		}
	}
	awaitProgress(c.Cluster, id)
	c.finish(id)
}

func TestEtcdFillsItsQuotaAndIsRepaired(t *testing.T) {
	t.Parallel()
	_, endpoints := startEtcd(t, 1, 4<<20)
	c, etcd, ctx := newProcesses(t, endpoints...), etcdClient(t, endpoints), t.Context()
	c.full()
	id := underWay(t, c.Cluster, 2)
	for err := error(nil); err == nil; {
		_, err = etcd.Put(ctx, "ballast", strings.Repeat("x", 256<<10))
	}
	c.AwaitJob(id, "the cause", func(j *pb.Job) bool { return strings.Contains(j.GetMessage(), "quota") })
	_, err := c.Submit(ctx, job(1))
	if !errors.Is(err, client.ErrExhausted) || !strings.Contains(err.Error(), "alarm disarm") {
		t.Errorf("a submission gives %v", err)
	}

	// The remedy that the message gives. It also compacts the history under the members' watches.
	_, err = etcd.Delete(ctx, "ballast")
	testcluster.Check(t, err)
	testcluster.Check(t, repairer(t, endpoints).Reclaim(ctx))
	c.finish(id, "quota")
}

func repairer(t *testing.T, endpoints []string) *cluster.Client {
	etcd, err := cluster.Connect(cluster.Access{Endpoints: endpoints})
	testcluster.Check(t, err)
	t.Cleanup(etcd.Close)
	return etcd
}

func TestAnEtcdMemberThatLostItsDataIsReplaced(t *testing.T) {
	t.Parallel()
	members, endpoints := startEtcd(t, 3, 0)
	etcd, ctx, config := repairer(t, endpoints), t.Context(), members[1].Config()
	_, err := etcd.ProposeRoot(ctx, "kept")
	testcluster.Check(t, err)
	peer := config.AdvertisePeerUrls[0].String()
	for wrong, words := range map[string]string{peer: "answers", peer + "0": "no etcd member"} {
		if err := etcd.ReplaceMember(ctx, wrong); err == nil || !strings.Contains(err.Error(), words) {
			t.Fatalf("replacing %s gives %v", wrong, err)
		}
	}
	members[1].Close()
	members[1], config.Dir = nil, t.TempDir()
	if _, err := embed.StartEtcd(&config); err == nil {
		t.Fatal("the member joined without its data, so this test shows nothing")
	}
	for range 2 {
		testcluster.Check(t, etcd.ReplaceMember(ctx, peer))
	}
	config.ClusterState, config.Dir = embed.ClusterStateFlagExisting, t.TempDir()
	fresh, err := embed.StartEtcd(&config)
	testcluster.Check(t, err)
	defer fresh.Close()
	defer fresh.Server.HardStop()
	<-fresh.Server.ReadyNotify()
	if root, err := repairer(t, endpoints[1:2]).Root(ctx); root != "kept" {
		t.Errorf("the new member holds %q: %v", root, err)
	}
}
