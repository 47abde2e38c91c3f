package graph

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/dist/collective/collectivetest"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

const (
	gaussian = pb.GraphKind_GRAPH_KIND_GAUSSIAN
	cosine   = pb.GraphKind_GRAPH_KIND_COSINE
)

// build returns the whole graph, dense.
func build(t *testing.T, x *blocks.Block, kind pb.GraphKind, neighbors, workers int, level kernel.Level) []float64 {
	t.Helper()
	whole := make([]float64, x.Rows*x.Rows)
	err := collectivetest.Run(t.Context(), workers, 2, func(g *collective.Group) error {
		features := *x
		features.Values = slices.Clone(x.Values)
		lists := NewLists(g.EvenAxis(x.Rows), kind, neighbors)
		lists.Search(level, dist.Cut(g, &features))
		own := lists.Graph().Block
		copy(whole[own.First*x.Rows:], own.Dense().Values)
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return whole
}

// byDefinition sorts all the distances.
func byDefinition(x *blocks.Block, kind pb.GraphKind, neighbors int) []float64 {
	n := x.Rows
	row := func(i int) []float64 { return x.Values[i*x.Cols : (i+1)*x.Cols] }
	distance := func(i, j int) (d float64) {
		if kind == cosine {
			return -floats.Dot(row(i), row(j)) / cmp.Or(floats.Norm(row(i), 2)*floats.Norm(row(j), 2), 1)
		}
		for k, value := range row(i) {
			d += math.Pow(value-row(j)[k], 2)
		}
		return d
	}
	nearest, scales := make([][]int, n), make([]float64, n)
	for i := range n {
		for j := range n {
			if j != i {
				nearest[i] = append(nearest[i], j)
			}
		}
		slices.SortStableFunc(nearest[i], func(j, k int) int { return cmp.Compare(distance(i, j), distance(i, k)) })
		scales[i] = math.Sqrt(distance(i, nearest[i][6]))
	}
	a, degrees := make([]float64, n*n), make([]float64, n)
	for i := range n {
		for _, j := range nearest[i][:neighbors] {
			weight := max(0, -distance(i, j))
			if kind == gaussian {
				weight = math.Exp(-distance(i, j) / scales[i] / scales[j])
			}
			a[i*n+j], a[j*n+i] = weight, weight
		}
	}
	for at, weight := range a {
		degrees[at/n] += weight
	}
	for at := range a {
		a[at] /= cmp.Or(math.Sqrt(degrees[at/n]*degrees[at%n]), 1)
	}
	return a
}

func features(rows, cols int, entry func(*rand.Rand) float64) *blocks.Block {
	random := rand.New(rand.NewPCG(3, 4))
	x := &blocks.Block{Rows: rows, Cols: cols, Values: make([]float64, rows*cols)}
	for at := range x.Values {
		x.Values[at] = entry(random)
	}
	return x
}

func nonzero(x float64) bool { return x != 0 }

func TestGraphMatchesItsDefinition(t *testing.T) {
	scarce := features(90, 30, func(r *rand.Rand) float64 { return max(0, r.NormFloat64()-0.8) })
	clear(scarce.Values[:2*scarce.Cols]) // two empty rows
	for name, c := range map[string]struct {
		x    *blocks.Block
		kind pb.GraphKind
	}{
		"gaussian":          {features(100, 9, (*rand.Rand).NormFloat64), gaussian},
		"tied distances":    {features(100, 6, func(r *rand.Rand) float64 { return float64(r.IntN(3)) }), gaussian},
		"far from zero":     {features(70, 3, func(r *rand.Rand) float64 { return 1e9 + r.NormFloat64() }), gaussian},
		"empty rows":        {scarce, gaussian},
		"cosine":            {features(12, 4, (*rand.Rand).NormFloat64), cosine},
		"cosine, empty row": {scarce, cosine},
	} {
		t.Run(name, func(t *testing.T) {
			for _, neighbors := range []int{3, 9} {
				got := build(t, c.x, c.kind, neighbors, 1, kernel.Supported())
				if !floats.EqualApprox(got, byDefinition(c.x, c.kind, neighbors), 1e-12) {
					t.Errorf("%d neighbours: the graph differs from its definition", neighbors)
				}
				if !slices.Equal(got, build(t, c.x, c.kind, neighbors, 3, kernel.Generic)) {
					t.Errorf("%d neighbours: the workers or the kernel level change the graph", neighbors)
				}
				if !floats.EqualApprox(got, build(t, c.x.Compress(nonzero), c.kind, neighbors, 9, kernel.Supported()), 1e-14) {
					t.Errorf("%d neighbours: sparse storage changes the graph", neighbors)
				}
			}
		})
	}
}

func TestDuplicatesGiveAFiniteGraph(t *testing.T) {
	for _, c := range []struct{ rows, copies int }{{2, 2}, {30, 30}, {30, 12}} {
		x := features(c.rows, 5, (*rand.Rand).Float64)
		for i := range c.copies {
			copy(x.Values[i*x.Cols:], x.Values[:x.Cols])
		}
		for _, kind := range []pb.GraphKind{gaussian, cosine} {
			m := build(t, x, kind, DefaultNeighbors(c.rows), 2, kernel.Supported())
			for row := range slices.Chunk(m, c.rows) {
				if largest := slices.Max(row); !(largest > 0 && largest <= 1) {
					t.Fatalf("%v, %v: a row's largest weight is %v", c, kind, largest)
				}
			}
		}
	}
}

// On a line, each point's nearest two are those beside it, in whichever batch they come.
func TestSearchSpansBatches(t *testing.T) {
	const n = batchRows + 50
	x := &blocks.Block{Rows: n, Cols: 1, Values: floats.Span(make([]float64, n), 1, n)}
	g := collective.Alone(t.Context(), 2)
	defer g.Close()
	lists := NewLists(g.EvenAxis(n), gaussian, 2)
	lists.Search(kernel.Supported(), dist.Cut(g, x))
	for i := int32(1); i < n-1; i++ {
		if index, _ := lists.of(int(i)); index[0] != i-1 || index[1] != i+1 {
			t.Fatalf("row %d lists %v", i, index)
		}
	}
}
