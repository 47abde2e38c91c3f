package main

import (
	"fmt"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/blockstep/blockstep/internal/numeric/kernel"
	"github.com/blockstep/blockstep/internal/version"
)

func versionCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "version", Short: "Print the version and the kernel level", Example: "blockstep version", Args: positional(),
	}
	out := bindOutput(cmd)
	cmd.RunE = func(*cobra.Command, []string) error {
		level, err := kernel.Detect()
		if err != nil {
			return usagef("%v", err)
		}
		about := struct {
			Version  string `json:"version"`
			Go       string `json:"go"`
			Platform string `json:"platform"`
			Kernel   string `json:"kernel"`
		}{version.String(), runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH, level.String()}
		line := fmt.Sprintf("blockstep %s (%s, %s, %s kernels)", about.Version, about.Go, about.Platform, about.Kernel)
		return out.show(about, [][]string{{line}})
	}
	return cmd
}
