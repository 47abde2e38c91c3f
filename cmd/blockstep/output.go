package main

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/blockstep/blockstep/internal/plain"
	"github.com/blockstep/blockstep/internal/result/resultdir"
)

// An output prints a command's results. All that passes through it is made safe for a terminal.
type output struct {
	cmd  *cobra.Command
	json bool
}

func bindOutput(cmd *cobra.Command) *output {
	out := &output{cmd: cmd}
	cmd.Flags().BoolVar(&out.json, "json", false, "print JSON")
	return out
}

// linef prints one line of results.
func (o *output) linef(format string, args ...any) error {
	_, err := fmt.Fprintln(o.cmd.OutOrStdout(), plain.Line(fmt.Sprintf(format, args...)))
	return err
}

// notef prints one line beside the results, on standard error.
func (o *output) notef(format string, args ...any) {
	fmt.Fprintln(o.cmd.ErrOrStderr(), plain.Line(fmt.Sprintf(format, args...)))
}

func (o *output) warn(warnings []string) {
	for _, warning := range warnings {
		o.notef("warning: %s", warning)
	}
}

// table prints rows in aligned columns.
func (o *output) table(rows [][]string) error {
	if isSilenced(o.cmd) {
		return nil
	}
	w := tabwriter.NewWriter(o.cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
	for _, row := range rows {
		cells := make([]string, len(row))
		for k, cell := range row {
			cells[k] = plain.Line(cell)
		}
		fmt.Fprintln(w, strings.TrimRight(strings.Join(cells, "\t"), "\t"))
	}
	return w.Flush()
}

// show prints a command's answer: with --json the value, an API message or a struct, and otherwise the rows.
func (o *output) show(value any, rows [][]string) error {
	if !o.json {
		return o.table(rows)
	}
	if m, ok := value.(proto.Message); ok {
		return o.message(m)
	}
	var encoded bytes.Buffer
	encoder := json.NewEncoder(&encoded)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	if err := encoder.Encode(value); err != nil {
		return err
	}
	return o.printJSON(encoded.Bytes())
}

// message prints an API message in the form of result.json.
func (o *output) message(m proto.Message) error {
	encoded, err := resultdir.MarshalJSON(m)
	if err != nil {
		return err
	}
	return o.printJSON(encoded)
}

// printJSON also escapes the control characters that JSON allows in a string.
func (o *output) printJSON(encoded []byte) error {
	var safe bytes.Buffer
	for _, r := range string(encoded) {
		if r > '~' && plain.Unsafe(r) {
			fmt.Fprintf(&safe, `\u%04x`, r)
		} else {
			safe.WriteRune(r)
		}
	}
	_, err := safe.WriteTo(o.cmd.OutOrStdout())
	return err
}

// labelled returns table rows that show a label beside the first of its lines.
func labelled(label string, lines ...string) [][]string {
	var rows [][]string
	for _, line := range lines {
		rows, label = append(rows, []string{label, line}), ""
	}
	return rows
}

// withOwners adds a column to a list's rows, after the id, if any of its items has an owner.
func withOwners[T interface{ GetOwner() string }](rows [][]string, items []T) [][]string {
	if !slices.ContainsFunc(items, func(item T) bool { return item.GetOwner() != "" }) {
		return rows
	}
	rows[0] = slices.Insert(rows[0], 1, "OWNER")
	for k, item := range items {
		rows[k+1] = slices.Insert(rows[k+1], 1, cmp.Or(item.GetOwner(), "(admins)"))
	}
	return rows
}

// ownerRow is empty for what belongs to the admins.
func ownerRow(owner string) [][]string {
	if owner == "" {
		return nil
	}
	return labelled("Owner", owner)
}

func localTime(t *timestamppb.Timestamp) string {
	if t == nil {
		return ""
	}
	return t.AsTime().Local().Format(time.DateTime)
}

var bareWord = regexp.MustCompile(`^[\pL\pN_./:,=@+-]+$`)

// shellWord quotes a word, where it must, for a command that the user may paste.
func shellWord(word string) string {
	if bareWord.MatchString(word) {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}
