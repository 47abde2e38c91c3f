package main

import (
	"cmp"
	"context"
	"io"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/blockstep/blockstep/coordinator"
	"github.com/blockstep/blockstep/local"
)

// defaultRetention bounds what a cluster that is left running keeps.
const defaultRetention = 30 * 24 * time.Hour

// apiFlags are those that serve and coordinator share.
type apiFlags struct {
	*serverFlags
	config    coordinator.Config
	token     connection
	dashboard dashboardFlags
}

func bindAPI(flags *pflag.FlagSet, defaultDashboard string) *apiFlags {
	a := &apiFlags{serverFlags: bindServer(flags), token: connection{flags: flags}}
	c := &a.config
	flags.StringVar(&c.Listen, "listen", coordinator.DefaultListen, "the API's `address`")
	flags.StringVar(&c.TLSDir, "tls-dir", "", "a `directory` with the API's tls.crt and tls.key")
	flags.StringVar(&a.token.token, "token", "", "demand this token on every call")
	flags.StringVar(&a.token.tokenFile, "token-file", "", "demand the token in this `file`")
	flags.StringVar(&c.UsersFile, "users-file", "",
		"demand the token of a user in this `file`, which 'blockstep users' keeps; --token is then an admin's")
	flags.IntVar(&c.MaxJobsPerUser, "max-jobs-per-user", 0, "the most unfinished jobs of one user (default: no limit)")
	bytesFlag(flags, &c.MaxStoragePerUser, "max-storage-per-user",
		"the most that one user may keep in data sets and results (default: no limit)")
	flags.StringSliceVar(&c.AllowURLs, "allow-url", nil,
		"read input URLs below this `prefix`, such as file:///data or s3://bucket/folder (default: none)")
	flags.StringSliceVar(&c.AllowOutputURLs, "allow-output-url", nil,
		"write predictions below this `prefix`, such as file:///out or s3://bucket/folder (default: none)")
	bytesFlag(flags, &c.ModelCacheBytes, "model-cache", "the memory for the models that answer Predict (default 256MiB)")
	bytesFlag(flags, &c.MaxUploadBytes, "max-upload", "the largest upload or import (default 64GiB)")
	flags.IntVar(&c.MaxQueuedJobs, "max-queued-jobs", 0, "the most jobs that may be unfinished (default 1000)")
	flags.IntVar(&c.MaxStreams, "max-streams", 0, "the most uploads, watches and reads at once (default 1000)")
	flags.DurationVar(&c.Retention, "retention", defaultRetention,
		"how long to keep a job and its result after it has ended; 0 is for ever")
	flags.StringVar(&c.TempDir, "temp-dir", "",
		"the `directory` in which uploads are cut into blocks (default: the system's)")
	a.dashboard.bind(flags, defaultDashboard)
	return a
}

// A servedAPI is a coordinator, alone or with its whole cluster.
type servedAPI interface {
	server
	Addr() string
}

func (a *apiFlags) run(cmd *cobra.Command, start func(coordinator.Config) (servedAPI, error)) error {
	return a.serverFlags.run(cmd, func() (_ server, err error) {
		c := a.config
		c.Advertise, c.Lease, c.ClusterTLSDir, c.Insecure = a.advertise, a.lease, a.clusterTLSDir, a.insecure
		c.Logger, c.Metrics = a.log, a.metrics
		c.Token, err = a.token.readToken()
		if err != nil {
			return nil, err
		}
		api, err := start(c)
		if err != nil {
			return nil, err
		}
		if err := a.dashboard.serve(a.serverFlags, c, api.Addr()); err != nil {
			_ = api.Close()
			return nil, err
		}
		a.log.Info("serving the API", "address", api.Addr())
		return api, nil
	})
}

func newCoordinatorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "coordinator", GroupID: groupCluster, Args: cobra.NoArgs,
		Short: "Run a coordinator of a cluster",
		Long: `Run a coordinator, which serves the API and drives the jobs. Of several, one
leads; the others forward calls to it, and take over when it goes.`,
		Example: "blockstep coordinator --etcd http://127.0.0.1:2379 --store file:///srv/blockstep/store",
	}
	a := bindAPI(cmd.Flags(), "")
	etcd := bindMember(cmd, &a.config.Store)
	cmd.Flags().StringVar(&a.config.PeerListen, "peer-listen", "",
		"the `address` for calls that other coordinators forward (default: a free port on the API's host)")
	envTwins(cmd.Flags())
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return a.run(cmd, func(config coordinator.Config) (servedAPI, error) {
			config.Etcd, config.EtcdPrefix = etcd.Endpoints, etcd.Prefix
			config.EtcdUser, config.EtcdPasswordFile = etcd.User, etcd.PasswordFile
			return coordinator.Start(cmd.Context(), config)
		})
	}
	return cmd
}

func newServeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "serve", GroupID: groupCluster, Args: cobra.NoArgs,
		Short: "Run a whole cluster in one process",
		Long: `Run etcd, a coordinator and workers in one process. Jobs, data sets and results
stay in --data-dir, and unfinished jobs resume when it starts again.

Outside workers join with --etcd set to --etcd-listen, and --store set to DIR/store.

With --temporary it serves the program that started it: it keeps nothing, skips
fsync, and stops at once when its standard input closes.`,
		Example: "blockstep serve --data-dir data",
	}
	var config local.Config
	flags := cmd.Flags()
	a := bindAPI(flags, defaultDashboard)
	flags.StringVar(&config.DataDir, "data-dir", "", "the `directory` for etcd and the store")
	flags.StringVar(&config.EtcdListen, "etcd-listen", "",
		"the `address` at which outside workers reach etcd (default: a free loopback port)")
	flags.IntVar(&config.Workers, "workers", 1, "workers in this process; 0 waits for outside ones")
	flags.IntVar(&config.Threads, "threads", 0, "threads of each worker (default: an equal share of the cores)")
	bytesFlag(flags, &config.Memory, "memory",
		"the memory that the workers offer together (default: 80% of the machine's or the cgroup's)")
	envTwins(flags)
	temporary := flags.Bool("temporary", false, "keep nothing, and stop when standard input closes; replaces --data-dir")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		switch {
		case *temporary && firstTyped(flags, "data-dir") != "":
			return usagef("--temporary keeps nothing, so --data-dir would be ignored: leave one of them out")
		case *temporary:
			config.DataDir = ""
			a.serveParent(cmd)
		case config.DataDir == "":
			return usagef("--data-dir is needed: the directory for etcd and the store")
		}
		if config.Workers < 0 {
			return usagef("--workers cannot be negative")
		}
		config.Workers = cmp.Or(config.Workers, local.NoWorkers)
		return a.run(cmd, func(api coordinator.Config) (servedAPI, error) {
			config.Coordinator = api
			started, err := local.Start(cmd.Context(), config)
			if err != nil {
				return nil, err
			}
			a.log.Info("serving etcd", "url", started.EtcdURL())
			if *temporary {
				return undrained{started}, nil
			}
			return started, nil
		})
	}
	return cmd
}

// serveParent ties the server's life to its standard input, which closes however the program at the other end dies.
func (a *apiFlags) serveParent(cmd *cobra.Command) {
	// That program may have read the log too, and a write to its pipe must not strand the files.
	signal.Ignore(syscall.SIGPIPE)
	ctx, stop := context.WithCancel(cmd.Context())
	cmd.SetContext(ctx)
	go func() {
		defer stop()
		_, _ = io.Copy(io.Discard, cmd.InOrStdin()) // A failure is an end too.
	}()
	if !cmd.Flags().Changed("lease") {
		a.lease = 0 // local.Start then chooses one for members that can only die together
	}
	if !cmd.Flags().Changed("http") {
		a.dashboard.listen = "off"
	}
}

// undrained is a cluster whose checkpoints nobody could resume.
type undrained struct{ *local.Cluster }

func (undrained) Shutdown(context.Context) error { return nil }
