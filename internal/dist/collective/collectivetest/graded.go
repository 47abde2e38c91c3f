package collectivetest

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/mat"
)

// Graded returns a matrix whose singular values fall from about 1 by the given ratio, and are zero beyond rank.
func Graded(rows, cols, rank int, ratio float64) *mat.Dense {
	random := rand.New(rand.NewPCG(uint64(rows), uint64(cols)))
	gaussian := func(n int) *mat.VecDense {
		v := mat.NewVecDense(n, nil)
		for i := range n {
			v.SetVec(i, random.NormFloat64()/math.Sqrt(float64(n)))
		}
		return v
	}
	a := mat.NewDense(rows, cols, nil)
	for k := range rank {
		a.RankOne(a, math.Pow(ratio, float64(k)), gaussian(rows), gaussian(cols))
	}
	return a
}
