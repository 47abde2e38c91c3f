package kernel

import (
	"math"
	"math/rand/v2"
	"testing"
)

// thinnedMat returns one random matrix in both forms. Its rows vary from empty to half full.
func thinnedMat(random *rand.Rand, rows, cols int) (CSR, Mat) {
	sparse, dense := CSR{Rows: rows, Cols: cols, Starts: []int{0}}, NewMat(rows, cols)
	for i := range rows {
		density := max(0, random.Float64()*0.6-0.1)
		for j := range cols {
			if random.Float64() < density {
				dense.Row(i)[j] = random.NormFloat64()
				sparse.Indices, sparse.Values = append(sparse.Indices, int32(j)), append(sparse.Values, dense.Row(i)[j])
			}
		}
		sparse.Starts = append(sparse.Starts, len(sparse.Values))
	}
	return sparse, dense
}

func TestSparseMul(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, l Level, random *rand.Rand) {
		for cols := 0; cols < 210; cols += 3 {
			rows := 2 + random.IntN(12)
			sparse, dense := thinnedMat(random, rows, 23)
			sparse, dense = sparse.Slice(2, rows), dense.Slice(2, rows)
			b, got := gaussianMat(random, 23, cols), gaussianMat(random, rows-2, cols)
			want := naiveProduct(got, 1, dense, b)
			l.SparseMulAdd(got, sparse, b)
			mustMatch(t, "SparseMulAdd", got, want, 1e-13)
			l.Mul(want, dense, b)
			l.SparseMul(got, sparse, b)
			mustMatch(t, "SparseMul against Mul", got, want, 0)
		}
	})
}

func TestSparseDots(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, l Level, random *rand.Rand) {
		for rank := range 40 {
			a, _ := thinnedMat(random, 9, 31)
			left, right, out := gaussianMat(random, 9, rank), gaussianMat(random, 31, rank), make([]float64, len(a.Values))
			l.SparseDots(out, a.Slice(0, 4), left.Slice(0, 4), right)
			l.SparseDots(out, a.Slice(4, 9), left.Slice(4, 9), right)
			for i := range a.Rows {
				for at := a.Starts[i]; at < a.Starts[i+1]; at++ {
					alone := make([]float64, 1)
					l.SparseDots(alone, CSR{
						Rows: 1, Cols: 31, Starts: []int{0, 1}, Indices: a.Indices[at:],
					}, left.Slice(i, i+1), right)
					want := dotGeneric(left.Row(i), right.Row(int(a.Indices[at])))
					if math.Abs(out[at]-want) > 1e-13 || out[at] != alone[0] {
						t.Fatalf("rank %d: entry %d is %v, and %v alone; want %v", rank, at, out[at], alone[0], want)
					}
				}
			}
		}
	})
}
