package dist_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/dist/collective/collectivetest"
)

func TestGatherGivesEveryWorkerTheListedRows(t *testing.T) {
	const rows, cols = 300, 4
	dense := &blocks.Block{Rows: rows, Cols: cols, Values: make([]float64, rows*cols)}
	for at := 0; at < len(dense.Values); at += 7 { // which leaves some rows empty
		dense.Values[at] = float64(at + 1)
	}
	for _, data := range []*blocks.Block{dense, dense.Compress(func(value float64) bool { return value != 0 })} {
		err := collectivetest.Run(t.Context(), 3, 1, func(g *collective.Group) error {
			shard := dist.Cut(g, data)
			for _, list := range [][]int32{{0, 1, 2, 150, 151, 298, 299}, {299}, nil} {
				gathered := shard.Gather(list)
				for k, i := range list {
					indices, values := data.Row(int(i))
					if got := gathered[k]; !slices.Equal(got.Indices, indices) || !slices.Equal(got.Values, values) {
						return fmt.Errorf("row %d is %v, want %v at %v", i, got, values, indices)
					}
				}
			}
			return nil
		})
		if err != nil {
			t.Error(err)
		}
	}
}
