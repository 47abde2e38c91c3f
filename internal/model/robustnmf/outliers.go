package robustnmf

import (
	"math"
	"slices"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/dist/collective"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

const (
	// grossFrom is the multiple of the threshold beyond which a residual is counted as gross.
	grossFrom = 3
	// octaves span the sizes that a residual can have beside the least threshold.
	octaves = 256
)

// mostOutliers bounds the array of outliers. Under a tiny threshold, every absent
// entry of a large sparse matrix would otherwise be listed.
func mostOutliers(data *pb.Dataset) int64 { return max(data.GetSummary().GetEntries(), 1<<24) }

// A census counts the residuals beyond the threshold.
type census struct {
	// byOctave[k] counts those of 2^k to 2^(k+1) times the threshold.
	byOctave [octaves]int64
	gross    int64
}

// census is collective.
func (p *palm) census() (c census) {
	const width = octaves + 1
	counts := make([]int64, p.env.Group.Threads()*width)
	p.w.data.Beyond(p.w.x, p.h.x, p.Threshold, func(thread, _, _ int, residual float64) {
		multiple := math.Abs(residual) / p.Threshold
		counts[thread*width+min(math.Ilogb(multiple), octaves-1)]++
		if multiple > grossFrom {
			counts[thread*width+octaves]++
		}
	})
	for part := range slices.Chunk(collective.Join(p.env.Group, counts), width) {
		for k := range c.byOctave {
			c.byOctave[k] += part[k]
		}
		c.gross += part[octaves]
	}
	return c
}

func (c *census) total() (total int64) {
	for _, count := range c.byOctave {
		total += count
	}
	return total
}

// cutoff doubles the threshold until at most the given number of residuals are beyond it.
func (c *census) cutoff(threshold float64, most int64) float64 {
	for k, left := 0, c.total(); left > most; k++ {
		left, threshold = left-c.byOctave[k], 2*threshold
	}
	return threshold
}

// outliers returns this worker's residuals beyond the cutoff, shrunk towards zero by the threshold.
func (p *palm) outliers(cutoff float64) *blocks.Block {
	first, end := p.w.axis.Own()
	indices, values := make([][]int32, end-first), make([][]float64, end-first)
	p.w.data.Beyond(p.w.x, p.h.x, cutoff, func(_, row, col int, residual float64) {
		indices[row-first] = append(indices[row-first], int32(col))
		values[row-first] = append(values[row-first], residual-math.Copysign(p.Threshold, residual))
	})
	b := &blocks.Block{
		First: first, Rows: end - first, Cols: p.h.axis.Len(),
		Starts: make([]int, end-first+1), Indices: slices.Concat(indices...), Values: slices.Concat(values...),
	}
	for i, row := range values {
		b.Starts[i+1] = b.Starts[i] + len(row)
	}
	return b
}
