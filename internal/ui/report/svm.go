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
	v := view{
		title:   "SVM",
		quality: []string{plain.Percent(score.GetAccuracy()) + " of the training rows are classified rightly; --cv 5 estimates this for new rows"},
		found:   []string{fmt.Sprintf("%d classes, %s", len(classes), plain.Count(details.GetSupportVectors(), "support vector"))},
		stats:   []stat{{"Training accuracy", plain.Percent(score.GetAccuracy())}, {"Support vectors", plain.Int(details.GetSupportVectors())}, {"Classes", plain.Int(len(classes))}},
	}
	if cv := details.GetCv(); cv != nil {
		v.quality[0] = fmt.Sprintf("%s of held-out rows are classified rightly over %s, and %s of the training rows",
			plain.Percent(cv.GetAccuracy()), plain.Count(len(details.GetFoldAccuracies()), "fold"), plain.Percent(score.GetAccuracy()))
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
		if shares[at] = float64(count); at/k != at%k {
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
			table = append(table, []string{plain.Clip(class.GetLabel(), nameLimit), plain.Int(class.GetRows()), plain.Int(class.GetSupportVectors()), right})
		}
		return []section{{
			Title: "Classes", Note: "Counted on " + rows + ".",
			Cards: []card{confusion, {Title: "By class", Note: showing(len(table), k, "first"), Body: chart.Table([]string{"Class", "Rows", "Support vectors", "Right"}, table, 1)}},
		}}
	}
	return v
}
