package lasso

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// bandedForm returns a form with several bands, and columns of many lengths, the first of them empty.
func bandedForm(g *collective.Group, sparse bool) *residualForm {
	const rows, cols = 1003, 601
	random := rand.New(rand.NewPCG(1, 2))
	r := &residualForm{level: kernel.Supported(), group: g, perWeight: 1.0 / rows}
	for range rows + 1 {
		r.residual = append(r.residual, random.NormFloat64())
	}
	for k := range cols {
		c := column{sparse: sparse}
		for i := range rows {
			if !sparse {
				c.values = append(c.values, random.NormFloat64())
			} else if random.IntN(2*cols) < k {
				c.rows, c.values = append(c.rows, int32(i)), append(c.values, random.NormFloat64())
			}
		}
		r.cols, r.means = append(r.cols, c), append(r.means, random.Float64())
	}
	r.splitRows()
	return r
}

func TestBandsAgreeWithSingleColumnsOnAnyThreads(t *testing.T) {
	for _, sparse := range []bool{true, false} {
		var first []float64
		for threads := 1; threads <= mostBands+1; threads++ {
			g := collective.Alone(t.Context(), threads)
			whole, single := bandedForm(g, sparse), bandedForm(g, sparse)
			step := whole.means
			got, want := make([]float64, len(step)), make([]float64, len(step))
			whole.multiply(step)
			whole.moveAndCorrelate(0.5, got)
			g.Close()
			for k, delta := range step {
				single.move(k, delta/2)
			}
			for k := range want {
				want[k] = single.correlation(k)
			}
			mustBeNear(t, "correlations", got, want, 1e-12)
			if first == nil {
				first = got
			}
			if len(whole.bands) != mostBands || !slices.Equal(got, first) {
				t.Errorf("%d threads on %d bands change the bits", threads, len(whole.bands))
			}
		}
	}
}

func TestInvertReadsTheLowerTriangle(t *testing.T) {
	a := kernel.Mat{Rows: 3, Cols: 3, Stride: 3, Data: []float64{2, 9, 9, -1, 2, 9, 0, -1, 2}}
	invert(kernel.Supported(), a)
	mustBeNear(t, "inverse", a.Data, []float64{0.75, 0.5, 0.25, 0.5, 1, 0.5, 0.25, 0.5, 0.75}, 1e-15)
}
