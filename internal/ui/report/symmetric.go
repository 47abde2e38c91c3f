package report

import (
	"fmt"
	"slices"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/plain"
	"github.com/blockstep/blockstep/internal/ui/chart"
)

func symmetricView(f *fit.Fit) view {
	const shownClusters, mostBorders, caption = 20, 100, "The graph, sorted by cluster"
	r := f.Result
	title, clustering := "SymNMF", r.GetSymnmf().GetClustering()
	if r.GetReluSym() != nil {
		title, clustering = "Symmetric ReLU decomposition", r.GetReluSym().GetClustering()
	}
	v := view{title: title, quality: []string{approximation(r.GetRelativeError())}}
	v.stats = []stat{{"Relative error", plain.Number(r.GetRelativeError())}}
	sizes := clustering.GetSizes()
	if len(sizes) > 0 {
		v.found = []string{fmt.Sprintf("%s of %s to %s",
			plain.Count(len(sizes), "cluster"), plain.Int(slices.Min(sizes)), plain.Count(slices.Max(sizes), "row"))}
		v.stats = append(v.stats, stat{"Clusters", plain.Int(len(sizes))})
	}
	if clustering != nil && clustering.Accuracy != nil {
		v.quality = append(v.quality, fmt.Sprintf("the clusters match the true labels for %s of the rows (NMI %s)",
			plain.Percent(clustering.GetAccuracy()), plain.Digits(clustering.GetNmi(), 3)))
		v.stats = append(v.stats, stat{"Accuracy", plain.Percent(clustering.GetAccuracy())})
	}
	v.sections = func(Options) []section {
		sorted := dense(f, "sorted_graph")
		picture := chart.Raster{Title: caption, Rows: sorted.rows, Cols: sorted.cols, Values: sorted.values()}
		total := 0.0
		for _, size := range sizes {
			total += float64(size)
			if len(sizes) <= mostBorders {
				picture.Borders = append(picture.Borders, total/float64(max(1, r.GetDataset().GetRows())))
			}
		}
		rowsIn := func(k int) float64 { return float64(sizes[k]) }
		bars := collect(largest(len(sizes), shownClusters, rowsIn), func(k int) chart.Bar {
			return chart.Bar{Label: fmt.Sprintf("label %d", k), Value: float64(sizes[k]), Text: plain.Int(sizes[k])}
		})
		return []section{{
			Title: "Clusters", Note: "Good clusters show as full squares on the diagonal, with little outside them.",
			Cards: []card{
				{Title: picture.Title, Body: picture.Heatmap()},
				{Title: "Rows in each cluster", Note: showing(len(bars), len(sizes), "largest"), Body: chart.Bars(bars)},
			},
		}}
	}
	return v
}
