package kernel

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
)

// leastSquaresRows returns a start, and the normal equations of a problem for each of its rows.
func leastSquaresRows(random *rand.Rand, rows, rank int) (x, cross, gram Mat) {
	basis := gaussianMat(random, 3*rank+5, rank)
	x, cross, gram = gaussianMat(random, rows, rank), gaussianMat(random, rows, rank), NewMat(rank, rank)
	Generic.Cross(gram, basis, basis)
	return x, cross, gram
}

func TestHALSMatchesItsTwinOnAnyTiling(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, l Level, random *rand.Rand) {
		for rank := 1; rank < 36; rank++ {
			x, cross, gram := leastSquaresRows(random, 1+random.IntN(75), rank)
			for k := range rank { // one component is dead
				gram.Row(k)[rank/2], gram.Row(rank / 2)[k] = 0, 0
			}
			want, single := paddedCopy(x), paddedCopy(x)
			halsGeneric(want, cross, gram, 2)
			l.HALS(x, cross, gram, 2)
			mustMatch(t, "HALS", x, want, 1e-13)
			for i := range x.Rows {
				l.HALS(single.Slice(i, i+1), cross.Slice(i, i+1), gram, 2)
			}
			mustMatch(t, "HALS row by row", single, x, 0)
		}
	})
}

func TestHALSReachesTheOptimum(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, l Level, random *rand.Rand) {
		x, cross, gram := leastSquaresRows(random, 21, 11)
		l.HALS(x, cross, gram, 200)
		descent := naiveProduct(cross, -1, x, gram)
		for at, value := range x.Data {
			if slope := descent.Data[at]; value < 0 || slope > 1e-12 || value > 0 && slope < -1e-12 {
				t.Fatalf("x = %v has the gradient %v", value, -slope)
			}
		}
	})
}

func TestExtrapolateAndStepNorm(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, l Level, random *rand.Rand) {
		for cols := 1; cols < 20; cols++ {
			now, before, scales := gaussianMat(random, 5, cols), gaussianMat(random, 5, cols), gaussianMat(random, 2, cols)
			got, want, norm := NewMat(5, cols), NewMat(5, cols), 0.0
			for i := range 5 {
				for k, value := range now.Row(i) {
					want.Row(i)[k] = max(0, 1.5*value-0.5*before.Row(i)[k])
					norm += math.Pow(min(value*scales.Row(0)[k], -before.Row(i)[k]*scales.Row(1)[k]), 2)
				}
			}
			if got := l.StepNorm(now, before, scales.Row(0), scales.Row(1)); math.Abs(got-norm) > 1e-13*norm {
				t.Fatalf("StepNorm is %v, want %v", got, norm)
			}
			l.Extrapolate(got, now, before, 0.5)
			mustMatch(t, "Extrapolate", got, want, 1e-15)
			mustMatch(t, "the kept point", before, now, 0)
		}
	})
}

func BenchmarkHALS(b *testing.B) {
	for _, rank := range []int{30, 68} {
		x, cross, gram := leastSquaresRows(rand.New(rand.NewPCG(1, 2)), 512, rank)
		for _, l := range Available() {
			b.Run(fmt.Sprintf("%d/%s", rank, l), func(b *testing.B) {
				for b.Loop() {
					l.HALS(x, cross, gram, 1)
				}
				reportGigaflops(b, 2*x.Rows*rank*rank)
			})
		}
	}
}
