package dist_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/dist/collective/collectivetest"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

func TestProductsMatchGonum(t *testing.T) {
	const rows, cols, width = 37, 21, 5
	random := rand.New(rand.NewPCG(1, 2))
	draw := func(rows, cols int) *mat.Dense {
		m := mat.NewDense(rows, cols, nil)
		m.Apply(func(int, int, float64) float64 { return max(0, random.NormFloat64()) }, m)
		return m
	}
	a, b := draw(rows, cols), draw(cols, width)
	var product, gram mat.Dense
	product.Mul(a, b)
	gram.Mul(product.T(), &product)

	l, dense := kernel.Supported(), &blocks.Block{Rows: rows, Cols: cols, Values: a.RawMatrix().Data}
	for _, data := range []*blocks.Block{dense, dense.Compress(func(value float64) bool { return value != 0 })} {
		err := collectivetest.Run(t.Context(), 3, 2, func(g *collective.Group) error {
			shard, right := dist.Cut(g, data), g.EvenAxis(cols).NewWholePanel(width)
			for j := range cols {
				copy(right.Row(j), b.RawRowView(j))
			}
			ab, got := shard.Axis.NewPanel(width), kernel.NewMat(width, width)
			dist.Mul(l, ab, shard, right)
			dist.Gram(l, got, ab)
			if !mat.EqualApprox(padded(got), &gram, 1e-12) {
				return fmt.Errorf("the Gram matrix of A B is %v, want %v", got, gram)
			}
			if inner := dist.Inner(l, ab, ab); math.Abs(inner/mat.Trace(&gram)-1) > 1e-12 {
				return fmt.Errorf("|A B|^2 is %v, want %v", inner, mat.Trace(&gram))
			}
			return nil
		})
		if err != nil {
			t.Error(err)
		}
	}
}

func padded(m kernel.Mat) mat.Matrix {
	return mat.NewDense(m.Rows, m.Stride, m.Data).Slice(0, m.Rows, 0, m.Cols)
}
