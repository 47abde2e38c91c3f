package svm

import "github.com/blockstep/blockstep/blocks"

// A vector is a row as the data holds it. A dense one has no indices.
type vector struct {
	indices []int32
	values  []float64
}

func (v vector) nonzeros(yield func(col int32, value float64) bool) {
	for at, value := range v.values {
		col := int32(at)
		if v.indices != nil {
			col = v.indices[at]
		}
		if value != 0 && !yield(col, value) {
			return
		}
	}
}

// entries counts the values that the vectors store.
func entries(vectors []vector) (count int) {
	for _, v := range vectors {
		count += len(v.values)
	}
	return count
}

func rowOf(b *blocks.Block, i int) vector {
	indices, values := b.Row(i)
	return vector{indices, values}
}
