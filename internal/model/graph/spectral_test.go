package graph

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// The random walk on a path has the eigenvectors cos(pi k i/(n-1)), whatever the diagonal holds.
func TestTheEmbeddingOfAPathIsACosine(t *testing.T) {
	const n = 500
	path := &blocks.Block{Rows: n, Cols: n, Values: make([]float64, n*n)}
	for i := range n - 1 {
		path.Values[i*n+i], path.Values[i*n+i+1], path.Values[(i+1)*n+i] = float64(i), 3, 3
	}
	g := collective.Alone(t.Context(), 1)
	defer g.Close()
	m := dist.Cut(g, path.Compress(nonzero))
	embedding := Embedding(&model.Env{Kernel: kernel.Supported()}, m, Pieces(m), 3, 0)
	for k := 1; k < 3; k++ {
		var got, want []float64
		for i := range n {
			got, want = append(got, embedding.Row(i)[k]), append(want, math.Cos(math.Pi*float64(k*i)/(n-1)))
		}
		if correlation := stat.Correlation(got, want, nil); !(math.Abs(correlation) > 0.9999) {
			t.Errorf("vector %d has a correlation of %g with its cosine", k, correlation)
		}
	}
	halves := slices.Concat(make([]int32, n/2), slices.Repeat([]int32{1}, n/2))
	if cut := NormalizedCut(m, halves, 2); math.Abs(cut-1.0/(n-1)) > 1e-15 {
		t.Errorf("halving the path cuts %g, not one of a half's %d ends", cut, n-1)
	}
}

func TestOnlyOffsetsThatComeOffExactlyAreRemoved(t *testing.T) {
	x := &blocks.Block{Rows: 2, Cols: 4, Values: []float64{1e9, -8, 3, 5, 1e9 + 1, -9, 7, 0}}
	g := collective.Alone(t.Context(), 1)
	defer g.Close()
	for _, b := range []*blocks.Block{x.Compress(nonzero), x} {
		RemoveOffsets(dist.Cut(g, b))
		if got := b.Dense().Values; !slices.Equal(got, []float64{0, 0, 3, 5, 1, -1, 7, 0}) {
			t.Error(got)
		}
	}
}
