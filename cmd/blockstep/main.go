// Blockstep fits matrix models on a laptop or a cluster.
//
// Each command has a file, and so has each model, whose init function registers it.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/blockstep/blockstep/client"
	"github.com/blockstep/blockstep/internal/fault"
	_ "github.com/blockstep/blockstep/internal/machine/headroom" // spares a small fit most collections
	"github.com/blockstep/blockstep/internal/plain"
	"github.com/blockstep/blockstep/internal/version"
)

// The exit statuses other than success.
const (
	exitFailed      = 1
	exitUsage       = 2
	exitInterrupted = 130
)

// The headings of the top-level help.
const (
	groupFit     = "fit"
	groupData    = "data"
	groupCluster = "cluster"
)

// usagef returns an error that exits with status 2.
func usagef(format string, args ...any) error { return fault.Inputf("", format, args...) }

func main() {
	signals := []os.Signal{os.Interrupt, syscall.SIGTERM}
	if !signal.Ignored(syscall.SIGHUP) { // as it is under nohup
		signals = append(signals, syscall.SIGHUP)
	}
	ctx, stop := signal.NotifyContext(context.Background(), signals...)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	os.Exit(execute(ctx, newRoot()))
}

func newRoot() *cobra.Command { return newRootWriting(os.Stdout) }

// newRootWriting takes the writer first, because cobra's completion commands keep the one that they are made with.
func newRootWriting(stdout io.Writer) *cobra.Command {
	root := &cobra.Command{
		Use:   "blockstep",
		Short: "Fit matrix models on a laptop or a cluster",
		Long: `Blockstep fits matrix models on a laptop or a cluster. Every result carries a
certificate of how good it is, and has the same bits on any number of workers.

Results go to standard output and progress to standard error. Exit status: 0
done, 1 failed, 2 bad usage or input, 130 interrupted.`,
		Example: `blockstep generate low-rank --out a.npy
blockstep fit nmf a.npy --rank 10 --out result`,
		Version:       version.String(),
		SilenceErrors: true,
		SilenceUsage:  true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error {
			return errors.Join(applyEnv(cmd.Flags()), quietenLog(cmd))
		},
	}
	root.SetOut(stdout)
	root.AddGroup(
		&cobra.Group{ID: groupFit, Title: "Fitting:"},
		&cobra.Group{ID: groupData, Title: "Files:"},
		&cobra.Group{ID: groupCluster, Title: "Clusters:"},
	)
	root.SetUsageFunc(printUsage)
	root.AddCommand(
		convertCommand(), datasetsCommand(), demoCommand(), etcdCommand(), fitCommands(), generateCommand(),
		inspectCommand(), jobsCommand(), predictCommand(), newCertsCommand(), newCoordinatorCommand(),
		newServeCommand(), newWorkerCommand(), statusCommand(), tasksCommand(), usersCommand(), versionCommand(),
	)
	root.AddCommand(drawReportCommand())
	addCompletion(root)
	walk(root, func(cmd *cobra.Command) {
		cmd.Example = indent(cmd.Example)
		cmd.Flags().SortFlags = false
		offerQuiet(cmd)
		if cmd.HasSubCommands() && !cmd.Runnable() {
			requireSubcommand(cmd)
		}
	})
	return root
}

func walk(cmd *cobra.Command, visit func(*cobra.Command)) {
	visit(cmd)
	for _, child := range cmd.Commands() {
		walk(child, visit)
	}
}

// execute runs the command line and returns the exit status. ctx ends on the first SIGINT or SIGTERM.
// An error after that exits with 130, so a server that has stopped cleanly returns nil.
func execute(ctx context.Context, root *cobra.Command) int {
	// Whatever fails before a command's own code has started is a fault of usage.
	started := false
	walk(root, func(cmd *cobra.Command) {
		if run := cmd.RunE; run != nil {
			cmd.RunE = func(cmd *cobra.Command, args []string) error {
				started = true
				return run(cmd, args)
			}
		}
	})
	cmd, err := root.ExecuteContextC(ctx)
	switch {
	case err == nil:
		return 0
	case ctx.Err() != nil:
		fmt.Fprintln(root.ErrOrStderr(), "blockstep: interrupted")
		return exitInterrupted
	}
	fmt.Fprintf(root.ErrOrStderr(), "blockstep: %s\n", plain.Lines(withRemedy(cmd, err)))
	if !started {
		fmt.Fprintf(root.ErrOrStderr(), "See '%s --help'.\n", cmd.CommandPath())
		return exitUsage
	}
	notFound := errors.Is(err, client.ErrNotFound) || errors.Is(err, fs.ErrNotExist)
	if notFound || fault.IsInput(err) || errors.Is(err, client.ErrInvalid) {
		return exitUsage
	}
	return exitFailed
}

// withRemedy adds what to do about a failed connection.
func withRemedy(cmd *cobra.Command, err error) string {
	server := cmd.Flags().Lookup("server")
	refused, _ := errors.AsType[*client.Error](err)
	switch {
	case server == nil || server.Value.String() == "":
	case refused != nil && refused.Reason == "STORE_UNAVAILABLE":
	case errors.Is(err, client.ErrUnavailable):
		return fmt.Sprintf("cannot reach a server at %s: %v\n"+
			"Start one with 'blockstep serve', or check --server, --tls and --tls-ca.", server.Value, err)
	case errors.Is(err, client.ErrUnauthenticated):
		return fmt.Sprintf("%v\nGive your token with --token-file or BLOCKSTEP_TOKEN.", err)
	}
	return err.Error()
}
