package dist_test

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/dist/collective/collectivetest"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

func thinSVD(t *testing.T, a *mat.Dense, workers int) (u *mat.Dense, values []float64, v *mat.Dense) {
	rows, cols := a.Dims()
	u, v = mat.NewDense(rows, cols, nil), mat.NewDense(cols, cols, nil)
	err := collectivetest.Run(t.Context(), workers, 2, func(g *collective.Group) error {
		p := g.EvenAxis(rows).NewPanel(cols)
		lo, hi := p.Axis().Own()
		for i := lo; i < hi; i++ {
			copy(p.Row(i), a.RawRowView(i))
		}
		found, right := dist.ThinSVD(kernel.Supported(), p)
		for i := lo; i < hi; i++ {
			u.SetRow(i, p.Row(i))
		}
		if g.Rank() == 0 {
			values = found
			for i := range cols {
				v.SetRow(i, right.Row(i))
			}
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return u, values, v
}

func TestThinSVD(t *testing.T) {
	for _, c := range []struct {
		name             string
		rows, cols, rank int
		ratio            float64
	}{
		{"full rank", 300, 20, 40, 1}, {"ill conditioned", 300, 20, 20, 0.1}, {"slowly falling", 200, 60, 60, 0.6},
		{"rank 3", 100, 12, 3, 1}, {"wide", 5, 9, 9, 1}, {"zero", 10, 4, 0, 1}, {"one cell", 1, 1, 1, 1},
	} {
		t.Run(c.name, func(t *testing.T) {
			a := collectivetest.Graded(c.rows, c.cols, c.rank, c.ratio)
			u, values, v := thinSVD(t, a, 1)
			var reference mat.SVD
			reference.Factorize(a, mat.SVDNone)
			for k, want := range reference.Values(nil) {
				if math.Abs(values[k]-want) > 1e-11 {
					t.Errorf("singular value %d is %g, want %g", k, values[k], want)
				}
			}
			var product, gram mat.Dense
			product.Product(u, mat.NewDiagDense(c.cols, values), v.T())
			if !mat.EqualApprox(&product, a, 1e-11) {
				t.Error("the factors do not give the matrix")
			}
			gram.Mul(u.T(), u)
			identity := mat.NewDiagDense(c.cols, nil)
			for k, value := range values {
				identity.SetDiag(k, math.Ceil(min(value, 1)))
			}
			if !mat.EqualApprox(&gram, identity, 1e-12) {
				t.Errorf("U is not orthonormal up to its rank:\n%.2g", mat.Formatted(&gram))
			}
			if u3, values3, _ := thinSVD(t, a, 3); !mat.Equal(u, u3) || !slices.Equal(values, values3) {
				t.Error("three workers give other bits")
			}
		})
	}
}

func TestThinSVDOfNaN(t *testing.T) {
	a := collectivetest.Graded(10, 3, 3, 1)
	a.Set(2, 1, math.NaN())
	if _, values, _ := thinSVD(t, a, 1); !math.IsNaN(values[0]) {
		t.Errorf("the values are %v, want NaN", values)
	}
}
