package main

import (
	"context"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/blockstep/blockstep/internal/data/matio"
	"github.com/blockstep/blockstep/internal/machine"
	"github.com/blockstep/blockstep/internal/parts"
)

// hugePagesFrom is the size of file at which huge pages repay the asking.
const hugePagesFrom = 4 << 20

// A reader makes something of a file.
type reader[T any] func(context.Context, matio.Input) (T, error)

// readHere hands INPUT to a reader in this process, and shows its progress on a terminal.
func readHere[T any](cmd *cobra.Command, flags *inputFlags, arg string, read reader[T]) (result T, err error) {
	source, err := flags.resolve(cmd, arg, false)
	if err != nil {
		return result, err
	}
	progress := newProgress(cmd.ErrOrStderr(), isQuiet(cmd) || !isTerminal(cmd.ErrOrStderr()))
	defer progress.close()
	line := progress.line(source.name)
	defer line.close()
	line.show(0, "reading", "reading")
	opened, err := source.open(cmd.Context(), line)
	if err != nil {
		return result, err
	}
	defer opened.close()
	if opened.size > hugePagesFrom {
		machine.PreferHugePages()
	}
	in := matio.Input{Data: matio.Source{Name: source.name, R: opened.metered()}, Options: flags.read}
	if opened.regular != nil {
		in.Data.R = opened.regular // some formats are read in place
	}
	if flags.targetFile != "" {
		targets, err := parts.Open(flags.targetFile)
		if err != nil {
			return result, usagef("--y: %v", err)
		}
		defer targets.Close()
		in.Targets = &matio.Source{Name: filepath.Base(flags.targetFile), R: targets}
	}
	return read(cmd.Context(), in)
}
