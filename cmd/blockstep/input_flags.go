package main

import (
	"context"
	"strings"

	"github.com/spf13/pflag"

	"github.com/blockstep/blockstep/internal/data/matio"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// inputFlags say how a file is read.
type inputFlags struct {
	read       *pb.ReadOptions
	targetFile string
	// names lists the flags, none of which can apply to a stored data set.
	names []string
}

func bindInput(all *pflag.FlagSet) *inputFlags {
	read, flags := &pb.ReadOptions{}, &pflag.FlagSet{}
	in := &inputFlags{read: read}
	flags.StringVar(&read.Variable, "var", "", "the variable of a MATLAB or .npz file that holds the matrix, by `name`")
	flags.StringSliceVar(&read.Target, "target", nil,
		"the `columns` (names, numbers from 1, or ranges such as 2-5) or the variable with responses or labels")
	flags.StringVar(&in.targetFile, "y", "", "a second `file`, with the responses or labels")
	flags.StringSliceVar(&read.Drop, "drop", nil, "`columns` to leave out (names, numbers from 1, or ranges such as 2-5)")
	flags.StringSliceVar(&read.Categorical, "categorical", nil, "`columns` that are categories, whatever they hold")
	flags.StringSliceVar(&read.NaValues, "na-values", nil, "more `texts` that mean a missing value, such as -999,n.d.")
	enumFlag(flags, &read.Na, "na", "what becomes of rows with missing values (default: drop, for a model with a target)")
	enumFlag(flags, &read.PairBy, "pair-by",
		"how the rows of --y and --weights find the input's (default: by name if both have names)")
	flags.BoolVar(&read.Triplets, "triplets", false, "read lines of row id, column id and value")
	flags.StringVar(&read.RowId, "row-id", "", "the `column` of the row ids of triplets; --target names the values")
	flags.StringVar(&read.ColId, "col-id", "", "the `column` of their column ids")
	flags.BoolVar(&read.Edges, "edges", false, "read lines of two nodes and perhaps a weight, as a symmetric matrix")
	flags.BoolVar(&read.Transpose, "transpose", false, "swap rows and columns")
	enumFlag(flags, &read.Duplicates, "duplicates",
		"how repeated entries merge (default: mean to complete a matrix, else sum)")
	optionalInt(flags, &read.IndexBase, "index-base", "a LIBSVM file's first index (default 1, or 0 if it holds index 0)")
	flags.StringVar(&read.Format, "input-format", "",
		"the file's `format`: "+strings.Join(matio.Formats(), ", ")+" (default: by content)")
	optionalBool(flags, &read.Header, "header", "whether a table's first row holds names (default: by content)")
	optionalBool(flags, &read.RowNames, "row-names", "whether a table's first column holds names (default: by content)")
	flags.StringVar(&read.Delimiter, "delimiter", "",
		"the `text` between a table's cells, or tab or blank (default: by content)")
	flags.StringVar(&read.Decimal, "decimal", "", "the decimal `mark`, . or , (default: by content)")
	flags.StringVar(&read.Encoding, "encoding", "",
		"a text file's `charset`, such as windows-1251 (default UTF-8, or else Windows-1252)")
	flags.StringVar(&read.Sheet, "sheet", "", "a workbook's `sheet`, by name or by number from 1")
	optionalInt(flags, &read.Skip, "skip", "the number of lines above a table (default: by content)")
	flags.VisitAll(func(f *pflag.Flag) { in.names = append(in.names, f.Name) })
	all.AddFlagSet(flags)
	section(all, "Input flags", in.names...)
	return in
}

// keepingHoles reads for a command that fits nothing, so that rows with holes stay unless --na is given.
func keepingHoles[T any](read reader[T]) reader[T] {
	return func(ctx context.Context, in matio.Input) (T, error) {
		in.KeepHoles = true
		return read(ctx, in)
	}
}
