package report

import (
	"fmt"
	"math"
	"sort"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/plain"
	"github.com/blockstep/blockstep/internal/ui/chart"
)

func robustView(f *fit.Fit) view {
	const shownOutliers = 12
	const legend = "Rows run down and columns across. Blue is above the fit and orange below."
	r, details := f.Result, f.Result.GetRobustNmf()
	parts := componentsOf(f, nil)
	cells := float64(r.GetDataset().GetRows()) * float64(r.GetDataset().GetCols())
	gross, threshold := details.GetGrossOutliers(), plain.Digits(details.GetHuber(), 3)
	v := view{
		title: "Robust NMF",
		quality: []string{fmt.Sprintf("the typical residual is %s; the relative error, outliers included, is %s",
			plain.Digits(details.GetResidualScale(), 3), plain.Number(r.GetRelativeError()))},
		found: []string{fmt.Sprintf("%s (%s of the entries) beyond three times the threshold %s",
			plain.Count(gross, "clear outlier"), plain.Percent(float64(gross)/max(cells, 1)), threshold)},
		stats: []stat{
			{"Rank", plain.Int(r.GetParameters().GetRobustNmf().GetRank())},
			{"Clear outliers", plain.Int(gross)}, {"Threshold", threshold},
		},
	}
	outliers, err := f.Sparse("outliers")
	if err != nil {
		outliers = &blocks.Block{}
	}
	rows := namesOf(f, fit.RowNames, "row")
	size := func(k int) float64 { return math.Abs(outliers.Values[k]) }
	worst := collect(largest(len(outliers.Values), shownOutliers, size), func(k int) []string {
		row, col := rows.name(sort.SearchInts(outliers.Starts, k+1)-1), parts.columns.name(int(outliers.Indices[k]))
		residual := math.Copysign(size(k)+details.GetHuber(), outliers.Values[k])
		return []string{plain.Clip(row, nameLimit), plain.Clip(col, nameLimit), plain.Number(residual)}
	})
	if len(worst) > 0 {
		v.found = append(v.found, fmt.Sprintf("the largest residual is %s, at %s, %s", worst[0][2], worst[0][0], worst[0][1]))
	}
	v.found = append(v.found, head(parts.lines(), 2)...)
	v.sections = func(o Options) []section {
		if len(worst) == 0 {
			return []section{parts.section(o)}
		}
		return []section{{
			Title: "Outliers", Note: sentence(v.found[0]),
			Cards: []card{
				{Title: "Where they are", Note: legend, Body: overview(outliers).Heatmap()},
				{Title: "The largest", Body: chart.Table([]string{"Row", "Column", "Data minus fit"}, worst, 2)},
			},
		}, parts.section(o)}
	}
	return v
}

// overview shrinks a sparse matrix to cells that each keep their entry of greatest size.
func overview(b *blocks.Block) chart.Raster {
	const side = 200
	rows, cols := min(b.Rows, side), min(b.Cols, side)
	picture := chart.Raster{
		Title: "Outliers by row and column", Rows: rows, Cols: cols, Values: make([]float64, rows*cols),
		Aspect: min(max(float64(b.Cols)/float64(b.Rows), 1), 2),
	}
	for i := range b.Rows {
		indices, values := b.Row(i)
		for k, j := range indices {
			if cell := &picture.Values[i*rows/b.Rows*cols+int(j)*cols/b.Cols]; math.Abs(values[k]) > math.Abs(*cell) {
				*cell = values[k]
			}
		}
	}
	return picture
}
