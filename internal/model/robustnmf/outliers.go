package robustnmf

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/dist/collective"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// grossFrom is the multiple of the threshold beyond which a residual is counted as gross.
const grossFrom = 3

// mostOutliers bounds the array of outliers. Under a tiny threshold, every absent
// entry of a large sparse matrix would otherwise be listed.
func mostOutliers(data *pb.Dataset) int64 { return max(data.GetSummary().GetEntries(), 1<<24) }

// countBeyond counts the residuals that are larger in size than the limit. It is collective.
func (p *palm) countBeyond(limit float64) int64 {
	first, end := p.w.axis.Own()
	counts := make([]float64, end-first)
	p.w.data.Beyond(p.w.x, p.h.x, limit, func(row, _ int, _ float64) { counts[row-first]++ })
	return int64(p.w.axis.SumOne(func(_ int, s collective.Span) float64 {
		return floats.Sum(counts[s.Lo-first : s.Hi-first])
	}))
}

// cutoff doubles the threshold, which so many residuals pass, until at most the given number do.
func cutoff(threshold float64, passing, most int64, countBeyond func(limit float64) int64) float64 {
	for ; passing > most; passing = countBeyond(threshold) {
		threshold *= 2
	}
	return threshold
}

// outliers returns this worker's residuals beyond the limit, shrunk towards zero by the threshold.
func (p *palm) outliers(limit float64) *blocks.Block {
	first, end := p.w.axis.Own()
	indices, values := make([][]int32, end-first), make([][]float64, end-first)
	p.w.data.Beyond(p.w.x, p.h.x, limit, func(row, col int, residual float64) {
		indices[row-first] = append(indices[row-first], int32(col))
		values[row-first] = append(values[row-first], residual-math.Copysign(p.Threshold, residual))
	})
	b := &blocks.Block{First: first, Rows: end - first, Cols: p.h.axis.Len(), Starts: make([]int, end-first+1)}
	b.Indices, b.Values = slices.Concat(indices...), slices.Concat(values...)
	for i, row := range values {
		b.Starts[i+1] = b.Starts[i] + len(row)
	}
	return b
}
