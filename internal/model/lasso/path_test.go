package lasso

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/lasso/lassotest"
	"github.com/blockstep/blockstep/internal/model/modeltest"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func TestEveryPointOfAPathIsCertified(t *testing.T) {
	inEveryLayout(t, nil, func(t *testing.T, data *table.Table) {
		f := solved(t, lassoJob(data, &pb.Lasso{Cv: new(int32(0)), Lower: []float64{-0.5}}))
		details := f.Result.GetLasso()
		path, err := f.Sparse("path")
		if err != nil {
			t.Fatal(err)
		}
		points := details.GetPath()
		if len(points) != 100 || points[0].GetNonzeros() != 0 || points[1].GetNonzeros() == 0 ||
			details.GetLambda() != points[99].GetLambda() {
			t.Fatalf("%d points start with %v and %v", len(points), points[0], points[1])
		}
		for k, point := range points {
			_, coef := path.Slice(k, k+1).Dense().Row(0)
			audit := lassotest.Measure(data, f.Result.GetParameters().GetLasso(), point.GetLambda(), coef, point.GetIntercept())
			mustBeNear(t, "objective and certificate", []float64{point.GetObjective(), point.GetCertificate()},
				[]float64{audit.Objective, audit.Certificate}, 1e-9)
			if audit.Certificate > defaultGap {
				t.Errorf("point %d has the gap %v", k, audit.Certificate)
			}
		}
	})
}

func TestCrossValidationMatchesSeparateFits(t *testing.T) {
	const folds = 3
	// Column 0 is constant without the fold of row 1.
	edit := func(data *table.Table) {
		setColumn(data, 0, func([]float64) float64 { return 0.1 })
		data.Data.Values[data.Data.Cols] = 5
	}
	inEveryLayout(t, edit, func(t *testing.T, data *table.Table) {
		data = withWeights(data, func(i int) float64 { return float64(i % 3) })
		job := lassoJob(data, &pb.Lasso{
			PathLength: 8, LambdaMinRatio: new(0.01), Cv: new(int32(folds)), Weighted: true,
			Choose: pb.LassoChoice_LASSO_CHOICE_ONE_SE,
		})
		job.Request.Options.Tol = new(1e-11)
		f := solved(t, job)
		details, dense := f.Result.GetLasso(), &table.Table{Data: data.Data.Dense(), Targets: data.Targets}
		var means, standardErrors []float64
		for _, point := range details.GetPath() {
			errors, weights := make([]float64, folds), make([]float64, folds)
			for fold := range folds {
				errors[fold], weights[fold] = heldOutError(t, dense, modeltest.Array(t, f, "folds").Values, fold, point.GetLambda())
			}
			mean, variance := stat.PopMeanVariance(errors, weights)
			means, standardErrors = append(means, mean), append(standardErrors, math.Sqrt(variance/(folds-1)))
			mustBeNear(t, "error", []float64{point.GetCvError(), point.GetCvStandardError()},
				[]float64{mean, math.Sqrt(variance / (folds - 1))}, 1e-7)
		}
		best := slices.Index(means, slices.Min(means))
		oneSE := slices.IndexFunc(means, func(mean float64) bool { return mean <= means[best]+standardErrors[best] })
		cv := details.GetCv()
		if int(cv.GetBestIndex()) != best || int(cv.GetOneSeIndex()) != oneSE || details.GetLambda() != cv.GetLambdaOneSe() {
			t.Errorf("chose %v of %v; want the places %d and %d", details.GetLambda(), cv, best, oneSE)
		}
		mustBeNear(t, "coef_1se", modeltest.Array(t, f, "coef_1se").Values, modeltest.Array(t, f, "coef").Values, 0)
	})
}

func heldOutError(t *testing.T, data *table.Table, folds []float64, fold int, lambda float64) (mse, weight float64) {
	var training, heldOut []int
	for i, own := range folds {
		if int(own) == fold {
			heldOut = append(heldOut, i)
		} else {
			training = append(training, i)
		}
	}
	f := lassoJob(pickRows(data, training), &pb.Lasso{Lambda: &lambda, Weighted: true}).Fit(t)
	test := pickRows(data, heldOut)
	predicted, err := Model().Predict(t.Context(), f, test, model.PredictOptions{})
	if err != nil {
		t.Fatal(err)
	}
	for i, guess := range predicted.Table.Data.Values {
		_, targets := test.Targets.Row(i)
		mse, weight = mse+targets[1]*(targets[0]-guess)*(targets[0]-guess), weight+targets[1]
	}
	return mse / weight, weight
}

func TestAPathCutShortAnywhereIsUsableAndSaysSo(t *testing.T) {
	inEveryLayout(t, nil, func(t *testing.T, data *table.Table) {
		job := lassoJob(data, &pb.Lasso{PathLength: 3, LambdaMinRatio: new(0.05), Cv: new(int32(3))})
		whole := job.Fit(t).Result.GetIterations()
		for limit := int32(1); limit < whole; limit++ {
			job.Request.Options.MaxIter = &limit
			f := job.Fit(t)
			lassotest.Verify(t, data, f)
			complete := f.Result.GetLasso().GetCv().GetFolds() == 3
			if f.Result.GetConverged() || complete == modeltest.Warned(f, " were ") {
				t.Errorf("after %d iterations, with %v, the warnings are %q",
					limit, f.Result.GetLasso().GetCv(), f.Result.GetWarnings())
			}
		}
	})
}

func TestOnePenaltyCanBeCrossValidated(t *testing.T) {
	data := regression(t, 60, 10, 1)
	path := solved(t, lassoJob(data, &pb.Lasso{PathLength: 5})).Result.GetLasso().GetPath()
	job := lassoJob(data, &pb.Lasso{Lambda: new(path[2].GetLambda()), Cv: new(int32(5))})
	one := solved(t, job).Result.GetLasso().GetPath()
	mustBeNear(t, "error", []float64{one[0].GetCvError()}, []float64{path[2].GetCvError()}, 1e-5)
}
