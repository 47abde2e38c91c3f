package prox

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

func TestNuclearAgreesWithAnSVD(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, shape := range [][2]int{{1, 1}, {4, 11}, {11, 4}, {6, 6}} {
		a, plain := kernel.NewMat(shape[0], shape[1]), mat.NewDense(shape[0], shape[1], nil)
		for i := range a.Rows {
			for j := range a.Cols {
				a.Row(i)[j] = random.NormFloat64()
			}
			plain.SetRow(i, a.Row(i))
		}
		var svd mat.SVD
		var u, v, want mat.Dense
		svd.Factorize(plain, mat.SVDThin)
		svd.UTo(&u)
		svd.VTo(&v)
		singular := svd.Values(nil)
		if norm, err := SpectralNorm(a); err != nil || math.Abs(norm-singular[0]) > 1e-12 {
			t.Errorf("%v: spectral norm %g (%v), want %g", shape, norm, err, singular[0])
		}
		threshold, rank := 0.99*singular[len(singular)/2], 0
		for k := range singular {
			singular[k] = max(0, singular[k]-threshold)
			if singular[k] > 0 {
				rank++
			}
		}
		want.Product(&u, mat.NewDiagDense(len(singular), singular), v.T())
		if kept, err := Nuclear(a, threshold); err != nil || !floats.EqualApprox(kept, singular[:rank], 1e-12) {
			t.Errorf("%v: singular values %v (%v), want %v", shape, kept, err, singular[:rank])
		}
		for i := range a.Rows {
			if !floats.EqualApprox(a.Row(i), want.RawRowView(i), 1e-12) {
				t.Errorf("%v: row %d is %v, want %v", shape, i, a.Row(i), want.RawRowView(i))
			}
		}
	}
}

func TestNuclearRefusesNaN(t *testing.T) {
	if _, err := Nuclear(kernel.Mat{Rows: 1, Cols: 2, Stride: 2, Data: []float64{1, math.NaN()}}, 1); err == nil {
		t.Error("no error")
	}
}
