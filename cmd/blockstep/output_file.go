package main

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/blockstep/blockstep/internal/data/matio"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/plain"
	"github.com/blockstep/blockstep/internal/ui/report"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// An outputFile is where a command writes a table. "-" is CSV on standard output.
type outputFile struct {
	path  string
	force bool
}

func (o *outputFile) toStdout() bool { return o.path == "-" || o.path == "/dev/stdout" }

func (o *outputFile) isDense() bool { return o.toStdout() || matio.IsDense(o.path) }

// check refuses what it can before there is anything to write.
func (o *outputFile) check(out *output) error {
	switch {
	case o.path == "":
		return usagef("--out is needed: the file to write, or - for CSV on standard output")
	case o.toStdout() && out.json:
		return usagef("the table and --json cannot both go to standard output: name a file")
	case o.toStdout():
		return nil
	}
	if err := matio.CheckOutput(o.path); err != nil {
		return err
	}
	return o.checkFree(o.path)
}

func (o *outputFile) checkFree(paths ...string) error {
	for _, path := range paths {
		switch info, err := os.Stat(path); {
		case errors.Is(err, fs.ErrNotExist):
		case err != nil:
			return usagef("%v", err)
		case !info.Mode().IsRegular():
			return usagef("%s already exists and is not a plain file: choose another name", path)
		case !o.force:
			return usagef("%s already exists: add --force to replace it, or choose another name", path)
		}
	}
	return nil
}

// write returns the files that it made, since a format may need others beside the one named.
func (o *outputFile) write(out *output, t *table.Table) (*matio.Output, error) {
	if o.toStdout() {
		stdout := out.cmd.OutOrStdout()
		if isTerminal(stdout) {
			t = forTerminal(t)
		}
		return &matio.Output{}, matio.WriteCSV(stdout, t)
	}
	plan, err := matio.Plan(o.path, t)
	if err != nil {
		return nil, err
	}
	if err := o.checkFree(plan.Files...); err != nil {
		return nil, err
	}
	if err := out.cmd.Context().Err(); err != nil {
		return nil, err
	}
	if err := os.MkdirAll(filepath.Dir(o.path), 0o777); err != nil {
		return nil, err
	}
	return plan, matio.Write(o.path, t)
}

// forTerminal returns the table with its words made safe for a terminal.
func forTerminal(t *table.Table) *table.Table {
	each := func(words []string) (safe []string) {
		for _, word := range words {
			safe = append(safe, plain.Line(word))
		}
		return safe
	}
	safe := &table.Table{Data: t.Data, Targets: t.Targets, RowNames: each(t.RowNames), ColNames: each(t.ColNames)}
	for _, text := range t.Text {
		safe.Text = append(safe.Text, table.TextColumn{Name: plain.Line(text.Name), Values: each(text.Values)})
	}
	for _, target := range t.TargetInfo {
		escaped := &pb.Target{Name: plain.Line(target.GetName()), Classes: each(target.GetClasses())}
		safe.TargetInfo = append(safe.TargetInfo, escaped)
	}
	return safe
}

// reportWritten tells of a table's files, unless the table itself went to standard output.
func reportWritten(out *output, t *table.Table, written *matio.Output, truth []string) error {
	for _, note := range written.Notes {
		if !isQuiet(out.cmd) {
			out.notef("note: %s", note)
		}
	}
	if written.Files == nil {
		return nil
	}
	wrote := written.Files[0] + ": " + report.Shape(t.Data.Rows, t.Data.Cols)
	if t.Targets != nil {
		wrote += ", and " + plain.Count(t.Targets.Cols, "target")
		if len(t.TargetInfo) == 1 && t.TargetInfo[0].GetName() != "" {
			wrote += ", " + t.TargetInfo[0].GetName()
		}
	}
	rows := append(labelled("Wrote", wrote), labelled("Truth", truth...)...)
	return out.show(struct {
		Rows  int      `json:"rows"`
		Cols  int      `json:"cols"`
		Files []string `json:"files"`
		Truth []string `json:"truth,omitempty"`
	}{t.Data.Rows, t.Data.Cols, written.Files, truth}, rows)
}
