package main

import (
	"cmp"
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

var updateReference = flag.Bool("update", false, "rewrite the reference in docs/cli.md, and testdata/promises.txt")

// zeroDefaults are not worth showing.
var zeroDefaults = []string{"", "0", "0s", "false", "[]"}

// sharedHeadings are the groups of flags that the reference lists once, before the commands.
var sharedHeadings = []string{
	"Solver flags", "Input flags", "Output flags", "Image flags", "Server flags", "Connection flags",
}

// usualFlags are explained by the page's prose, so a command only names them.
var usualFlags = []string{"json", "quiet", "server"}

func TestReferenceIsCurrent(t *testing.T) {
	const path = "../../docs/cli.md"
	const marker = "<!-- Generated from here on: go test ./cmd/blockstep -run Reference -update -->\n"
	page, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	prose, got, found := strings.Cut(strings.ReplaceAll(string(page), "\r\n", "\n"), marker)
	if want := reference(); found && *updateReference {
		if err := os.WriteFile(path, []byte(prose+marker+want), 0o644); err != nil {
			t.Fatal(err)
		}
	} else if got != want {
		t.Error("docs/cli.md is out of date: run go test ./cmd/blockstep -run Reference -update")
	}
}

// A referenceWriter states each flag once, and afterwards refers to it.
type referenceWriter struct {
	strings.Builder
	// shared holds the rows of each of the sharedHeadings.
	shared map[string][]string
	// statedBy gives the heading below which a row first appeared.
	statedBy map[string]string
}

func reference() string {
	w := &referenceWriter{shared: map[string][]string{}, statedBy: map[string]string{}}
	walk(newRoot(), func(cmd *cobra.Command) {
		switch {
		case !cmd.HasParent(), cmd.Hidden, cmd.Name() == "fit", cmd.Parent().Name() == "completion":
		case cmd.HasSubCommands():
			fmt.Fprintf(w, "\n### %s\n\n%s.\n", cmd.CommandPath(), cmd.Short)
		case cmd.Parent().HasParent() && cmd.Parent().Name() != "fit":
			fmt.Fprintf(w, "\n**`%s`** %s\n", strings.TrimSuffix(usageLine(cmd), " [flags]"),
				strings.Join(strings.Fields(about(cmd)), " "))
			w.writeFlags(cmd, cmd.Parent().CommandPath())
		default:
			fmt.Fprintf(w, "\n### %s\n\n```text\n%s\n\n%s\n```\n\n", cmd.CommandPath(), usageLine(cmd), about(cmd))
			w.writeFlags(cmd, cmd.CommandPath())
		}
	})
	var page string
	for _, heading := range sharedHeadings {
		page += "\n### " + heading + "\n" + flagTable(w.shared[heading])
	}
	return strings.ReplaceAll(page+w.String(), "\n\n\n", "\n\n")
}

func about(cmd *cobra.Command) string { return cmp.Or(cmd.Long, cmd.Short+".") }

// writeFlags writes a table of the command's new flags, and a line that names its others.
func (w *referenceWriter) writeFlags(cmd *cobra.Command, heading string) {
	var rows, sources, others []string
	repeated := map[string][]string{}
	for _, s := range flagSections(cmd) {
		if slices.Contains(sharedHeadings, s.heading) {
			var all []string
			s.flags.VisitAll(func(f *pflag.Flag) { all = append(all, flagRow(f)) })
			if len(all) > len(w.shared[s.heading]) { // A model without targets hides --y.
				w.shared[s.heading] = all
			}
			others = append(others, link(strings.ToLower(strings.TrimSuffix(s.heading, " flags")), s.heading))
			continue
		}
		s.flags.VisitAll(func(f *pflag.Flag) {
			row, name := flagRow(f), "`--"+f.Name+"`"
			switch source := w.statedBy[row]; {
			case slices.Contains(usualFlags, f.Name):
				others = append(others, name)
			case source == "":
				rows, w.statedBy[row] = append(rows, row), heading
			default:
				if repeated[source] == nil {
					sources = append(sources, source)
				}
				repeated[source] = append(repeated[source], name)
			}
		})
	}
	if rows != nil {
		w.WriteString(flagTable(rows) + "\n")
	}
	for _, source := range sources {
		fmt.Fprintf(w, "As for %s: %s.\n", link(strings.TrimPrefix(source, "blockstep "), source),
			strings.Join(repeated[source], ", "))
	}
	if others != nil {
		fmt.Fprintf(w, "Shared flags: %s.\n", strings.Join(others, ", "))
	}
}

func link(text, heading string) string {
	return fmt.Sprintf("[%s](#%s)", text, strings.ReplaceAll(strings.ToLower(heading), " ", "-"))
}

func flagTable(rows []string) string {
	return "\n| flag | meaning |\n|---|---|\n" + strings.Join(rows, "")
}

func flagRow(f *pflag.Flag) string {
	value, usage := pflag.UnquoteUsage(f)
	if !slices.Contains(zeroDefaults, f.DefValue) {
		usage += " (default " + f.DefValue + ")"
	}
	escape := strings.NewReplacer("|", `\|`, "<", `\<`, "*", `\*`, "[$", "[`$", "]", "`]")
	if !strings.Contains(usage, "[$") {
		escape = strings.NewReplacer("|", `\|`, "<", `\<`, "*", `\*`)
	}
	written := strings.ReplaceAll(strings.TrimSpace("--"+f.Name+" "+value), "|", `\|`)
	return fmt.Sprintf("| `%s` | %s |\n", written, escape.Replace(usage))
}
