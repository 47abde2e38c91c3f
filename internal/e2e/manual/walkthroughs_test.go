//go:build unix

package manual

import (
	"regexp"
	"strings"
	"testing"

	"github.com/blockstep/blockstep/internal/testutil/testcluster"
)

// preamble stops a server that a failed script would leave behind, and fails a wait for one that has died.
const preamble = `trap 'kill $! 2>/dev/null || true' EXIT
sleep() { kill -0 $! && command sleep 1; }
`

// TestWalkThroughs runs each section's commands in one shell. Its blocks of text must be printed, in their order,
// where three dots stand for any part of a line.
func TestWalkThroughs(t *testing.T) {
	for _, section := range strings.Split(read(t, "docs/walkthroughs.md"), "\n## ")[1:] {
		title, _, _ := strings.Cut(section, "\n")
		t.Run(title, func(t *testing.T) {
			var script string
			var excerpts []string
			for _, block := range codeBlock.FindAllStringSubmatch(section, -1) {
				if block[1] == "sh" {
					script += block[2]
				} else {
					excerpts = append(excerpts, strings.Split(strings.TrimSpace(block[2]), "\n")...)
				}
			}
			if len(excerpts) == 0 {
				t.Fatal("it shows no output")
			}
			api := testcluster.FreeAddress(t)
			t.Setenv("BLOCKSTEP_LISTEN", api)
			t.Setenv("BLOCKSTEP_HTTP", testcluster.FreeAddress(t))
			output := shell(t, clone(t), preamble+strings.ReplaceAll(script, "localhost:7450", api))
			rest := output
			for _, line := range excerpts {
				pattern := strings.ReplaceAll(regexp.QuoteMeta(line), `\.\.\.`, ".*")
				found := regexp.MustCompile(pattern).FindStringIndex(rest)
				if found == nil {
					t.Fatalf("%q is not printed in its place:\n%s", line, output)
				}
				rest = rest[found[1]:]
			}
		})
	}
}
