package main

import (
	"cmp"
	"context"
	"math"

	"github.com/spf13/pflag"

	"github.com/blockstep/blockstep/internal/data/table"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func init() {
	registerModel(modelCommand{
		Name:  "complete",
		Short: "Matrix completion: predict ratings, or fill a table's holes",
		Long: `Fill in a matrix from some of its entries. With b those entries less their
offsets, and P(X) the same entries of X, it minimises

  mu |X|_* + |P(X) - b|^2 / 2,    or with --exact, |X|_* subject to P(X) = b,

where |X|_* is the sum of the singular values. With neither --mu nor --exact, mu
is chosen on held-out entries. INPUT is a table with empty cells, a sparse matrix,
or with --triplets, lines of row id, column id and value. A table's columns are
centred, and scaled if their spreads differ widely.

The result holds L and R, whose product is X in the data's units, and the offsets.
Use it with predict.`,
		Example: `blockstep generate ratings --rows 300 --cols 200 --density 0.2 --out ratings.mtx
blockstep fit complete ratings.mtx --out result
blockstep predict result ratings.mtx --top 5 --out best.csv`,
		Bind: func(flags *pflag.FlagSet) modelHooks {
			p := &pb.Complete{}
			flags.Float64Var(&p.Mu, "mu", 0,
				"the penalty; a larger one gives a lower rank (default: chosen on held-out entries)")
			flags.BoolVar(&p.Exact, "exact", false,
				"match the observations exactly, for data without noise; aal implies it")
			enumFlag(flags, &p.Center, "center", "take out first: the mean and both row and column offsets, nothing, "+
				"or each column's mean (default auto: columns for a table, both for ratings)")
			optionalBool(flags, &p.ScaleColumns, "scale-columns",
				"divide each column by its spread (default: for a table whose spreads differ widely)")
			bounds := &completeBounds{params: p}
			flags.StringVar(&bounds.lower, "lower", "", "the least `values` to fill in: one for all columns, "+
				"a list such as 0,-inf,1 with one for each, or a file of those, which may name the columns")
			flags.StringVar(&bounds.upper, "upper", "", "the greatest `values`, in the same forms")
			flags.Int32Var(&p.MaxRank, "max-rank", 0,
				"the highest rank to allow (default 256, or down to 32 for a very large matrix)")
			flags.Float64Var(&p.Holdout, "holdout", 0, "the share of entries to choose mu on (default 0.1)")
			sizeFlag(flags, "shape", "ROWSxCOLS", "INPUT's rows measure the stacked columns of a matrix of this size, "+
				"and --y holds their values; the method is fpc or aal",
				func(rows, cols int32) { p.Shape = &pb.CompleteShape{Rows: rows, Cols: cols} })
			return modelHooks{Upload: bounds.upload, Build: func(job *fitJob) error {
				job.Request.Model = &pb.SubmitJobRequest_Complete{Complete: p}
				if options := job.Request.GetOptions(); p.GetShape() != nil && options.GetMethod() == "" {
					options.Method = "fpc"
				}
				switch {
				case flags.Changed("mu") && p.GetMu() == 0:
					return usagef("--mu must be above 0; its limit at 0 is --exact")
				case flags.Changed("max-rank") && p.GetMaxRank() == 0:
					return usagef("--max-rank must be at least 1")
				case flags.Changed("holdout") && p.GetHoldout() == 0:
					return usagef("--holdout must be above 0; to do without one, give --mu or --exact")
				}
				return bounds.parse(job.Context())
			}}
		},
	})
}

// completeBounds turns --lower and --upper into lists of the request, or into a data set.
type completeBounds struct {
	params       *pb.Complete
	lower, upper string
	table        *table.Table
}

func (b *completeBounds) parse(ctx context.Context) (err error) {
	lower, lowerErr := parseBounds(ctx, "--lower", b.lower, math.Inf(-1))
	upper, upperErr := parseBounds(ctx, "--upper", b.upper, math.Inf(1))
	if err := cmp.Or(lowerErr, upperErr); err != nil {
		return err
	}
	// Each side goes its own way, since a file may name only some of the columns.
	if lower.fitsInRequest() {
		b.params.Lower, lower = lower.values, namedList{}
	}
	if upper.fitsInRequest() {
		b.params.Upper, upper = upper.values, namedList{}
	}
	if lower.values != nil || upper.values != nil {
		b.table, err = boundsTable(lower, upper)
	}
	return err
}

func (b *completeBounds) upload(ctx context.Context, job *fitJob) (err error) {
	if b.table != nil {
		b.params.BoundsDatasetId, err = job.UploadTable(ctx, "bounds", b.table)
	}
	return err
}
