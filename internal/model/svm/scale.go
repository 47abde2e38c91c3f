package svm

import (
	"math"

	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
)

// scaledRange is the distance from a scaled column's least value to its greatest.
const scaledRange = 2

// A scaling maps column j to (x - offset[j]) factor[j].
type scaling struct{ offset, factor []float64 }

// measureScaling stretches every column to the same range, and maps a constant
// one to 0. It centres only columns that are at least half nonzero, so sparse
// data stays sparse; to the linear and RBF kernels that makes no difference.
// It is collective.
func measureScaling(rows *dist.Shard) *scaling {
	cols, n := rows.Block.Cols, float64(rows.Axis.Len())
	extremes, nonzeros := make([]float64, 2*cols), make([]float64, cols)
	each := func(span collective.Span, do func(col int, value float64)) {
		for i := span.Lo; i < span.Hi; i++ {
			for col, value := range rowOf(rows.Block, i-rows.Block.First).nonzeros {
				do(int(col), value)
			}
		}
	}
	rows.Axis.Max(extremes, func(_ int, span collective.Span, part []float64) {
		each(span, func(col int, value float64) {
			part[2*col], part[2*col+1] = max(part[2*col], -value), max(part[2*col+1], value)
		})
	})
	rows.Axis.Sum(nonzeros, func(_ int, span collective.Span, part []float64) {
		each(span, func(col int, _ float64) { part[col]++ })
	})

	s := &scaling{offset: make([]float64, cols), factor: make([]float64, cols)}
	for col := range cols {
		least, greatest := -extremes[2*col], extremes[2*col+1]
		if nonzeros[col] < n {
			least, greatest = min(least, 0), max(greatest, 0)
		}
		// Halving first keeps the range of huge values finite.
		factor := scaledRange / 2 / (greatest/2 - least/2)
		if math.IsInf(factor, 0) {
			continue
		}
		if s.factor[col] = factor; 2*nonzeros[col] >= n {
			s.offset[col] = least/2 + greatest/2
		}
	}
	return s
}

// centred lists the columns in which a zero does not stay one.
func (s *scaling) centred() (cols []int32) {
	if s == nil {
		return nil
	}
	for col, offset := range s.offset {
		if offset != 0 {
			cols = append(cols, int32(col))
		}
	}
	return cols
}
