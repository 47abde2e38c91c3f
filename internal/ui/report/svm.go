package report

import (
	"fmt"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/plain"
	"github.com/blockstep/blockstep/internal/ui/chart"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func svmView(f *fit.Fit) view {
	// Beyond mostCounted classes, the counts no longer fit a card.
	const mostCounted, shownClasses = 12, 26
	details := f.Result.GetSvm()
	classes, score, rows := details.GetClasses(), details.GetTraining(), "the training rows"
	accuracy, support := plain.Percent(score.GetAccuracy()), details.GetSupportVectors()
	v := view{
		title:   "SVM",
		quality: []string{accuracy + " of the training rows are classified rightly; --cv 5 estimates this for new rows"},
		found:   []string{fmt.Sprintf("%d classes, %s", len(classes), plain.Count(support, "support vector"))},
		stats: []stat{
			{"Training accuracy", accuracy}, {"Support vectors", plain.Int(support)}, {"Classes", plain.Int(len(classes))},
		},
	}
	if cv := details.GetCv(); cv != nil {
		v.quality[0] = fmt.Sprintf("%s of held-out rows are classified rightly over %s, and %s of the training rows",
			plain.Percent(cv.GetAccuracy()), plain.Count(len(details.GetFoldAccuracies()), "fold"), accuracy)
		v.stats = append([]stat{{"Held-out accuracy", plain.Percent(cv.GetAccuracy())}}, v.stats...)
		score, rows = cv, "held-out rows"
	}
	k, labels, counts := len(classes), collect(classes, (*pb.SvmClass).GetLabel), score.GetConfusion()
	if len(counts) != k*k {
		counts = nil
	}
	// Each row of shares sums to 1, and the mistakes in it are negative.
	shares := make([]float64, len(counts))
	for at, count := range counts {
		shares[at] = float64(count)
		if at/k != at%k {
			shares[at] = -shares[at]
		}
	}
	for _, at := range largest(len(shares), 1, func(at int) float64 { return -shares[at] }) {
		v.found = append(v.found, fmt.Sprintf("the commonest mistake takes class %s for class %s (%s)",
			plain.Clip(labels[at/k], nameLimit), plain.Clip(labels[at%k], nameLimit), plain.Count(counts[at], "row")))
	}
	for i := 0; i < k && counts != nil; i++ {
		total := 0.0
		for _, count := range counts[i*k:][:k] {
			total += float64(count)
		}
		for j := range k {
			shares[i*k+j] /= max(total, 1)
		}
	}
	v.sections = func(Options) []section {
		confusion := card{Title: "Confusion matrix", Note: "True classes run down and predicted ones across."}
		if counts != nil && k <= mostCounted {
			confusion.Body = chart.Confusion(labels, counts)
		} else {
			confusion.Note += " Mistakes are orange."
			confusion.Body = chart.Raster{Title: confusion.Title, Rows: k, Cols: k, Values: shares}.Heatmap()
		}
		var table [][]string
		for i, class := range head(classes, shownClasses) {
			right := ""
			if counts != nil {
				right = plain.Percent(shares[i*k+i])
			}
			label := plain.Clip(class.GetLabel(), nameLimit)
			table = append(table, []string{label, plain.Int(class.GetRows()), plain.Int(class.GetSupportVectors()), right})
		}
		byClass := card{Title: "By class", Note: showing(len(table), k, "first")}
		byClass.Body = chart.Table([]string{"Class", "Rows", "Support vectors", "Right"}, table, 1)
		return []section{{Title: "Classes", Note: "Counted on " + rows + ".", Cards: []card{confusion, byClass}}}
	}
	return v
}
