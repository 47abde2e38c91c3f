package main

import (
	"context"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/blockstep/blockstep/internal/control/cluster"
	"github.com/blockstep/blockstep/internal/control/security"
)

// repairTimeout lets three full members be defragmented.
const repairTimeout = 10 * time.Minute

func etcdCommand() *cobra.Command {
	const example = "blockstep etcd reclaim --etcd http://127.0.0.1:2379"
	reclaim := onEtcd(&cobra.Command{
		Use: "reclaim", Short: "Make room in an etcd that is full", Args: positional(), Example: example,
		Long: `Drop etcd's history, defragment each member that --etcd lists, and lift the
NOSPACE alarm. No record is lost.`,
	}, "etcd takes writes again", func(ctx context.Context, etcd *cluster.Client, _ []string) error {
		return etcd.Reclaim(ctx)
	})
	replace := onEtcd(&cobra.Command{
		Use: "replace PEER_URL", Short: "Let an etcd member that lost its data join again", Args: positional("PEER_URL"),
		Long: `Remove the etcd member at PEER_URL, and add a new one in its place. The other
members must be up. One that answers is refused.`,
		Example: "blockstep etcd replace http://etcd-1:2380 --etcd http://etcd-0:2379,http://etcd-2:2379",
	}, "now start the member with an empty data directory and --initial-cluster-state=existing",
		func(ctx context.Context, etcd *cluster.Client, args []string) error {
			return etcd.ReplaceMember(ctx, args[0])
		})
	cmd := &cobra.Command{Use: "etcd", GroupID: groupCluster, Short: "Repair a cluster's etcd", Example: example}
	cmd.AddCommand(reclaim, replace)
	return cmd
}

func bindEtcd(flags *pflag.FlagSet) *cluster.Access {
	a := &cluster.Access{}
	flags.StringSliceVar(&a.Endpoints, "etcd", nil, "etcd's client `URLs`, with commas")
	flags.StringVar(&a.Prefix, "etcd-prefix", "", "put this `text`, such as /team-a, before the cluster's keys in etcd")
	flags.StringVar(&a.User, "etcd-user", "", "log in to etcd under this `name`")
	flags.StringVar(&a.PasswordFile, "etcd-password-file", "", "a `file` that holds that user's password")
	return a
}

// onEtcd gives a command a member's flags for etcd, so that it runs as it is in a member's container.
func onEtcd(
	cmd *cobra.Command, done string, repair func(context.Context, *cluster.Client, []string) error,
) *cobra.Command {
	access := bindEtcd(cmd.Flags())
	tlsDir := cmd.Flags().String("cluster-tls-dir", "", "a `directory` with tls.crt, tls.key and ca.crt, for mutual TLS")
	envTwins(cmd.Flags())
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		secure, err := security.MutualTLS(*tlsDir)
		if err != nil {
			return usagef("--cluster-tls-dir: %v", err)
		}
		access.TLS = secure
		etcd, err := cluster.Connect(*access)
		if err != nil {
			return usagef("%v", err)
		}
		defer etcd.Close()
		ctx, cancel := context.WithTimeout(cmd.Context(), repairTimeout)
		defer cancel()
		if err := repair(ctx, etcd, args); err != nil {
			return err
		}
		if !isQuiet(cmd) {
			cmd.Println("Done: " + done)
		}
		return nil
	}
	return cmd
}
