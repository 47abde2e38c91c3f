package svm

import (
	"iter"
	"math"
	"slices"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/dist"
)

func rowOf(b *blocks.Block, i int) dist.Row {
	indices, values := b.Row(i)
	return dist.Row{Indices: indices, Values: values}
}

func rowsOf(b *blocks.Block) []dist.Row {
	rows := make([]dist.Row, b.Rows)
	for i := range rows {
		rows[i] = rowOf(b, i)
	}
	return rows
}

// entries counts the values that the rows store.
func entries(rows []dist.Row) (count int) {
	for _, row := range rows {
		count += len(row.Values)
	}
	return count
}

// pick returns the elements at some positions.
func pick[T any, I int | int32](list []T, positions []I) []T {
	picked := make([]T, len(positions))
	for k, i := range positions {
		picked[k] = list[i]
	}
	return picked
}

// columnAt returns the column of a row's stored value, or one beyond all columns if there is no such value.
func columnAt(row dist.Row, at int) int32 {
	switch {
	case at >= len(row.Values):
		return math.MaxInt32
	case row.Indices == nil:
		return int32(at)
	}
	return row.Indices[at]
}

func valueAt(row dist.Row, col int32) float64 {
	at, stored := int(col), int(col) < len(row.Values)
	if row.Indices != nil {
		at, stored = slices.BinarySearch(row.Indices, col)
	}
	if !stored {
		return 0
	}
	return row.Values[at]
}

// nonzeros yields a row's columns and values, the same for dense and sparse storage.
func nonzeros(row dist.Row) iter.Seq2[int32, float64] {
	return func(yield func(int32, float64) bool) {
		for at, value := range row.Values {
			if value != 0 && !yield(columnAt(row, at), value) {
				return
			}
		}
	}
}
