package tile

import (
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"gonum.org/v1/gonum/floats/scalar"
	"gonum.org/v1/gonum/mat"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/dist/collective/collectivetest"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

func gaussianPanel(random *rand.Rand, axis *collective.Axis, rank int) *collective.Panel {
	p := axis.NewWholePanel(rank)
	for i := range axis.Len() {
		for k := range rank {
			p.Row(i)[k] = random.NormFloat64()
		}
	}
	return p
}

func asDense(p *collective.Panel) *mat.Dense {
	d := mat.NewDense(p.Mat.Rows, p.Cols(), nil)
	for i := range p.Mat.Rows {
		d.SetRow(i, p.Row(i))
	}
	return d
}

// symmetricData is dense at the top and sparse below, so both forms of strip take part.
func symmetricData(random *rand.Rand, n int) *blocks.Block {
	data := &blocks.Block{Rows: n, Cols: n, Values: make([]float64, n*n)}
	for i := range n {
		for j := i; j < n; j++ {
			if i < height || random.IntN(10) == 0 {
				value := max(0, 2*random.NormFloat64())
				data.Values[i*n+j], data.Values[j*n+i] = value, value
			}
		}
	}
	return data
}

func TestPassesMatchTheStoredProduct(t *testing.T) {
	for _, n := range []int{5, 2 * height, 3*height - 1, 2*width + 43} {
		t.Run(strconv.Itoa(n), func(t *testing.T) { testPasses(t, n) })
	}
}

func testPasses(t *testing.T, n int) {
	const rank, threshold = 5, 1.5
	g := collective.Alone(t.Context(), 2)
	defer g.Close()
	random, axis := rand.New(rand.NewPCG(1, 2)), StripAxis(g, n)
	data := symmetricData(random, n)
	u, by, out := gaussianPanel(random, axis, rank), gaussianPanel(random, axis, rank), axis.NewPanel(rank)
	check := func(what string, got, want float64, right *collective.Panel, rule *mat.Dense) {
		var product mat.Dense
		product.Mul(rule, asDense(right))
		if !scalar.EqualWithinRel(got, want, 1e-12) || !mat.EqualApprox(asDense(out), &product, 1e-12) {
			t.Errorf("%s: the sum is %v for %v, or the product differs", what, got, want)
		}
	}
	var residual, slope, beyond mat.Dense
	var loss, clipped, wrong, slack float64
	residual.Mul(asDense(u), asDense(u).T())
	residual.Sub(&residual, mat.NewDense(n, n, data.Values))
	slope.Apply(func(i, j int, r float64) float64 {
		s := min(max(r, -threshold), threshold)
		loss += s*s/2 + threshold*math.Abs(r-s)
		clipped += math.Pow(min(data.Values[i*n+j], threshold), 2)
		return s
	}, &residual)
	beyond.Sub(&slope, &residual)
	residual.Apply(func(i, j int, r float64) float64 {
		given := data.Values[i*n+j]
		wrong += math.Pow(max(r+given, 0)-given, 2)
		if given == 0 {
			slack += math.Pow(min(r, 0), 2)
			return max(r, 0)
		}
		return r
	}, &residual)

	for _, block := range []*blocks.Block{data, data.Compress(func(x float64) bool { return x != 0 })} {
		m := NewSymmetric(axis, kernel.Supported(), block, rank)
		check("Rectify", m.Rectify(out, u, by).Residual, math.Pow(mat.Norm(&residual, 2), 2), by, &residual)
		check("Huber", m.Huber(out, u, u, threshold), loss, u, &slope)
		sums := m.Rectify(out, u, by)
		if !scalar.EqualWithinRel(sums.Error, wrong, 1e-12) || !scalar.EqualWithinRel(sums.Slack, slack, 1e-12) {
			t.Errorf("the error and slack are %v and %v, want %v and %v", sums.Error, sums.Slack, wrong, slack)
		}
		if got := m.Clipped(threshold); !scalar.EqualWithinRel(got, clipped, 1e-12) {
			t.Errorf("Clipped = %v, want %v", got, clipped)
		}
		got := mat.NewDense(n, n, nil)
		m.Beyond(u, u, threshold, func(i, j int, r float64) { got.Set(i, j, r-math.Copysign(threshold, r)) })
		if !mat.EqualApprox(got, &beyond, 1e-12) {
			t.Error("Beyond differs from the shrunk residual")
		}
	}
}

// The sizes have odd and even numbers of strips, whole and not, and fewer than there are workers.
func TestRectifyHasTheSameBitsEverywhere(t *testing.T) {
	const rank = 11
	for _, n := range []int{1, height, height + 1, 3 * height, 4*height - 7, 17*height + 5, 19 * height} {
		data := symmetricData(rand.New(rand.NewPCG(1, 2)), n)
		pass := func(workers, threads int) (product []float64, squares Squares) {
			err := collectivetest.Run(t.Context(), workers, threads, func(g *collective.Group) error {
				random, axis := rand.New(rand.NewPCG(3, 4)), StripAxis(g, n)
				u, by, out := gaussianPanel(random, axis, rank), gaussianPanel(random, axis, rank), axis.NewPanel(rank)
				m := NewSymmetric(axis, kernel.Supported(), data.Slice(axis.Own()), rank)
				m.Rectify(out, by, u) // leaves its buffers dirty
				sums := m.Rectify(out, u, by)
				if whole := collective.Join(g, out.Mat.Data); g.Rank() == 0 {
					product, squares = whole, sums
				}
				return nil
			})
			if err != nil {
				t.Fatal(err)
			}
			return product, squares
		}
		want, wantSquares := pass(1, 1)
		for _, size := range [][2]int{{1, 4}, {2, 1}, {3, 2}, {7, 1}, {24, 1}} {
			if got, squares := pass(size[0], size[1]); !slices.Equal(got, want) || squares != wantSquares {
				t.Errorf("%d rows: %d workers of %d threads differ from one of one", n, size[0], size[1])
			}
		}
	}
}
