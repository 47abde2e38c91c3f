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
	singular, training := details.GetSingularValues(), plain.Number(details.GetRmse())
	points, best := details.GetHoldout().GetPoints(), int(details.GetHoldout().GetBest())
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
	curve := chart.Plot{Title: "Error on held-out entries", Y: chart.Axis{Label: "RMSE"}}
	curve.X = chart.Axis{Label: "penalty mu", Log: true, Reverse: true}
	if best >= 0 && best < len(points) {
		mus, misses := collect(points, (*pb.CompletePoint).GetMu), collect(points, (*pb.CompletePoint).GetRmse)
		rmse := plain.Number(misses[best])
		v.quality = append(v.quality,
			fmt.Sprintf("on held-out entries it is %s, against %s without the low-rank part", rmse, plain.Number(misses[0])))
		v.stats = append(v.stats, stat{"Held-out RMSE", rmse})
		curve.Series = []chart.Series{{X: mus, Y: misses, Dots: true}}
		curve.Marks = []chart.Mark{{Label: "least error", At: points[best].GetMu()}}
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
