package topk

import (
	"math"
	"slices"
	"testing"

	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

type oneThread struct{}

func (oneThread) Threads() int { return 1 }

func (oneThread) Parallel(n int, task func(thread, i int)) {
	for i := range n {
		task(0, i)
	}
}

func TestProductAgreesWithTheWholeMatrix(t *testing.T) {
	const rows, cols, rank, k = 2*tileRows + 5, 19, 3, 4
	wholeNumbers := func(n int) kernel.Mat {
		m := kernel.NewMat(n, rank)
		for at := range n * rank {
			m.Row(at / rank)[at%rank] = float64(at*at%11 - 5)
		}
		return m
	}
	for _, offsets := range [][]float64{nil, slices.Repeat([]float64{0, 7}, cols)[:cols]} {
		p := Product{Left: wholeNumbers(rows), Right: wholeNumbers(cols), Offsets: offsets}
		p.Excluded = func(i int) []int { return []int{-1, i % cols} }
		for i, got := range p.Best(kernel.Supported(), oneThread{}, k) {
			scores := make([]float64, cols)
			copy(scores, offsets)
			for j := range scores {
				scores[j] += kernel.Generic.Dot(p.Left.Row(i), p.Right.Row(j))
			}
			scores[i%cols] = math.Inf(-1)
			if want := Of(scores, k); !slices.Equal(got, want) {
				t.Errorf("row %d has %v, want %v", i, got, want)
			}
		}
	}
}
