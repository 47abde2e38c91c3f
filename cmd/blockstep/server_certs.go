package main

import (
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/blockstep/blockstep/internal/control/security"
)

func newCertsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "certs --out DIR", GroupID: groupCluster, Args: positional(),
		Short: "Make certificates and a token for development",
		Long: `Make a development authority and certificate for the API, another pair for the
cluster's members, and a token. The authorities' keys are not kept.`,
		Example: "blockstep certs --out keys --host blockstep.example.org",
	}
	dir := cmd.Flags().StringP("out", "o", "", "the `folder` to make")
	hosts := cmd.Flags().StringSlice("host", nil, "a `name` or address of the API or of etcd, besides loopback")
	lifetime := cmd.Flags().Duration("lifetime", 365*24*time.Hour, "how long they are valid")
	out := bindOutput(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *dir == "" {
			return usagef("--out is needed: the folder to make")
		} else if *lifetime <= 0 {
			return usagef("--lifetime must be above 0")
		}
		if err := security.WriteDevelopment(*dir, *hosts, *lifetime); err != nil {
			return err
		}
		made := struct {
			TLSDir        string `json:"tls_dir"`
			TLSCA         string `json:"tls_ca"`
			ClusterTLSDir string `json:"cluster_tls_dir"`
			TokenFile     string `json:"token_file"`
		}{
			filepath.Join(*dir, security.APIDir), filepath.Join(*dir, security.APIDir, security.CAFile),
			filepath.Join(*dir, security.ClusterDir), filepath.Join(*dir, security.TokenFile),
		}
		token, member := "--token-file "+shellWord(made.TokenFile), "--cluster-tls-dir "+shellWord(made.ClusterTLSDir)
		return out.show(made, [][]string{
			{"Coordinators", "--tls-dir " + shellWord(made.TLSDir) + " " + token + " " + member},
			{"Workers", member},
			{"Clients", "--tls-ca " + shellWord(made.TLSCA) + " " + token},
		})
	}
	return cmd
}
