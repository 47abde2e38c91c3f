package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"buf.build/go/protovalidate"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"google.golang.org/protobuf/proto"

	"github.com/blockstep/blockstep/internal/control/rules"
)

// positional demands exactly the named arguments; a last name that ends in "..." may repeat.
func positional(names ...string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		repeats := len(names) > 0 && strings.HasSuffix(names[len(names)-1], "...")
		switch {
		case len(args) < len(names):
			return usagef("%s is missing: the usage is %s", strings.TrimSuffix(names[len(args)], "..."), cmd.UseLine())
		case len(args) == len(names) || repeats:
			return nil
		case slices.Contains(args, "true") || slices.Contains(args, "false"):
			return usagef("a switch takes its value after an equals sign, as in --name=false")
		case slices.Contains(names, "INPUT") && checkFile(args[len(names)]) == nil:
			return usagef("unexpected argument %q: to read several files as one matrix, name their folder, "+
				"or put a glob in quotes", args[len(names)])
		}
		return usagef("unexpected argument %q: the usage is %s", args[len(names)], cmd.UseLine())
	}
}

// requireSubcommand makes a command that only holds others refuse an unknown one.
func requireSubcommand(cmd *cobra.Command) {
	noun := "command"
	if cmd.Name() == "fit" {
		noun = "model"
	}
	// The flags of a mistyped subcommand are not the fault to report.
	cmd.FParseErrWhitelist.UnknownFlags = cmd.HasParent()
	if !cmd.HasParent() {
		cmd.SetFlagErrorFunc(func(failed *cobra.Command, err error) error {
			if failed == cmd && cmd.Flags().NArg() > 0 {
				return cmd.Args(cmd, cmd.Flags().Args())
			}
			return explainFlagError(failed, err)
		})
	}
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		var names []string
		for _, child := range cmd.Commands() {
			if child.IsAvailableCommand() {
				names = append(names, child.Name())
			}
		}
		switch {
		case len(args) > 0:
			return unknownChoice(noun, args[0], names)
		case cmd.HasParent():
			return usagef("name a %s: %s", noun, strings.Join(names, ", "))
		}
		return nil
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
}

// unknownChoice refuses a word, and offers the nearest of the choices or else all of them.
func unknownChoice(noun, word string, choices []string) error {
	if near := nearest(word, choices); near != "" {
		return usagef("there is no %s %q: did you mean %s?", noun, word, near)
	}
	return usagef("there is no %s %q: use one of %s", noun, word, strings.Join(choices, ", "))
}

// explainFlagError tells a mistyped flag from one that belongs to another model.
func explainFlagError(cmd *cobra.Command, err error) error {
	unknown, ok := errors.AsType[*pflag.NotExistError](err)
	if !ok {
		return err
	}
	name := unknown.GetSpecifiedName()
	if short := unknown.GetSpecifiedShortnames(); short != "" {
		name, _, _ = strings.Cut(short, "=")
	} else if cmd.HasParent() && cmd.Parent().Name() == "fit" {
		var owners []string
		for _, other := range cmd.Parent().Commands() {
			if other.Flags().Lookup(name) != nil {
				owners = append(owners, other.Name())
			}
		}
		if owners != nil {
			return usagef("%s would ignore --%s, which is for %s: leave it out", cmd.Name(), name, strings.Join(owners, ", "))
		}
	}
	var names []string
	cmd.Flags().VisitAll(func(f *pflag.Flag) { names = append(names, f.Name) })
	if near := nearest(name, names); near != "" {
		return fmt.Errorf("%w: did you mean --%s?", err, near)
	}
	return err
}

// nearest returns the choice that word is most likely a slip for, or "".
func nearest(word string, choices []string) string {
	word = strings.ReplaceAll(strings.ToLower(word), "_", "-")
	best, least := "", 2+len(word)/5
	for _, choice := range choices {
		distance := editDistance(word, choice)
		if min(len(word), len(choice)) >= 3 && (strings.HasPrefix(choice, word) || strings.HasPrefix(word, choice)) {
			distance = min(distance, 1)
		}
		if distance < least && distance < len(word) {
			best, least = choice, distance
		}
	}
	return best
}

// editDistance counts insertions, deletions, replacements and swaps of neighbours.
func editDistance(a, b string) int {
	d := make([][]int, len(a)+1)
	for i := range d {
		d[i] = make([]int, len(b)+1)
		for j := range d[i] {
			if i == 0 || j == 0 {
				d[i][j] = i + j
				continue
			}
			d[i][j] = d[i-1][j-1]
			if a[i-1] != b[j-1] {
				d[i][j] = 1 + min(d[i-1][j-1], d[i-1][j], d[i][j-1])
			}
			if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				d[i][j] = min(d[i][j], d[i-2][j-2]+1)
			}
		}
	}
	return d[len(a)][len(b)]
}

// validate applies the API's own rules, and words a breach in terms of the flag.
func validate(flags *pflag.FlagSet, message proto.Message) error {
	err := rules.Validate(message)
	breach, ok := errors.AsType[*protovalidate.ValidationError](err)
	if !ok || len(breach.Violations) == 0 {
		return err
	}
	violation := breach.Violations[0].Proto
	rule := strings.TrimPrefix(violation.GetMessage(), "value ")
	for _, element := range violation.GetField().GetElements() {
		flag := flags.Lookup(strings.ReplaceAll(element.GetFieldName(), "_", "-"))
		switch {
		case flag == nil:
		case flag.Changed:
			return usagef("--%s %s, and is %s", flag.Name, rule, flag.Value)
		default:
			return usagef("--%s is needed: %s", flag.Name, flag.Usage)
		}
	}
	return usagef("%s", strings.TrimPrefix(protovalidate.FieldPathString(violation.GetField())+": "+rule, ": "))
}
