package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/blockstep/blockstep/worker"
)

// A servedWorker has no calls to wait for, apart from its jobs.
type servedWorker struct{ *worker.Worker }

func (w servedWorker) Shutdown(ctx context.Context) error { return w.Drain(ctx) }

func newWorkerCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "worker", GroupID: groupCluster, Args: cobra.NoArgs,
		Short: "Run a worker of a cluster",
		Long: `Run a worker, which holds blocks and computes. Workers may start in any order,
and may join or leave while jobs run. On SIGTERM a worker hands its jobs over
first, so that no iteration is lost.`,
		Example: "blockstep worker --etcd http://127.0.0.1:2379 --store file:///srv/blockstep/store",
	}
	var config worker.Config
	flags := cmd.Flags()
	etcd := bindMember(cmd, &config.Store)
	flags.StringVar(&config.Listen, "listen", "",
		"the `address` for the coordinator and other workers (default: a free loopback port)")
	flags.IntVar(&config.Threads, "threads", 0, "threads for one job (default: every core that the cgroup allows)")
	bytesFlag(flags, &config.Memory, "memory",
		"the memory to offer to jobs (default: 80% of the machine's or the cgroup's)")
	flags.IntVar(&config.Slots, "slots", 0, "how many jobs to run at once (default 4)")
	flags.StringVar(&config.TempDir, "temp-dir", "",
		"the `directory` for what an import cannot keep in memory (default: the system's)")
	s := bindServer(flags)
	envTwins(flags)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return s.run(cmd, func() (server, error) {
			config.Advertise, config.Lease, config.ClusterTLSDir = s.advertise, s.lease, s.clusterTLSDir
			config.Insecure, config.Logger, config.Metrics = s.insecure, s.log, s.metrics
			config.Etcd, config.EtcdPrefix = etcd.Endpoints, etcd.Prefix
			config.EtcdUser, config.EtcdPasswordFile = etcd.User, etcd.PasswordFile
			started, err := worker.Start(cmd.Context(), config)
			return servedWorker{started}, err
		})
	}
	return cmd
}
