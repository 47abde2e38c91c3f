package lasso

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/model/modeltest"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func TestGivenPenaltiesAndFolds(t *testing.T) {
	inEveryLayout(t, nil, func(t *testing.T, data *table.Table) {
		lambdas, foldOf := []float64{0.5, 0.1, 0.03}, func(row int) float64 { return float64(row / 25) }
		job := lassoJob(withWeights(data, foldOf), &pb.Lasso{Lambdas: lambdas, Cv: new(int32(3)), GivenFolds: true})
		job.Request.Options.Tol = new(1e-10)
		f := job.Fit(t)
		job.Request = f.Result.GetParameters()
		got, x := modeltest.Array(t, job.Fit(t), "fold_errors").Values, data.Data.Dense()

		var want []float64
		for fold := range 3 {
			training := withWeights(data, func(row int) float64 { return min(1, math.Abs(foldOf(row)-float64(fold))) })
			for _, lambda := range lambdas {
				alone := solved(t, lassoJob(training, &pb.Lasso{Lambda: &lambda, Weighted: true}))
				coef, intercept := modeltest.Array(t, alone, "coef").Values, modeltest.Array(t, alone, "intercept").Values[0]
				var squares []float64
				for i := 25 * fold; i < min(25*fold+25, x.Rows); i++ {
					_, row := x.Row(i)
					squares = append(squares, math.Pow(data.Targets.Values[i]-intercept-floats.Dot(row, coef), 2))
				}
				want = append(want, stat.Mean(squares, nil))
			}
		}
		mustBeNear(t, "fold_errors", got, want, 1e-4)
	})
}

func TestGivenPenaltiesAndFoldsAreChecked(t *testing.T) {
	data, three := regression(t, 30, 3, 1), new(int32(3))
	halves := withWeights(data, func(row int) float64 { return float64(row % 2) })
	lassoJob(data, &pb.Lasso{Lambdas: []float64{1, 2}}).MustBeRefused(t, "each below the last")
	lassoJob(data, &pb.Lasso{Lambdas: []float64{1}}).MustBeRefused(t, "at least 2")
	lassoJob(data, &pb.Lasso{Lambdas: []float64{2, 1}, PathLength: 3}).MustBeRefused(t, "give one")
	lassoJob(halves, &pb.Lasso{GivenFolds: true}).MustBeRefused(t, "set cv")
	lassoJob(data, &pb.Lasso{GivenFolds: true, Cv: three}).MustBeRefused(t, "the folds")
	lassoJob(halves, &pb.Lasso{GivenFolds: true, Cv: three}).MustBeRefused(t, "fold 2 has no row")
	beyond := withWeights(data, func(row int) float64 { return float64(row) })
	lassoJob(beyond, &pb.Lasso{GivenFolds: true, Cv: three}).MustBeRefused(t, "row 4 is in fold 3")
}

func TestLeastNormAndSingularValues(t *testing.T) {
	data := regression(t, 50, 6, 1)
	data.Data = data.Data.Dense()
	setColumn(data, 1, func(row []float64) float64 { return 1000 * row[1] })
	setColumn(data, 5, func(row []float64) float64 { return 7 + row[0] - 2*row[2] })
	f := leastSquaresJob(data, &pb.LeastSquares{LeastNorm: true, SingularValues: true}).SameBits(t)
	certified(t, data, f)

	centred := mat.DenseCopyOf(mat.NewDense(50, 6, data.Data.Values))
	for j := range 6 {
		column := mat.Col(nil, j, centred)
		floats.AddConst(-stat.Mean(column, nil), column)
		centred.SetCol(j, column)
	}
	var svd mat.SVD
	var want mat.VecDense
	svd.Factorize(centred, mat.SVDThin)
	svd.SolveVecTo(&want, mat.NewVecDense(50, data.Targets.Values), 5)
	mustBeNear(t, "coef", modeltest.Array(t, f, "coef").Values, want.RawVector().Data, 1e-9)
	values := svd.Values(nil)
	floats.Scale(1/math.Sqrt(50), values)
	mustBeNear(t, "singular values", modeltest.Array(t, f, "singular_values").Values, values, 1e-10)
	leastSquaresJob(data, &pb.LeastSquares{LeastNorm: true, Lower: []float64{0}}).MustBeRefused(t, "without bounds")
}
