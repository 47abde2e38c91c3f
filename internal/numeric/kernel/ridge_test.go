package kernel

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// rowsOfLengths returns a sparse matrix with the given number of entries in each row.
func rowsOfLengths(random *rand.Rand, cols int, lengths []int) CSR {
	a := CSR{Rows: len(lengths), Cols: cols, Starts: []int{0}}
	for _, n := range lengths {
		for _, j := range slices.Sorted(slices.Values(random.Perm(cols)[:n])) {
			a.Indices, a.Values = append(a.Indices, int32(j)), append(a.Values, random.NormFloat64())
		}
		a.Starts = append(a.Starts, len(a.Values))
	}
	return a
}

func TestRidgeIsStationary(t *testing.T) {
	const lambda = 0.7
	atEveryLevel(t, func(t *testing.T, l Level, random *rand.Rand) {
		for _, k := range []int{0, 1, 3, 7, 8, 9, 16, 21, 32, 45, 104} {
			a := rowsOfLengths(random, 500, []int{0, 1, 2, 3, 4, 5, 7, 8, 9, max(0, k-1), k, k + 1, 40, 97, 450})
			f, x := gaussianMat(random, a.Cols, k), gaussianMat(random, a.Rows, k)
			got := l.Ridge(x, a, f, lambda)
			want, squares := ridgeState(x, a, f, lambda, make([]float64, k))
			if worst := math.Sqrt(slices.Max(squares)); !(worst < 1e-10) {
				t.Errorf("width %d: a gradient of %g is left", k, worst)
			}
			if math.Abs(got-want) > 1e-10*want {
				t.Errorf("width %d: the minima sum to %v, want %v", k, got, want)
			}
			last := NewMat(1, k)
			l.Ridge(last, a.Slice(9, 10), f, lambda)
			mustMatch(t, "a row alone", last, x.Slice(9, 10), 0)
		}
	})
}

// ridgeState returns the summed objectives, and each row's squared gradient as RefineRidge weighs it.
func ridgeState(x Mat, a CSR, f Mat, lambda float64, typical []float64) (total float64, squares []float64) {
	for i := range a.Rows {
		descent := make([]float64, f.Cols)
		axpyGeneric(descent, -lambda, x.Row(i))
		total += lambda * dotGeneric(x.Row(i), x.Row(i))
		for at := a.Starts[i]; at < a.Starts[i+1]; at++ {
			row := f.Row(int(a.Indices[at]))
			residual := a.Values[at] - dotGeneric(row, x.Row(i))
			total += residual * residual
			axpyGeneric(descent, residual, row)
		}
		var square float64
		for c, part := range descent {
			square += part * part / (lambda + float64(a.Starts[i+1]-a.Starts[i])*typical[c])
		}
		squares = append(squares, square)
	}
	return total, squares
}

func TestRefineRidgeCutsEveryGradient(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, l Level, random *rand.Rand) {
		for _, k := range []int{3, 12, 17, 44, 56, 120, 190, 200} {
			for _, lambda := range []float64{1e-3, 1e3} {
				a := rowsOfLengths(random, 300, []int{0, 1, 4, 5, 6, 7, 9, k, 40, 97, 250})
				f, x := gaussianMat(random, a.Cols, k), gaussianMat(random, a.Rows, k)
				typical := make([]float64, Pad(k))
				for c := range k {
					typical[c] = 0.5 + random.Float64()
				}
				_, before := ridgeState(x, a, f, lambda, typical)
				got := l.RefineRidge(x, a, f, lambda, typical)
				want, after := ridgeState(x, a, f, lambda, typical)
				for i := range after {
					if !(after[i] <= 1.001*refineShare*before[i]) {
						t.Errorf("width %d, lambda %g: row %d's squared gradient went from %g to %g", k, lambda, i, before[i], after[i])
					}
				}
				if math.Abs(got-want) > 1e-8*want {
					t.Errorf("width %d, lambda %g: the values sum to %v, want %v", k, lambda, got, want)
				}
				mustMatch(t, "the padding", x, paddedRows(x), 0)
			}
		}
	})
}

func TestOverRelax(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, l Level, random *rand.Rand) {
		for _, k := range []int{0, 3, 8, 21} {
			lengths := []int{2, 0, 7, 1, 4}
			a := rowsOfLengths(random, 10, lengths)
			x, before := gaussianMat(random, a.Rows, k), gaussianMat(random, a.Rows, k)
			wantX, wantStep, weighted, wantWeighted := NewMat(a.Rows, k), NewMat(a.Rows, k), NewMat(1, k), NewMat(1, k)
			for i, n := range lengths {
				for c, value := range x.Row(i) {
					further := 1.25*value - 0.25*before.Row(i)[c]
					wantX.Row(i)[c], wantStep.Row(i)[c] = further, value-before.Row(i)[c]
					wantWeighted.Data[c] += float64(n) * further * further
				}
			}
			got, want := l.OverRelax(x, before, 0.25, a, weighted.Data), dotGeneric(wantX.Data, wantX.Data)
			if math.Abs(got-want) > 1e-12*want {
				t.Errorf("width %d: the squares sum to %v, want %v", k, got, want)
			}
			mustMatch(t, "x", x, wantX, 1e-12)
			mustMatch(t, "the step", before, wantStep, 1e-12)
			mustMatch(t, "the weighted squares", weighted, wantWeighted, 1e-12)
		}
	})
}

func paddedRows(m Mat) Mat {
	c := NewMat(m.Rows, m.Cols)
	for i := range m.Rows {
		copy(c.Row(i), m.Row(i))
	}
	return c
}

func TestGatherGram(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, l Level, random *rand.Rand) {
		for _, k := range []int{1, 5, 8, 19, 32, 50} {
			for _, n := range []int{0, 1, 17, 400} {
				f, indices := gaussianMat(random, 500, k), rowsOfLengths(random, 500, []int{n}).Indices
				picked, got, want := NewMat(n, k), gaussianMat(random, k, k), NewMat(k, k)
				for i, index := range indices {
					copy(picked.Row(i), f.Row(int(index)))
				}
				l.GatherGram(got, f, indices)
				Generic.Cross(want, picked, picked)
				mustMatch(t, "GatherGram", got, want, 1e-12)
			}
		}
	})
}

func BenchmarkRidge(b *testing.B) {
	for _, c := range [][2]int{{32, 200}, {56, 1}, {56, 8}, {56, 30}, {56, 130}} {
		k, n := c[0], c[1]
		b.Run(fmt.Sprintf("width%d/entries%d", k, n), func(b *testing.B) {
			random := rand.New(rand.NewPCG(1, 2))
			a := rowsOfLengths(random, 2000, slices.Repeat([]int{n}, 100))
			f, x := gaussianMat(random, a.Cols, k), NewMat(a.Rows, k)
			for b.Loop() {
				supported.Ridge(x, a, f, 1)
			}
		})
	}
}
