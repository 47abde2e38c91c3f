package robustnmf

import (
	"math"
	"slices"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

const (
	// sampleSize entries give a median to about 1%.
	sampleSize = 8192
	// normalMedian is the median of |x| for a standard normal x.
	normalMedian = 0.6745
	// deviations is Huber's choice of threshold, which loses 5% of efficiency on normal noise.
	deviations = 1.345
	// worthLowering keeps the threshold still unless the estimate is below this share of it.
	worthLowering = 0.9
	// leastThreshold, relative to the median nonzero, is where noiseless data stops lowering it.
	leastThreshold = 1e-3
	// mostFitted bounds the share of residuals that are put down to overfitting.
	mostFitted = 0.8
)

// A sample is a fixed, random choice of the nonzero entries. It leaves zeros out
// because in sparse data they would make every median vanish.
type sample struct {
	env     *model.Env
	own     collective.Span
	entries kernel.CSR
	// typical is the median of |A|, zeros included, or the mean if that is zero.
	typical float64
	floor   float64
	// middle is the quantile of the residuals that stands for the noise's median.
	middle float64
}

// newSample is collective.
func newSample(env *model.Env, rows *blocks.Block, rank int) *sample {
	s := &sample{
		env: env, own: collective.Span{Lo: rows.First, Hi: rows.First + rows.Rows},
		entries: kernel.CSR{Rows: rows.Rows, Cols: rows.Cols, Starts: []int{0}},
	}
	nonzeros := float64(env.Dataset.GetSummary().GetNonzeros())
	for i := range rows.Rows {
		for j, value := range dist.Nonzeros(rows, i) {
			if env.Uniform(sampleStream, rows.First+i, j) < sampleSize/nonzeros {
				s.entries.Indices, s.entries.Values = append(s.entries.Indices, int32(j)), append(s.entries.Values, value)
			}
		}
		s.entries.Starts = append(s.entries.Starts, len(s.entries.Values))
	}

	m, n, r := float64(env.Dataset.GetRows()), float64(rows.Cols), float64(rank)
	sizes, filled := s.sortedSizes(slices.Clone(s.entries.Values)), nonzeros/(m*n)
	s.floor = max(leastThreshold*quantile(sizes, 0.5), 1e-60*env.Dataset.GetSummary().GetMaxAbs())
	if filled > 0.5 {
		s.typical = quantile(sizes, 1-0.5/filled)
	} else {
		for _, size := range sizes {
			s.typical += size * filled / float64(len(sizes))
		}
	}
	// A fit can zero as many residuals as it has parameters. Counting those would
	// lower the threshold, which lets it zero more of them, and so on.
	s.middle = (1 + min(r*(m+n-r)/(m*n), mostFitted)) / 2
	return s
}

// sortedSizes joins every worker's absolute values. It spoils mine.
func (s *sample) sortedSizes(mine []float64) []float64 {
	for at, value := range mine {
		mine[at] = math.Abs(value)
	}
	all := collective.Join(s.env.Group, mine)
	slices.Sort(all)
	return all
}

func quantile(sorted []float64, q float64) float64 { return sorted[int(q*float64(len(sorted)))] }

// scale estimates the standard deviation of the noise from the residuals of W H. It is collective.
func (s *sample) scale(w, h *collective.Panel) float64 {
	residuals := make([]float64, len(s.entries.Values))
	s.env.Kernel.SparseDots(residuals, s.entries, w.At(s.own), h.Mat)
	s.env.Kernel.Axpy(residuals, -1, s.entries.Values)
	return quantile(s.sortedSizes(residuals), s.middle) / normalMedian
}

// threshold returns the one that suits the residuals of W H. It is collective.
func (s *sample) threshold(w, h *collective.Panel) float64 {
	return max(deviations*s.scale(w, h), s.floor)
}
