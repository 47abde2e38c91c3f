package main

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/blockstep/blockstep/internal/model/catalog"
	"github.com/blockstep/blockstep/internal/testutil/testcluster"
	"github.com/blockstep/blockstep/local"
)

func TestEveryModelHasACommand(t *testing.T) {
	for _, m := range catalog.All() {
		name := m.Describe().Name
		if !slices.ContainsFunc(modelCommands, func(c modelCommand) bool { return c.Name == name }) {
			t.Errorf("there is no `blockstep fit %s`", name)
		}
	}
}

// exampleLine is `blockstep ARGS [> FILE]` or `NAME=$(blockstep ARGS)`, with nothing else that a shell would act on.
var exampleLine = regexp.MustCompile(`^(?:(\w+)=\$\()?blockstep ([\w$ ,.:=/+-]+)(?:\)|> ([\w.]+))?$`)

// runHere runs a command line in this process, which costs far less than a new one.
func runHere(t *testing.T, args string) (status int, stdout, stderr string) {
	var out, errOut strings.Builder
	root := newRootWriting(&out)
	root.SetArgs(strings.Fields(args))
	root.SetErr(&errOut)
	status = execute(t.Context(), root)
	return status, out.String(), errOut.String()
}

func TestHelpExamplesWork(t *testing.T) {
	addr, seen := startTestCluster(t, local.Config{}).Addr(), map[string]bool{}
	walk(newRoot(), func(cmd *cobra.Command) {
		if !cmd.Hidden && !strings.Contains(cmd.Example, cmd.CommandPath()) {
			t.Errorf("%s has no example of itself", cmd.CommandPath())
		}
		if seen[cmd.Example] {
			return
		}
		seen[cmd.Example] = true
		t.Run(cmd.CommandPath(), func(t *testing.T) {
			// A server runs until it is stopped, and on ports that may be taken. A repair needs an etcd at a fixed one.
			if slices.Contains([]string{"serve", "coordinator", "worker", "etcd", "reclaim", "replace"}, cmd.Name()) {
				for line := range strings.Lines(cmd.Example) {
					found, args, err := newRoot().Find(strings.Fields(line)[1:])
					if err != nil || found.ParseFlags(args) != nil || found.ValidateRequiredFlags() != nil {
						t.Errorf("%s does not parse", line)
					}
				}
				return
			}
			t.Chdir(t.TempDir())
			if cmd.GroupID == groupCluster || cmd.HasParent() && cmd.Parent().GroupID == groupCluster {
				t.Setenv("BLOCKSTEP_SERVER", addr)
			}
			for line := range strings.Lines(strings.ReplaceAll(cmd.Example, "localhost:7450", addr)) {
				parts := exampleLine.FindStringSubmatch(strings.TrimSpace(line))
				if parts == nil {
					t.Fatalf("%s is more than a plain command", line)
				}
				status, stdout, stderr := runHere(t, os.ExpandEnv(parts[2]))
				if status != 0 {
					t.Fatalf("status %d from %s\n%s", status, line, stderr)
				}
				if parts[1] != "" {
					t.Setenv(parts[1], strings.TrimSpace(stdout))
				} else if parts[3] != "" {
					testcluster.Check(t, os.WriteFile(parts[3], []byte(stdout), 0o600))
				}
			}
		})
	})
}
