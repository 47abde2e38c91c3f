//go:build unix

package manual

import (
	"regexp"
	"strings"
	"testing"
)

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
			output := shell(t, clone(t), script)
			rest := output
			for _, line := range excerpts {
				found := regexp.MustCompile(strings.ReplaceAll(regexp.QuoteMeta(line), `\.\.\.`, ".*")).FindStringIndex(rest)
				if found == nil {
					t.Fatalf("%q is not printed in its place:\n%s", line, output)
				}
				rest = rest[found[1]:]
			}
		})
	}
}
