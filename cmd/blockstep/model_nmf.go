package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/pflag"
	"golang.org/x/sync/errgroup"
	"google.golang.org/protobuf/proto"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/plain"
	"github.com/blockstep/blockstep/internal/result/resultdir"
	"github.com/blockstep/blockstep/internal/ui/report"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

const (
	defaultHoldout = 0.1
	maxCandidates  = 64
	// rankTie is a difference in error that a larger rank does not earn: without
	// noise, every rank from the true one up scores near zero.
	rankTie = 1e-3
)

func init() {
	registerModel(modelCommand{
		Name:  "nmf",
		Short: "Nonnegative matrix factorisation: topics, parts, signatures",
		Long: `Factor a nonnegative matrix A as W H, by minimising over W, H >= 0

  |A - W H|^2 / 2 + l1 (sum W + sum H) + l2 (|W|^2 + |H|^2) / 2.

The result holds W (rows x rank) and H (rank x columns). Given several ranks, it
fits each without some entries, scores it on those, and fits the best to all the data.`,
		Example: `blockstep generate low-rank --noise 0.3 --out a.npy
blockstep fit nmf a.npy --rank 10 --out result
blockstep fit nmf a.npy --rank 5,10,20 --out best`,
		NoTargets: true,
		Images:    true,
		Bind: func(flags *pflag.FlagSet) modelHooks {
			n := &nmfFlags{params: &pb.Nmf{}}
			parsedFlag(flags, "rank", "ints", "the number of components, or several to choose from, such as 5,10,20", n.parseRanks)
			flags.StringVar(&n.start, "init", "nndsvd", "the `start`: nndsvd, random, or the folder of an earlier result")
			flags.Float64Var(&n.params.L1, "l1", 0, "the penalty on the factors' sums, which makes them sparse")
			flags.Float64Var(&n.params.L2, "l2", 0, "the penalty on the factors' squares")
			flags.BoolVar(&n.params.Missing, "missing", false, "fit the observed entries alone: NaN and a sparse matrix's absent entries are unknown")
			flags.Float64Var(&n.params.Holdout, "holdout", 0, "the share of entries to score on and not fit (default 0, or 0.1 to choose a rank)")
			return modelHooks{Build: n.build, Upload: n.uploadStart, Tune: n.chooseRank, Finish: n.keepCurve}
		},
	})
}

type nmfFlags struct {
	params *pb.Nmf
	ranks  []int32 // rising
	start  string
	// earlier is the result that --init names.
	earlier *fit.Fit
	curve   []report.RankScore
}

func (n *nmfFlags) parseRanks(text string) error {
	n.ranks = nil
	for word := range strings.SplitSeq(text, ",") {
		rank, err := strconv.ParseInt(strings.TrimSpace(word), 10, 32)
		if err != nil {
			return errors.New("it takes a whole number, or several with commas")
		}
		n.ranks = append(n.ranks, int32(rank))
	}
	slices.Sort(n.ranks)
	n.ranks = slices.Compact(n.ranks)
	return nil
}

func (n *nmfFlags) build(job *fitJob) (err error) {
	job.Request.Model = &pb.SubmitJobRequest_Nmf{Nmf: n.params}
	// Validation sees the candidate that is likeliest to be out of range.
	if len(n.ranks) > 0 {
		if n.params.Rank = n.ranks[0]; n.params.GetRank() > 0 {
			n.params.Rank = slices.Max(n.ranks)
		}
	}
	switch n.start {
	case "nndsvd":
		n.params.Init = pb.NmfInit_NMF_INIT_NNDSVD
	case "random":
		n.params.Init = pb.NmfInit_NMF_INIT_RANDOM
	default:
		if _, err := os.Stat(n.start); err != nil {
			return unknownChoice("--init", n.start, []string{"nndsvd", "random", "a result's folder"})
		}
		if n.earlier, err = resultdir.Open(job.Context(), n.start); err != nil {
			return fmt.Errorf("--init: %w", err)
		}
		h := n.earlier.Array("H")
		if len(h.GetShape()) != 2 {
			return usagef("--init: %s holds a %s result, which has no factor H", n.start, n.earlier.Result.GetModel())
		}
		if n.ranks == nil {
			n.params.Rank = h.GetShape()[0]
		}
	}
	switch {
	case len(n.ranks) < 2:
	case len(n.ranks) > maxCandidates:
		return usagef("--rank takes at most %d candidates", maxCandidates)
	case job.Detach:
		return usagef("--detach cannot choose among ranks, since this command compares them: give one --rank")
	case n.earlier != nil:
		return usagef("a start from an earlier result has seen the entries that would score each rank: give one --rank, or leave --init out")
	}
	return nil
}

func (n *nmfFlags) uploadStart(ctx context.Context, job *fitJob) error {
	if n.earlier == nil {
		return nil
	}
	upload := func(name string, fits func(*blocks.Block) bool) (string, error) {
		factor, err := n.earlier.Dense(name)
		if err != nil || !fits(factor) {
			return "", err
		}
		return job.UploadTable(ctx, name+" of "+n.start, &table.Table{Data: factor})
	}
	h, err := upload("H", func(h *blocks.Block) bool { return h.Cols == int(job.Dataset.GetCols()) })
	if err != nil {
		return err
	}
	if h == "" {
		return usagef("--init: %s was fitted to %s, and this input has %s", n.start,
			plain.Count(n.earlier.Array("H").GetShape()[1], "column"), plain.Int(job.Dataset.GetCols()))
	}
	// Other rows start from H alone.
	w, err := upload("W", func(w *blocks.Block) bool { return w.Rows == int(job.Dataset.GetRows()) })
	n.params.Init, n.params.WarmStart = pb.NmfInit_NMF_INIT_WARM, &pb.NmfWarmStart{WDatasetId: w, HDatasetId: h}
	return err
}

// chooseRank runs the candidates side by side. They share a seed, so each is scored on the same entries.
func (n *nmfFlags) chooseRank(ctx context.Context, job *fitJob) error {
	if len(n.ranks) < 2 {
		return nil
	}
	n.curve = make([]report.RankScore, len(n.ranks))
	group, running := errgroup.WithContext(ctx)
	for k, rank := range n.ranks {
		label := fmt.Sprintf("rank %d", rank)
		request := proto.CloneOf(job.Request)
		request.Name = plain.Clip(request.GetName(), 200) + ", trying " + label
		request.GetNmf().Rank, request.GetNmf().Holdout = rank, cmp.Or(n.params.GetHoldout(), defaultHoldout)
		if job.embedded {
			request.Options.Workers = 0 // or each would wait for all the workers
		}
		group.Go(func() error {
			result, err := job.try(running, label, request)
			if err != nil {
				return fmt.Errorf("%s: %w", label, err)
			}
			n.curve[k] = report.RankScore{Rank: int(rank), HeldOut: result.GetNmf().GetHoldout().GetRelativeError(), Fitted: result.GetRelativeError()}
			job.progress.printf("%s: error %s on held-out entries", label, plain.Number(n.curve[k].HeldOut))
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		if ctx.Err() == nil && !job.embedded {
			return errors.Join(err, job.abandon(ctx))
		}
		return err
	}
	least := slices.MinFunc(n.curve, func(a, b report.RankScore) int { return cmp.Compare(a.HeldOut, b.HeldOut) }).HeldOut
	best := n.curve[max(0, slices.IndexFunc(n.curve, func(s report.RankScore) bool { return s.HeldOut <= least+rankTie }))]
	n.params.Rank, n.params.Holdout = int32(best.Rank), 0
	return nil
}

func (n *nmfFlags) keepCurve(result *fit.Fit) {
	if n.curve == nil {
		return
	}
	report.AddRankCurve(result, n.curve)
	if n.params.GetRank() == slices.Max(n.ranks) {
		result.Result.Warnings = append(result.Result.Warnings, "the largest rank scored best, so a larger one may score better: add some to --rank")
	}
}
