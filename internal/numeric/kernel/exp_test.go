package kernel

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestExpMatchesMath(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, l Level, random *rand.Rand) {
		for n := range 130 {
			x := make([]float64, n)
			for i := range x {
				x[i] = (2*random.Float64() - 1) * math.Pow(700, random.Float64())
			}
			got := slices.Clone(x)
			l.Exp(got)
			for i := range x {
				alone := []float64{x[i]}
				l.Exp(alone)
				if want := math.Exp(x[i]); math.Abs(got[i]-want) > 1e-15*want || alone[0] != got[i] {
					t.Fatalf("exp(%v) is %v among %d and %v alone, want %v", x[i], got[i], n, alone[0], want)
				}
			}
		}
	})
}

func TestExpAtItsEnds(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, l Level, _ *rand.Rand) {
		inf := math.Inf(1)
		got := []float64{math.NaN(), 0, -750, -1e300, -inf, 711, 1e300, inf}
		l.Exp(got)
		if want := []float64{1, 0, 0, 0, inf, inf, inf}; !math.IsNaN(got[0]) || !slices.Equal(got[1:], want) {
			t.Errorf("got %v, want NaN and then %v", got, want)
		}
	})
}

func TestGaussianOfProducts(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, l Level, random *rand.Rand) {
		const points, dims, gamma = 61, 300, 0.002
		x := gaussianMat(random, points, dims)
		xt, k, norms := NewMat(dims, points), NewMat(points, points), make([]float64, points)
		Transpose(xt, x)
		l.Mul(k, x, xt)
		for i := range norms {
			norms[i] = l.AddSquares(0, x.Row(i))
		}
		for i := range norms {
			l.Gaussian(k.Row(i), norms, norms[i], gamma)
		}
		for i := range points {
			for j, got := range k.Row(i) {
				distance := 0.0
				for d, value := range x.Row(i) {
					distance += (value - x.Row(j)[d]) * (value - x.Row(j)[d])
				}
				if want := math.Exp(-gamma * distance); math.Abs(got-want) > 1e-14 || got != k.Row(j)[i] || i == j && got != 1 {
					t.Fatalf("K(%d, %d) is %v and its mirror %v, want %v", i, j, got, k.Row(j)[i], want)
				}
			}
		}
	})
}
