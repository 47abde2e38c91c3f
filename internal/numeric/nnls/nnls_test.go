package nnls

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

func TestSolveMeetsItsOptimalityConditions(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 300 {
		n := 1 + random.IntN(20)
		a, s := kernel.NewMat(n+2, n), kernel.NewMat(n, n)
		x, b := make([]float64, n), make([]float64, n)
		for k := range n {
			x[k], b[k] = max(0, random.NormFloat64()), random.NormFloat64()
			for i := range a.Rows {
				a.Row(i)[k] = 1 + random.NormFloat64()
			}
		}
		kernel.Generic.Cross(s, a, a)
		solver, from, descent := New(kernel.Supported(), n), slices.Clone(x), slices.Clone(b)
		for k := range n {
			floats.AddScaled(descent, -from[k], s.Row(k))
		}
		solver.Solve(x, b, s)
		d, gain := solver.Step(from, descent, s)
		fall := 0.0
		for k := range n {
			fall += d[k] * (descent[k] - floats.Dot(s.Row(k), d)/2)
		}
		floats.Add(from, d)
		if !floats.EqualApprox(from, x, 1e-8) || math.Abs(gain-2*fall) > 1e-8 {
			t.Fatalf("a step leads to %v with a gain of %g, not to %v with %g", from, gain, x, 2*fall)
		}
		for k := range n {
			if slope := floats.Dot(s.Row(k), x) - b[k]; x[k] < 0 || slope < -1e-9 || x[k] > 0 && slope > 1e-9 {
				t.Fatalf("x[%d] = %g has slope %g", k, x[k], slope)
			}
		}
	}
}
