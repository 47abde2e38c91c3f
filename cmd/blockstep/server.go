package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"runtime/debug"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/blockstep/blockstep/internal/control/cluster"
	"github.com/blockstep/blockstep/internal/control/member"
	"github.com/blockstep/blockstep/internal/machine"
)

// A server is what serve, coordinator and worker run.
type server interface {
	Ready(context.Context) error
	Shutdown(context.Context) error
	Done() <-chan struct{}
	Close() error
}

// serverFlags are those that all three share, and what is made from them.
type serverFlags struct {
	advertise, clusterTLSDir string
	lease                    time.Duration
	insecure                 bool

	probeListen, logFormat string
	logLevel               slog.Level
	profiles               bool
	drainTimeout           time.Duration

	log     *slog.Logger
	metrics *prometheus.Registry
	// closers are closed, in order, once the server has stopped.
	closers []io.Closer
}

func bindServer(flags *pflag.FlagSet) *serverFlags {
	s := &serverFlags{}
	flags.StringVar(&s.advertise, "advertise", "",
		"the `host` at which other members reach this one (default: the one it listens on)")
	flags.DurationVar(&s.lease, "lease", cluster.DefaultLease,
		"how long this member may be silent before the others go on without it")
	flags.StringVar(&s.clusterTLSDir, "cluster-tls-dir", "",
		"a `directory` with tls.crt, tls.key and ca.crt, for mutual TLS with etcd and the other members")
	flags.BoolVar(&s.insecure, "insecure", false, "listen beyond loopback without TLS or a token")
	flags.StringVar(&s.probeListen, "probe-listen", "",
		"serve /livez, /readyz and /metrics in plain HTTP on this `address`")
	flags.BoolVar(&s.profiles, "pprof", false, "serve /debug/pprof/ on the probe address too")
	flags.DurationVar(&s.drainTimeout, "drain-timeout", time.Minute,
		"how long to wait for calls and checkpoints after SIGTERM")
	flags.StringVar(&s.logFormat, "log-format", "text", "the log's `format`: text or json")
	flags.TextVar(&s.logLevel, "log-level", slog.LevelInfo, "debug, info, warn or error: the lowest `level` to log")
	return s
}

// bindMember defines the flags of a member of an outside etcd.
func bindMember(cmd *cobra.Command, store *string) *cluster.Access {
	etcd := bindEtcd(cmd.Flags())
	cmd.Flags().StringVar(store, "store", "", "the `URL` of the store that all members share: file:///path or s3://bucket")
	_, _ = cmd.MarkFlagRequired("etcd"), cmd.MarkFlagRequired("store") // They exist.
	return etcd
}

func bytesFlag(flags *pflag.FlagSet, field *int64, name, usage string) {
	parsedFlag(flags, name, "size", usage, func(text string) error {
		size, err := humanize.ParseBytes(text)
		if err != nil || int64(size) <= 0 {
			return errors.New("it takes a size such as 500MB or 8GiB")
		}
		*field = int64(size)
		return nil
	})
}

// run starts a server, and drains and stops it when the command is interrupted.
func (s *serverFlags) run(cmd *cobra.Command, start func() (server, error)) error {
	options := &slog.HandlerOptions{Level: s.logLevel}
	switch s.logFormat {
	case "text":
		s.log = slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), options))
	case "json":
		s.log = slog.New(slog.NewJSONHandler(cmd.ErrOrStderr(), options))
	default:
		return usagef("--log-format is text or json, not %q", s.logFormat)
	}
	if s.profiles && s.probeListen == "" {
		return usagef("--pprof serves on the probe address: give --probe-listen too")
	}
	// The collector knows nothing of a cgroup's limit by itself.
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(machine.Memory() / 10 * 9)
	}
	s.metrics = member.NewRegistry()
	defer func() {
		for _, closer := range s.closers {
			_ = closer.Close()
		}
	}()
	running, err := start()
	if err != nil {
		return err
	}
	defer running.Close()
	if s.probeListen != "" {
		listener, err := net.Listen("tcp", s.probeListen)
		if err != nil {
			return fmt.Errorf("--probe-listen: %w", err)
		}
		s.serveHTTP(listener, member.Probes(running.Ready, s.metrics, s.profiles))
		s.log.Info("serving probes and metrics", "address", listener.Addr().String())
	}
	select {
	case <-running.Done():
	case <-cmd.Context().Done():
		s.log.Info("draining; a second signal stops at once")
		ctx, cancel := context.WithTimeout(context.WithoutCancel(cmd.Context()), s.drainTimeout)
		defer cancel()
		if running.Shutdown(ctx) != nil {
			s.log.Warn("the drain timed out; jobs will resume from their last checkpoints")
		}
	}
	return running.Close()
}

func (s *serverFlags) serveHTTP(listener net.Listener, handler http.Handler) {
	site := &http.Server{
		Handler: handler, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: time.Minute,
		ErrorLog: slog.NewLogLogger(s.log.Handler(), slog.LevelDebug),
	}
	s.closers = append(s.closers, site)
	go func() { _ = site.Serve(listener) }() // It returns when run closes it.
}
