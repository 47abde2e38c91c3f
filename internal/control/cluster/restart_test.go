package cluster

import (
	"context"
	"flag"
	"sync"
	"testing"

	"github.com/blockstep/blockstep/internal/control/clusterpb"
)

var restarts = flag.Int("restarts", 5, "how often to restart etcd under its clients")

func TestEtcdRestartsUnderBusyClients(t *testing.T) {
	config := EtcdConfig{Dir: t.TempDir(), Scratch: true}
	etcd := must(StartEtcd(t.Context(), config))
	config.Listen = etcd.Endpoint[len("http://"):]
	c := must(Connect(Access{Endpoints: []string{etcd.Endpoint}}))
	defer c.Close()
	must(c.ProposeRoot(t.Context(), "kept"))
	ctx, stop := context.WithCancel(t.Context())
	var busy sync.WaitGroup
	for range 4 {
		s := join(t, c)
		busy.Go(func() {
			for ctx.Err() == nil {
				_, _ = s.RegisterWorker(&clusterpb.WorkerRecord{FormatVersion: FormatVersion}), c.Ping(ctx)
			}
		})
	}
	for range *restarts {
		etcd.Close()
		etcd = must(StartEtcd(t.Context(), config))
		if root := must(c.Root(t.Context())); root != "kept" {
			t.Errorf("the root is %q", root)
		}
	}
	stop()
	busy.Wait()
	etcd.Close()
}
