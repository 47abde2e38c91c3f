package main

import (
	"bytes"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/blockstep/blockstep/internal/testutil/manifests"
)

func TestManifestsParseWithTheRealCommands(t *testing.T) {
	parsed := 0
	for _, name := range manifests.Kustomizations {
		objects, err := manifests.Render(name)
		if err != nil {
			t.Fatal(err)
		}
		for _, w := range objects.Workloads() {
			for _, c := range append(w.Pod.Spec.InitContainers, w.Pod.Spec.Containers...) {
				args, env, err := objects.Resolve(c, "pod", "127.0.0.1")
				if err != nil {
					t.Fatal(err)
				}
				if strings.HasPrefix(c.Image, "blockstep:") {
					t.Run(name+"/"+c.Name, func(t *testing.T) { parseOnly(t, args, env) })
					parsed++
				}
			}
		}
	}
	if parsed != 6 {
		t.Errorf("parsed %d containers", parsed)
	}
}

// parseOnly runs a command line up to the command's own code.
func parseOnly(t *testing.T, args []string, env map[string]string) {
	for key, value := range env {
		t.Setenv(key, value)
	}
	root, read := newRoot(), map[string]bool{}
	walk(root, func(cmd *cobra.Command) {
		cmd.RunE = func(cmd *cobra.Command, _ []string) error {
			cmd.Flags().Visit(func(f *pflag.Flag) { read[strings.Join(f.Annotations[fromEnvKey], "")] = true })
			return nil
		}
	})
	var complaints bytes.Buffer
	root.SetErr(&complaints)
	root.SetArgs(args)
	if code := execute(t.Context(), root); code != 0 {
		t.Fatalf("exit status %d: %s", code, &complaints)
	}
	for key := range env {
		if strings.HasPrefix(key, "BLOCKSTEP_") && !read[key] {
			t.Errorf("no flag reads %s", key)
		}
	}
}
