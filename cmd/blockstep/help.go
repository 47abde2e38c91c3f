package main

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// helpWidth is where the descriptions of flags wrap.
const helpWidth = 100

// section gives the named flags a heading in the help; if none is named, all that have no heading yet.
func section(flags *pflag.FlagSet, heading string, names ...string) {
	flags.SortFlags = false
	flags.VisitAll(func(f *pflag.Flag) {
		if f.Annotations[sectionKey] == nil && (names == nil || slices.Contains(names, f.Name)) {
			_ = flags.SetAnnotation(f.Name, sectionKey, []string{heading}) // the flag exists
		}
	})
}

// A flagSection is a heading and the flags below it.
type flagSection struct {
	heading string
	flags   *pflag.FlagSet
}

func flagSections(cmd *cobra.Command) []flagSection {
	var sections []flagSection
	cmd.LocalFlags().VisitAll(func(f *pflag.Flag) {
		if f.Hidden || f.Name == "help" {
			return
		}
		heading := "Flags"
		if named := f.Annotations[sectionKey]; named != nil {
			heading = named[0]
		}
		k := slices.IndexFunc(sections, func(s flagSection) bool { return s.heading == heading })
		if k < 0 {
			k, sections = len(sections), append(sections, flagSection{heading, &pflag.FlagSet{}})
		}
		shown := *f
		if slices.Contains([]string{"int32", "uint"}, f.Value.Type()) {
			shown.Value = wholeNumber{f.Value}
		}
		sections[k].flags.AddFlag(&shown)
	})
	return sections
}

// wholeNumber keeps the size of an integer out of the help.
type wholeNumber struct{ pflag.Value }

func (wholeNumber) Type() string { return "int" }

func printUsage(cmd *cobra.Command) error {
	w := cmd.OutOrStderr()
	fmt.Fprintf(w, "Usage:\n  %s\n", usageLine(cmd))
	if cmd.HasExample() {
		fmt.Fprintf(w, "\nExamples:\n%s\n", cmd.Example)
	}
	for _, group := range cmd.Groups() {
		printCommands(w, cmd, group.Title, group.ID)
	}
	switch {
	case cmd.Name() == "fit":
		printCommands(w, cmd, "Models:", "")
	case cmd.HasParent():
		printCommands(w, cmd, "Commands:", "")
	default:
		printCommands(w, cmd, "Other:", "")
	}
	for _, s := range flagSections(cmd) {
		fmt.Fprintf(w, "\n%s:\n%s", s.heading, s.flags.FlagUsagesWrapped(helpWidth))
	}
	if cmd.HasAvailableSubCommands() {
		fmt.Fprintf(w, "\nEach has its own --help.\n")
	}
	return nil
}

func usageLine(cmd *cobra.Command) string {
	switch {
	case cmd.Name() == "fit":
		return cmd.CommandPath() + " MODEL INPUT --out DIR [flags]"
	case cmd.HasAvailableSubCommands():
		return cmd.CommandPath() + " COMMAND"
	}
	return cmd.UseLine()
}

func printCommands(w io.Writer, cmd *cobra.Command, heading, group string) {
	for _, child := range cmd.Commands() {
		if child.GroupID != group || !child.IsAvailableCommand() {
			continue
		}
		if heading != "" {
			fmt.Fprintf(w, "\n%s\n", heading)
			heading = ""
		}
		fmt.Fprintf(w, "  %-*s  %s\n", child.NamePadding(), child.Name(), child.Short)
	}
}

// indent sets each line of an example in by two spaces, however it was written.
func indent(example string) string {
	var lines []string
	for line := range strings.Lines(strings.TrimSpace(example)) {
		lines = append(lines, strings.TrimRight("  "+strings.TrimSpace(line), " "))
	}
	return strings.Join(lines, "\n")
}

func addCompletion(root *cobra.Command) {
	root.InitDefaultCompletionCmd()
	cmd, _, _ := root.Find([]string{"completion"}) // It has just been added.
	cmd.Short, cmd.Example = "Print a completion script for a shell", "blockstep completion bash"
	for _, shell := range cmd.Commands() {
		shell.Example = "blockstep completion " + shell.Name()
	}
}
