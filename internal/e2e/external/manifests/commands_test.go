package manifests_test

import (
	"encoding/json"
	"flag"
	"os"
	"strings"
	"testing"

	"github.com/blockstep/blockstep/internal/e2e/external/manifests"
	"github.com/blockstep/blockstep/internal/testutil/testcluster"
)

var update = flag.Bool("update", false, "rewrite the list of the containers' command lines")

// Only the tests of package main can parse a command line without running it. They read this list.
const commandLines = "../../../../cmd/blockstep/testdata/containers.json"

func TestTheListOfCommandLinesIsCurrent(t *testing.T) {
	type container struct {
		Name string
		Args []string
		Env  map[string]string
	}
	var containers []container
	for _, name := range manifests.Kustomizations {
		objects, err := manifests.Render(name)
		testcluster.Check(t, err)
		for _, w := range objects.Workloads() {
			for _, c := range append(w.Pod.Spec.InitContainers, w.Pod.Spec.Containers...) {
				args, env, err := objects.Resolve(c, "pod", "127.0.0.1")
				testcluster.Check(t, err)
				if strings.HasPrefix(c.Image, "blockstep:") {
					containers = append(containers, container{name + "/" + c.Name, args, env})
				}
			}
		}
	}
	want, err := json.MarshalIndent(containers, "", "  ")
	testcluster.Check(t, err)
	want = append(want, '\n')
	if *update {
		testcluster.Check(t, os.WriteFile(commandLines, want, 0o600))
	}
	if got, err := os.ReadFile(commandLines); string(got) != string(want) {
		t.Errorf("%s is out of date (%v): run this test with -update, and then those of cmd/blockstep", commandLines, err)
	}
}
