package graph

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/model"
)

// RemoveOffsets subtracts its first value from each column whose values all lie within a factor of 2 of that.
// Such a difference is exact, so no distance changes, but inner products keep the digits that the search needs.
// It returns what it subtracted, and is collective.
func RemoveOffsets(features *dist.Shard) []float64 {
	b, g := features.Block, features.Axis.Group()
	offsets, first := make([]float64, b.Cols), features.Gather([]int32{0})[0]
	for at, value := range first.Values {
		offsets[column(first.Indices, at)] = value
	}
	near := make([]int, b.Cols)
	for i := range b.Rows {
		for j, value := range dist.Nonzeros(b, i) {
			if multiple := value / offsets[j]; multiple > 0.5 && multiple < 2 {
				near[j]++
			}
		}
	}
	var spread []int
	for j, count := range near {
		if offsets[j] != 0 && count < b.Rows {
			spread = append(spread, j)
		}
	}
	for _, j := range collective.Join(g, spread) {
		offsets[j] = 0
	}
	for i := range b.Rows {
		indices, values := b.Row(i)
		for at := range values {
			values[at] -= offsets[column(indices, at)]
		}
	}
	return offsets
}

// column returns that of a row's stored entry. A dense row has no indices.
func column(indices []int32, at int) int {
	if indices == nil {
		return at
	}
	return int(indices[at])
}

// Swamping returns the few columns, if any, that all but decide the distances between rows: they hold nearly
// all the variance, and each spreads far wider than the median column. It follows RemoveOffsets, and is collective.
func Swamping(features *dist.Shard, offsets []float64) (columns []int) {
	const (
		mostColumns, share, wider = 3, 0.95, 8
		// Beyond so many columns, the data is words or pixels, of one unit.
		widestTable = 10_000
	)
	b, rows := features.Block, float64(features.Axis.Len())
	if b.Cols > widestTable {
		return nil
	}
	sums := make([]float64, 2*b.Cols)
	features.Axis.Sum(sums, func(_ int, s collective.Span, part []float64) {
		for i := s.Lo; i < s.Hi; i++ {
			for j, value := range dist.Nonzeros(b, i-b.First) {
				part[2*j] += value / rows
				part[2*j+1] += value * value / rows
			}
		}
	})
	variances, varying := make([]float64, b.Cols), []float64{}
	for j, offset := range offsets {
		mean, square := sums[2*j], sums[2*j+1]
		if variance := max(0, square-mean*mean); !model.Constant(offset, offset+math.Sqrt(variance)) {
			variances[j], varying = variance, append(varying, variance)
		}
	}
	slices.Sort(varying)
	for total := floats.Sum(varying); floats.Sum(variances) > (1-share)*total; {
		widest, median := floats.MaxIdx(variances), varying[(len(varying)-1)/2]
		if len(columns) == mostColumns || variances[widest] < wider*wider*median {
			return nil
		}
		columns, variances[widest] = append(columns, widest), 0
	}
	return columns
}
