package dist

import (
	"iter"

	"github.com/blockstep/blockstep/blocks"
)

// Nonzeros yields the columns and values of a block's row i, alike for dense and sparse storage.
func Nonzeros(b *blocks.Block, i int) iter.Seq2[int, float64] {
	return func(yield func(int, float64) bool) {
		indices, values := b.Row(i)
		for j, value := range values {
			if b.Sparse() {
				j = int(indices[j])
			}
			if value != 0 && !yield(j, value) {
				return
			}
		}
	}
}
