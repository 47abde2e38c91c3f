package main

import (
	"encoding/binary"
	"io"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/proto"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/ui/report"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// drawReportCommand serves the Python package, which comes with its own build. So it is hidden, and no promise.
func drawReportCommand() *cobra.Command {
	return &cobra.Command{
		Use: "draw-report", Hidden: true, Args: cobra.NoArgs,
		Short: "Write the report of a result on standard input",
		RunE: func(cmd *cobra.Command, _ []string) error {
			f, err := readFit(cmd.InOrStdin())
			if err != nil {
				return usagef("standard input is not a whole result: %v", err)
			}
			return report.HTML(cmd.OutOrStdout(), f, report.Options{})
		},
	}
}

// readFit reads the size of a Result message as a little-endian int64, the message, and the bytes of its arrays.
func readFit(r io.Reader) (*fit.Fit, error) {
	var size int64
	err := binary.Read(r, binary.LittleEndian, &size)
	next := func(size int64) (data []byte) {
		if err == nil {
			data, err = io.ReadAll(io.LimitReader(r, size))
		}
		if err == nil && int64(len(data)) != size {
			err = io.ErrUnexpectedEOF
		}
		return data
	}
	f := &fit.Fit{Result: &pb.Result{}}
	if err := proto.Unmarshal(next(size), f.Result); err != nil {
		return nil, err
	}
	for _, array := range f.Result.GetArrays() {
		f.Data = append(f.Data, next(array.GetBytes()))
	}
	return f, err
}
