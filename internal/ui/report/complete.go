package report

import (
	"cmp"
	"fmt"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/plain"
	"github.com/blockstep/blockstep/internal/ui/chart"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func completeView(f *fit.Fit) view {
	details := f.Result.GetComplete()
	singular, training := details.GetSingularValues(), plain.Number(details.GetRmse())
	holdout := cmp.Or(details.GetHoldout(), &pb.CompleteHoldout{})
	points, chosen := holdout.GetPoints(), int(*cmp.Or(holdout.Chosen, &holdout.Best))
	observed := plain.Int(details.GetObserved())
	v := view{
		title:   "Matrix completion",
		quality: []string{fmt.Sprintf("the RMSE is %s on the %s observed entries", training, observed)},
		found:   []string{fmt.Sprintf("a matrix of rank %d", len(singular))},
		stats:   []stat{{"Rank", plain.Int(len(singular))}, {"Training RMSE", training}},
	}
	if details.GetMu() > 0 {
		v.found[0] += " at mu " + plain.Number(details.GetMu())
		v.stats = append(v.stats, stat{"Penalty", plain.Digits(details.GetMu(), 3)})
	}
	if len(singular) > 0 {
		v.found = append(v.found, "singular values "+plain.List(collect(singular, plain.Number), 5))
	}
	var unit string
	if details.GetScaledColumns() {
		unit = " of a column's spread"
		v.found = append(v.found, "each column was divided by its spread")
	}
	curve := chart.Plot{Title: "Error on held-out entries", Y: chart.Axis{Label: "RMSE"}}
	curve.X = chart.Axis{Label: "penalty mu", Log: true, Reverse: true}
	if chosen >= 0 && chosen < len(points) {
		mus, misses := collect(points, (*pb.CompletePoint).GetMu), collect(points, (*pb.CompletePoint).GetRmse)
		rmse, without := plain.Number(misses[chosen]), plain.Number(misses[0])
		v.quality = append(v.quality,
			fmt.Sprintf("on held-out entries it is %s%s, against %s without the low-rank part", rmse, unit, without))
		v.stats = append(v.stats, stat{"Held-out RMSE", rmse})
		curve.Series = []chart.Series{{X: mus, Y: misses, Dots: true}}
		curve.Marks = []chart.Mark{{Label: "chosen", At: mus[chosen]}}
	}
	v.sections = func(Options) []section {
		return []section{{
			Title: "The completed matrix",
			Note:  "Each singular value is the strength of one pattern. A lower penalty lets more of them in.",
			Cards: []card{spectrumCard("Singular values", singular), {Title: curve.Title, Body: curve.HTML()}},
		}}
	}
	return v
}
