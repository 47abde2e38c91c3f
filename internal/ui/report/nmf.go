package report

import (
	"fmt"
	"slices"
	"strings"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/plain"
	"github.com/blockstep/blockstep/internal/ui/chart"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func nmfView(f *fit.Fit) view {
	r := f.Result
	rank, parts := r.GetParameters().GetNmf().GetRank(), componentsOf(f, r.GetNmf().GetComponentWeights())
	v := view{
		title: "NMF", quality: []string{approximation(r.GetRelativeError())}, found: parts.lines(),
		stats: []stat{{"Rank", plain.Int(rank)}, {"Relative error", plain.Number(r.GetRelativeError())}},
	}
	held := r.GetNmf().GetHoldout()
	measure, short, heldScore := "relative error", "error", held.GetRelativeError()
	if r.GetParameters().GetNmf().GetLoss() == pb.NmfLoss_NMF_LOSS_KL {
		measure, short, heldScore = "mean divergence", "divergence", held.GetDivergence()
		divergence := plain.Number(r.GetNmf().GetDivergence())
		v.quality = []string{"the Kullback-Leibler divergence of W H from the data is " + divergence}
		v.stats[1] = stat{"Divergence", divergence}
	}
	if held != nil {
		score, entries := plain.Number(heldScore), plain.Int(held.GetEntries())
		v.quality = append(v.quality, fmt.Sprintf("%s %s on the %s held-out entries", measure, score, entries))
		v.stats = append(v.stats, stat{"Held-out " + short, score})
	}
	heldOut := chart.Series{Name: "held-out entries", Dots: true}
	fitted := chart.Series{Name: "fitted entries", Dots: true}
	var rows [][]string
	for curve, k := dense(f, "rank_curve"), 0; k < curve.rows && curve.cols == 3; k++ {
		x, held, fit := curve.at(k, 0), curve.at(k, 1), curve.at(k, 2)
		heldOut.X, heldOut.Y, fitted.Y = append(heldOut.X, x), append(heldOut.Y, held), append(fitted.Y, fit)
		rows = append(rows, []string{plain.Int(int(x)), plain.Number(held), plain.Number(fit)})
	}
	fitted.X = heldOut.X
	if chosen := slices.Index(heldOut.X, float64(rank)); chosen >= 0 {
		how := "did best"
		if heldOut.Y[chosen] > slices.Min(heldOut.Y) {
			how = "is the smallest that tied with the best"
		}
		v.quality = append(v.quality, fmt.Sprintf("of the ranks %s, rank %d %s on held-out entries, with %s %s",
			plain.List(collect(rows, func(row []string) string { return row[0] }), 10), rank, how, short, rows[chosen][1]))
		v.stats = append(v.stats, stat{"Held-out " + short, rows[chosen][1]})
	}
	v.sections = func(o Options) []section {
		if rows == nil {
			return []section{parts.section(o)}
		}
		plot := chart.Plot{
			Title: strings.ToUpper(measure[:1]) + measure[1:] + " by rank", X: chart.Axis{Label: "rank", Integer: true},
			Series: []chart.Series{heldOut, fitted}, Marks: []chart.Mark{{Label: "chosen", At: float64(rank)}},
		}
		table := chart.Table([]string{"Rank", "Held-out " + short, "Fitted " + short}, rows, 1)
		return []section{{
			Title: "Choice of rank", Cards: []card{{Title: plot.Title, Body: plot.HTML()}, {Title: "Candidates", Body: table}},
			Note: "Each rank was fitted without some entries and scored on those. " +
				"The smallest within one standard error of the best was then fitted to all the data.",
		}, parts.section(o)}
	}
	return v
}
