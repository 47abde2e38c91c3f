package main

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/plain"
	"github.com/blockstep/blockstep/internal/result/resultdir"
	"github.com/blockstep/blockstep/internal/ui/report"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// A destination is the flags that say where and how a result is saved.
type destination struct {
	dir     string
	options resultdir.Options
}

func bindDestination(flags *pflag.FlagSet, images bool) *destination {
	d := &destination{}
	flags.StringVarP(&d.dir, "out", "o", "", "the `folder` for the result, which appears whole or not at all")
	flags.StringVar(&d.options.Format, "format", resultdir.Formats[0],
		"the arrays' `format`: "+strings.Join(resultdir.Formats, ", "))
	flags.BoolVar(&d.options.Force, "force", false, "replace an earlier result at --out")
	if !images {
		return d
	}
	image := &d.options.Report.Image
	sizeFlag(flags, "image-shape", "HEIGHTxWIDTH", "draw components in the report as images of this size",
		func(height, width int32) { image.Height, image.Width = int(height), int(width) })
	const order = "how an image's pixels run (default: columns in a MATLAB file, else rows)"
	parsedFlag(flags, "image-order", "rows|columns", order, func(text string) error {
		if text != "rows" && text != "columns" {
			return errors.New("use rows or columns")
		}
		image.ByColumns = new(text == "columns")
		return nil
	})
	section(flags, "Image flags", "image-shape", "image-order")
	return d
}

func (d *destination) check() error {
	switch image := d.options.Report.Image; {
	case d.dir == "":
		return usagef("--out is needed: the folder for the result")
	case !slices.Contains(resultdir.Formats, d.options.Format):
		return unknownChoice("--format", d.options.Format, resultdir.Formats)
	case image.ByColumns != nil && image.Height == 0:
		return usagef("--image-order would be ignored without --image-shape")
	}
	return resultdir.Check(d.dir, d.options.Force)
}

func (d *destination) checkImage(data *pb.Dataset) error {
	if image := d.options.Report.Image; image.Height > 0 && image.Height*image.Width != int(data.GetCols()) {
		return usagef("--image-shape %dx%d has %s, but each row of the input has %s", image.Height, image.Width,
			plain.Count(image.Height*image.Width, "pixel"), plain.Count(data.GetCols(), "column"))
	}
	return nil
}

func (d *destination) save(ctx context.Context, result *fit.Fit) error {
	if d.dir == "" {
		return nil
	}
	return resultdir.Save(ctx, d.dir, result, d.options)
}

// report prints the warnings and the closing summary of a saved result.
func (d *destination) report(out *output, result *fit.Fit, quiet bool) error {
	out.warn(result.Result.GetWarnings())
	if out.json {
		return out.message(result.Result)
	}
	if quiet {
		return nil
	}
	if d.dir == "" {
		next := labelled("Next", "blockstep demo --out demo    keeps the factors and a report",
			"blockstep fit nmf FILE --rank 30 --out result")
		return out.table(append(summaryRows(result), next...))
	}
	// Lists of names matter least.
	files := slices.DeleteFunc(resultdir.Files(result.Result, d.options.Format), func(name string) bool {
		return filepath.Ext(name) == ".json" && name != resultdir.ResultFile
	})
	rows := append(summaryRows(result), []string{"Saved", fmt.Sprintf("%s: %s", d.dir, strings.Join(files, ", "))})
	next := []string{"open " + shellWord(filepath.Join(d.dir, resultdir.ReportFile)) + " in a browser"}
	if example := report.PredictArguments(result.Result); example != "" {
		next = append(next, fmt.Sprintf("blockstep predict %s %s", shellWord(d.dir), example))
	}
	return out.table(append(rows, labelled("Next", next...)...))
}

func summaryRows(result *fit.Fit) [][]string {
	var rows [][]string
	for _, item := range report.Summary(result) {
		rows = append(rows, labelled(item.Label, item.Lines...)...)
	}
	return rows
}
