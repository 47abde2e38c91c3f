package quantile

import (
	"errors"

	"gonum.org/v1/gonum/mat"

	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// negligible, times the largest eigenvalue, is the least that rounding in a Gram matrix cannot explain.
const negligible = 1e-13

func transposed(a kernel.Mat) kernel.Mat {
	t := kernel.NewMat(a.Cols, a.Rows)
	kernel.Transpose(t, a)
	return t
}

func cloned(a kernel.Mat) kernel.Mat {
	c := kernel.NewMat(a.Rows, a.Cols)
	for i := range a.Rows {
		copy(c.Row(i), a.Row(i))
	}
	return c
}

// byKnot views a small matrix with one long row for each knot, so that one product mixes the knots.
func byKnot(a kernel.Mat, knots int) kernel.Mat {
	return kernel.Shape(a.Data, knots, len(a.Data)/knots)
}

// eigensystem returns a Gram matrix's eigenvalues, largest first and with the
// negligible ones as 0, and its eigenvectors as rows.
func eigensystem(gram kernel.Mat) (values []float64, vectors kernel.Mat, err error) {
	n := gram.Rows
	symmetric := mat.NewSymDense(n, nil)
	for i := range n {
		copy(symmetric.RawSymmetric().Data[i*n:], gram.Row(i))
	}
	var eigen mat.EigenSym
	if !eigen.Factorize(symmetric, true) {
		return nil, kernel.Mat{}, errors.New("quantile: an eigensystem did not converge")
	}
	rising := eigen.Values(nil)
	values, vectors = make([]float64, n), kernel.NewMat(n, n)
	for k := range n {
		if value := rising[n-1-k]; value > negligible*rising[n-1] {
			values[k] = value
		}
		mat.Col(vectors.Row(k), n-1-k, eigen.RawQ())
	}
	return values, vectors, nil
}
