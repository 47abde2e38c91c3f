package main

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/generate"
	"github.com/blockstep/blockstep/internal/data/matio"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func generateCommand() *cobra.Command {
	var kinds []string
	var catalogue strings.Builder
	for _, kind := range generate.Kinds() {
		kinds = append(kinds, kind.Name)
		fmt.Fprintf(&catalogue, "\n  %s: %s\n     %s", kind.Name, kind.Summary, defaultsAsFlags(kind.Defaults))
	}
	cmd := &cobra.Command{
		Use: "generate KIND --out FILE", GroupID: groupData, Short: "Write a seeded test problem and its ground truth",
		Long: `Write a seeded test problem. The extension of --out gives the format, and each
part of the ground truth goes beside it: a.npy has a.truth.W.npy, and so on.

The kinds, with the flags that each takes and their defaults:` + catalogue.String(),
		Example:   "blockstep generate low-rank --rows 200 --cols 100 --rank 5 --noise 0.1 --out a.npy",
		ValidArgs: kinds,
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return usagef("name a KIND: %s", strings.Join(kinds, ", "))
			}
			if cobra.OnlyValidArgs(cmd, args[:1]) != nil {
				return unknownChoice("kind", args[0], kinds)
			}
			return positional("KIND")(cmd, args)
		},
	}
	spec, file, flags := &pb.Generator{}, &outputFile{}, cmd.Flags()
	flags.StringVarP(&file.path, "out", "o", "", "the `file` to write")
	flags.Int64Var(&spec.Seed, "seed", 0, "the seed")
	flags.Int32Var(&spec.Rows, "rows", 0, "the number of rows")
	flags.Int32Var(&spec.Cols, "cols", 0, "the number of columns")
	flags.Int32Var(&spec.Rank, "rank", 0, "the true rank, or the number of true effects or classes")
	flags.Int32Var(&spec.Responses, "responses", 0, "the number of responses")
	optionalFloat(flags, &spec.Density, "density", "the share of entries that are stored or observed")
	optionalFloat(flags, &spec.Noise, "noise", "the standard deviation of added noise")
	optionalFloat(flags, &spec.Outliers, "outliers", "the share of entries that are outliers")
	optionalFloat(flags, &spec.OutlierSize, "outlier-size", "the size of an outlier")
	optionalFloat(flags, &spec.Threshold, "threshold", "the share of the largest entry that is cut from every entry")
	flags.BoolVar(&file.force, "force", false, "replace existing files")
	out := bindOutput(cmd)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		spec.Kind = args[0]
		for _, name := range []string{"rows", "cols", "rank", "responses"} {
			if size, _ := flags.GetInt32(name); flags.Changed(name) && size < 1 {
				return usagef("--%s must be at least 1, and is %d", name, size)
			}
		}
		if err := validate(flags, spec); err != nil {
			return err
		}
		if err := file.check(out); err != nil {
			return err
		}
		problem, err := generate.Make(spec)
		if err != nil {
			return err
		}
		if slices.Contains(partlyObserved, spec.GetKind()) && file.isDense() {
			problem.Table.Data = withMissing(problem.Table.Data)
		}
		return writeProblem(out, file, problem)
	}
	return cmd
}

// partlyObserved lists the kinds whose absent entries are unknown, so that a dense file must not hold them as zeros.
var partlyObserved = []string{"holes", "ratings"}

func withMissing(sparse *blocks.Block) *blocks.Block {
	if !sparse.Sparse() || sparse.Rows*sparse.Cols > generate.MaxEntries {
		return sparse
	}
	dense := &blocks.Block{Rows: sparse.Rows, Cols: sparse.Cols}
	dense.Values = slices.Repeat([]float64{math.NaN()}, dense.Rows*dense.Cols)
	for entry := range sparse.All() {
		dense.Values[entry.Row*dense.Cols+entry.Col] = entry.Value
	}
	return dense
}

func defaultsAsFlags(defaults *pb.Generator) (text string) {
	message := defaults.ProtoReflect()
	for fields, k := message.Descriptor().Fields(), 0; k < fields.Len(); k++ {
		if field := fields.Get(k); message.Has(field) {
			text += fmt.Sprintf(" --%s %v", strings.ReplaceAll(string(field.Name()), "_", "-"), message.Get(field))
		}
	}
	return text
}

func writeProblem(out *output, file *outputFile, problem *generate.Problem) error {
	var paths []string
	if !file.toStdout() {
		for _, truth := range problem.Truth {
			paths = append(paths, truthPath(file.path, truth))
		}
	}
	if err := file.checkFree(paths...); err != nil {
		return err
	}
	written, err := file.write(out, problem.Table)
	if err != nil {
		return err
	}
	for k, path := range paths {
		if err := matio.Write(path, problem.Truth[k].Table); err != nil {
			return err
		}
	}
	return reportWritten(out, problem.Table, written, paths)
}

// truthPath keeps to text beside a text table, and otherwise to the format that suits the part.
func truthPath(path string, truth generate.Truth) string {
	stem, extension := matio.SplitName(path)
	switch t := truth.Table; {
	case t.Text != nil || t.Targets != nil:
		extension = ".csv"
	case t.Data.Sparse():
		extension = ".mtx"
	case extension != ".csv" && extension != ".tsv":
		extension = ".npy"
	}
	return strings.TrimSuffix(stem, ".triplets") + ".truth." + truth.Name + extension
}
