package main

import (
	"github.com/spf13/cobra"

	"github.com/blockstep/blockstep/internal/data/matio"
)

func convertCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "convert INPUT OUTPUT", GroupID: groupData, Args: positional("INPUT", "OUTPUT"),
		Short: "Write a matrix in another format",
		Long: `Read a matrix as 'blockstep inspect' does, and write it with no loss of digits.
OUTPUT is - for CSV on standard output, or ends in one of
` + matio.Writable + ".",
		Example: `blockstep generate low-rank --out a.csv
blockstep convert a.csv a.npy`,
	}
	file, out := &outputFile{}, bindOutput(cmd)
	cmd.Flags().BoolVar(&file.force, "force", false, "replace an existing file")
	input := bindInput(cmd.Flags())
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		file.path = args[1]
		if err := file.check(out); err != nil {
			return err
		}
		t, err := readHere(cmd, input, args[0], keepingHoles(matio.ReadTable))
		if err != nil {
			return err
		}
		out.warn(t.Reading.GetWarnings())
		written, err := file.write(out, t)
		if err != nil {
			return err
		}
		return reportWritten(out, t, written, nil)
	}
	return cmd
}
