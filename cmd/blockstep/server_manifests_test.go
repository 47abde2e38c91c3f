package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// internal/e2e/external/manifests renders the list from deploy/k8s, and fails if it is out of date.
func TestManifestsParseWithTheRealCommands(t *testing.T) {
	var containers []struct {
		Name string
		Args []string
		Env  map[string]string
	}
	list, err := os.ReadFile("testdata/containers.json")
	if err := errors.Join(err, json.Unmarshal(list, &containers)); err != nil {
		t.Fatal(err)
	}
	for _, c := range containers {
		t.Run(c.Name, func(t *testing.T) { parseOnly(t, c.Args, c.Env) })
	}
	if len(containers) != 6 {
		t.Errorf("parsed %d containers", len(containers))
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
