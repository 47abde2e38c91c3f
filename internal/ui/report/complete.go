package report

import (
	"fmt"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/plain"
	"github.com/blockstep/blockstep/internal/ui/chart"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func completeView(f *fit.Fit) view {
	details := f.Result.GetComplete()
	singular, points, best := details.GetSingularValues(), details.GetHoldout().GetPoints(), int(details.GetHoldout().GetBest())
	v := view{
		title:   "Matrix completion",
		quality: []string{fmt.Sprintf("the RMSE is %s on the %s observed entries", plain.Number(details.GetRmse()), plain.Int(details.GetObserved()))},
		found:   []string{fmt.Sprintf("a matrix of rank %d", len(singular))},
		stats:   []stat{{"Rank", plain.Int(len(singular))}, {"Training RMSE", plain.Number(details.GetRmse())}},
	}
	if details.GetMu() > 0 {
		v.found[0] += " at mu " + plain.Number(details.GetMu())
		v.stats = append(v.stats, stat{"Penalty", plain.Digits(details.GetMu(), 3)})
	}
	if len(singular) > 0 {
		v.found = append(v.found, "singular values "+plain.List(collect(singular, plain.Number), 5))
	}
	curve := chart.Plot{Title: "Error on held-out entries", X: chart.Axis{Label: "penalty mu", Log: true, Reverse: true}, Y: chart.Axis{Label: "RMSE"}}
	if best >= 0 && best < len(points) {
		rmse := plain.Number(points[best].GetRmse())
		v.quality = append(v.quality, fmt.Sprintf("on held-out entries it is %s, against %s without the low-rank part", rmse, plain.Number(points[0].GetRmse())))
		v.stats = append(v.stats, stat{"Held-out RMSE", rmse})
		curve.Series = []chart.Series{{X: collect(points, (*pb.CompletePoint).GetMu), Y: collect(points, (*pb.CompletePoint).GetRmse), Dots: true}}
		curve.Marks = []chart.Mark{{Label: "least error", At: points[best].GetMu()}}
	}
	v.sections = func(Options) []section {
		return []section{{
			Title: "The completed matrix", Note: "Each singular value is the strength of one pattern. A lower penalty lets more of them in.",
			Cards: []card{spectrumCard("Singular values", singular), {Title: curve.Title, Body: curve.HTML()}},
		}}
	}
	return v
}
