package lasso

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/model/lasso/lassotest"
	"github.com/blockstep/blockstep/internal/model/modeltest"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func TestIdentityGivesTheSoftThreshold(t *testing.T) {
	data := withResponse(table.Dense(2, 2, []float64{1, 0, 0, 1}), 3, 1)
	f := lassoJob(data, &pb.Lasso{Lambda: new(0.5), Intercept: new(false), Standardize: new(false)}).SameBits(t)
	mustBeNear(t, "coef", modeltest.Array(t, certified(t, data, f), "coef").Values, []float64{2, 0}, 0)
}

func TestAConstantResponseConvergesAtOnce(t *testing.T) {
	for _, value := range []float64{0, 0.1, -7e9} {
		edit := func(data *table.Table) { data.Targets.Values = slices.Repeat([]float64{value}, data.Data.Rows) }
		inEveryLayout(t, edit, func(t *testing.T, data *table.Table) {
			for _, p := range []*pb.Lasso{{}, {Lambda: new(0.1)}, {Lambda: new(0.0)}, {L1Ratio: new(0.0)}} {
				f := solved(t, lassoJob(data, p))
				mustBeNear(t, "coef", modeltest.Array(t, f, "coef").Values, make([]float64, data.Data.Cols), 0)
				mustBeNear(t, "intercept", modeltest.Array(t, f, "intercept").Values, []float64{value}, 0)
				if f.Result.GetIterations() != 1 {
					t.Errorf("%v took %d iterations", p, f.Result.GetIterations())
				}
			}
		})
	}
}

func TestAConstantColumnGetsZero(t *testing.T) {
	edit := func(data *table.Table) {
		for col, value := range []float64{0, 1, 0.1} {
			setColumn(data, col, func([]float64) float64 { return value })
		}
	}
	inEveryLayout(t, edit, func(t *testing.T, data *table.Table) {
		for _, p := range []*pb.Lasso{{PathLength: 5}, {Lambda: new(0.0)}, {Lambda: new(0.01), Standardize: new(false)}} {
			mustBeNear(t, "coef", modeltest.Array(t, solved(t, lassoJob(data, p)), "coef").Values[:3], make([]float64, 3), 0)
		}
	})
}

func TestAColumnOfOnesStandsInForTheIntercept(t *testing.T) {
	data := regression(t, 50, 4, 1)
	setColumn(data, 0, func([]float64) float64 { return 1 })
	with := solved(t, leastSquaresJob(data, &pb.LeastSquares{}))
	without := solved(t, leastSquaresJob(data, &pb.LeastSquares{Intercept: new(false)}))
	mustBeNear(t, "coef", modeltest.Array(t, without, "coef").Values,
		append(modeltest.Array(t, with, "intercept").Values, modeltest.Array(t, with, "coef").Values[1:]...), 1e-12)
}

func TestAwkwardColumnsConverge(t *testing.T) {
	for name, edit := range map[string]func(data *table.Table){
		"duplicates": func(data *table.Table) {
			for col := range 5 {
				setColumn(data, col, func(row []float64) float64 { return row[5+col%2] })
			}
		},
		"near duplicates": func(data *table.Table) {
			setColumn(data, 0, func(row []float64) float64 { return row[1] + 1e-4*row[0] })
		},
		"scaled by 1e6": func(data *table.Table) { setColumn(data, 0, func(row []float64) float64 { return 1e6 * row[0] }) },
	} {
		t.Run(name, func(t *testing.T) {
			inEveryLayout(t, edit, func(t *testing.T, data *table.Table) {
				for _, p := range []*pb.Lasso{{PathLength: 10}, {Lambda: new(0.0)}, {Lambda: new(0.3), Standardize: new(false)}} {
					solved(t, lassoJob(data, p))
				}
			})
		})
	}
}

// Here one rounding of the large column's coefficient moves its gradient by more than the tolerance allows.
func TestAResponseAsLargeAsTheLargeColumnConverges(t *testing.T) {
	edit := func(data *table.Table) {
		setColumn(data, 0, func(row []float64) float64 { return 1e6 * row[0] })
		for i := range data.Data.Rows {
			_, row := data.Data.Row(i)
			data.Targets.Values[i] = row[0] + row[1]
		}
	}
	inEveryLayout(t, edit, func(t *testing.T, data *table.Table) {
		f := lassoJob(data, &pb.Lasso{Lambda: new(0.001), Standardize: new(false)}).Fit(t)
		if !f.Result.GetConverged() {
			t.Error(f.Result.GetWarnings())
		}
		mustBeNear(t, "coef", modeltest.Array(t, f, "coef").Values[:3], []float64{1, 1, 0}, 0.01)
	})
}

func TestAHugeMeanCostsNoDigits(t *testing.T) {
	const shift = 1 << 40
	edit := func(data *table.Table) {
		setColumn(data, 0, func(row []float64) float64 { return math.Round(8 * row[0]) })
	}
	inEveryLayout(t, edit, func(t *testing.T, data *table.Table) {
		moved := &table.Table{Data: data.Data.Dense().Transpose().Transpose(), Targets: data.Targets}
		setColumn(moved, 0, func(row []float64) float64 { return row[0] + shift })
		if data.Data.Sparse() {
			moved.Data = moved.Data.Compress(func(value float64) bool { return value != 0 })
		}
		p := &pb.Lasso{Lambda: new(0.01)}
		mustBeNear(t, "coef", modeltest.Array(t, lassoJob(moved, p).Fit(t), "coef").Values,
			modeltest.Array(t, solved(t, lassoJob(data, p)), "coef").Values, 1e-9)
	})
}

func TestLeastSquaresMatchesQR(t *testing.T) {
	data := regression(t, 80, 6, 1)
	for i := range data.Data.Rows { // powers of one variable are badly conditioned
		_, row := data.Data.Row(i)
		for j := range row {
			row[j] = math.Pow(float64(i)/80, float64(j))
		}
	}
	var want mat.VecDense
	if err := want.SolveVec(mat.NewDense(80, 6, data.Data.Values), mat.NewVecDense(80, data.Targets.Values)); err != nil {
		t.Fatal(err)
	}
	f := solved(t, leastSquaresJob(data, &pb.LeastSquares{Intercept: new(false)}))
	mustBeNear(t, "coef", modeltest.Array(t, f, "coef").Values, want.RawVector().Data, 1e-7)
	if kind := f.Result.GetCertificate().GetKind(); kind != pb.CertificateKind_CERTIFICATE_KIND_DUALITY_GAP {
		t.Errorf("the certificate is %v", kind)
	}
}

func TestWeightsCountAsRepeatedRows(t *testing.T) {
	inEveryLayout(t, nil, func(t *testing.T, data *table.Table) {
		var repeated []int
		for i := range data.Data.Rows {
			repeated = append(repeated, slices.Repeat([]int{i}, i%4)...)
		}
		dense := &table.Table{Data: data.Data.Dense(), Targets: data.Targets}
		want := solved(t, lassoJob(pickRows(dense, repeated), &pb.Lasso{Lambda: new(0.05)}))
		weighted := withWeights(data, func(i int) float64 { return float64(i%4) / 10 })
		got := solved(t, lassoJob(weighted, &pb.Lasso{Lambda: new(0.05), Weighted: true}))
		mustBeNear(t, "coef", modeltest.Array(t, got, "coef").Values, modeltest.Array(t, want, "coef").Values, 1e-9)
	})
}

func TestWeightsAndBoundsMayComeAsDataSets(t *testing.T) {
	data, weight := regression(t, 30, 3, 1), func(i int) float64 { return float64(1 + i%3) }
	inline := &pb.LeastSquares{Weighted: true, Lower: []float64{math.Inf(-1), 3, -1}, Upper: []float64{-3, math.Inf(1), 1}}
	want := solved(t, leastSquaresJob(withWeights(data, weight), inline))
	job := leastSquaresJob(data, &pb.LeastSquares{WeightsDatasetId: "a", BoundsDatasetId: "b"})
	job.Extras = []*blocks.Block{
		withWeights(data, weight).Targets.Transpose().Slice(1, 2),
		table.Dense(3, 2, []float64{math.NaN(), -3, 3, math.NaN(), -1, 1}).Data,
	}
	mustBeNear(t, "coef", modeltest.Array(t, job.Fit(t), "coef").Values, modeltest.Array(t, want, "coef").Values, 0)
}

// randomCase draws a problem with every option in play.
func randomCase(t *testing.T, random *rand.Rand) (*table.Table, *pb.Lasso) {
	pick := func(values ...float64) float64 { return values[random.IntN(len(values))] }
	data := regression(t, int32(pick(1, 2, 7, 40, 90)), int32(pick(1, 3, 20, 150, 300)), pick(1, 0.3, 0.03))
	for at := range data.Data.Values {
		data.Data.Values[at] += random.Float64()
	}
	p := &pb.Lasso{
		Lambda: new(pick(0, 0.003, 0.1, 1, 100)), L1Ratio: new(pick(1, 1, 0.999, 0.5, 0)),
		Intercept: new(random.IntN(3) > 0), Standardize: new(random.IntN(2) > 0), Weighted: random.IntN(3) == 0,
	}
	if p.GetWeighted() {
		data = withWeights(data, func(i int) float64 { return pick(float64(1/(i+1)), 0.1, 1, 30) })
	}
	switch random.IntN(5) {
	case 0:
		p.Lower = []float64{0}
	case 1:
		p.Lower, p.Upper = []float64{-0.3}, []float64{0.5}
	case 2:
		for range data.Data.Cols {
			lo := pick(math.Inf(-1), -1e30, -1, 0, 0.1)
			p.Lower, p.Upper = append(p.Lower, lo), append(p.Upper, max(lo, pick(math.Inf(1), 1, 0, -0.1)))
		}
	}
	return data, p
}

func TestRandomProblemsConvergeWithTrueCertificates(t *testing.T) {
	for seed := range uint64(150) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			data, p := randomCase(t, rand.New(rand.NewPCG(seed, 0)))
			t.Logf("%d x %d, sparse %v, %.300s", data.Data.Rows, data.Data.Cols, data.Data.Sparse(), p)
			job := lassoJob(data, p)
			best := solved(t, job).Result.GetObjective()

			job.Request.Options.MaxIter = new(int32(1))
			early := job.Fit(t)
			lassotest.Verify(t, data, early)
			if early.Result.GetCertificate().GetLowerBound() > best*(1+1e-12) {
				t.Errorf("the lower bound %v is above the objective %v", early.Result.GetCertificate().GetLowerBound(), best)
			}
		})
	}
}

// documents returns sparse counts with a few very long rows, on which a working set outgrows its Gram matrix.
func documents(t *testing.T) *table.Table {
	data := regression(t, 700, 900, 0.02)
	for i := range data.Data.Rows {
		_, values := data.Data.Row(i)
		for k, value := range values {
			values[k] = math.Ceil(math.Abs(value))
			if i%20 == 0 {
				values[k] *= 30
			}
		}
	}
	return data
}

func TestLargeWorkingSetsKeepTheSameBits(t *testing.T) {
	for name, test := range map[string]struct {
		data *table.Table
		p    *pb.Lasso
	}{
		"sparse": {documents(t), &pb.Lasso{
			PathLength: 4, LambdaMinRatio: new(3e-3), Cv: new(int32(2)), Standardize: new(false),
			Upper: []float64{0.5},
		}},
		"dense": {regression(t, 30, 700, 1), &pb.Lasso{Lambda: new(0.5), L1Ratio: new(0.01)}},
	} {
		t.Run(name, func(t *testing.T) {
			f := certified(t, test.data, lassoJob(test.data, test.p).SameBits(t))
			if path := f.Result.GetLasso().GetPath(); path[len(path)-1].GetNonzeros() <= 2*smallGram {
				t.Errorf("%d coefficients do not test the residual form", path[len(path)-1].GetNonzeros())
			}
		})
	}
}

func TestOnlyTheChosenFitOutdoesThePathTolerance(t *testing.T) {
	job := lassoJob(documents(t), &pb.Lasso{PathLength: 12, LambdaMinRatio: new(0.01), Cv: new(int32(0))})
	worst := func() (gap float64) {
		for _, point := range solved(t, job).Result.GetLasso().GetPath() {
			gap = max(gap, point.GetCertificate())
		}
		return gap
	}
	if gap := worst(); gap <= defaultGap || gap > defaultPathGap {
		t.Errorf("by default the largest gap is %v", gap)
	}
	job.Request.Options.Tol = new(defaultGap)
	if worst() > defaultGap {
		t.Error("a given tolerance does not hold along the path")
	}
}

func TestCrossValidationKeepsTheSameBits(t *testing.T) {
	inEveryLayout(t, nil, func(t *testing.T, data *table.Table) {
		data = withWeights(data, func(i int) float64 { return float64(i % 5) })
		job := lassoJob(data, &pb.Lasso{PathLength: 8, Cv: new(int32(3)), Weighted: true, Lower: []float64{-1}})
		certified(t, data, job.SameBits(t))
	})
}

func TestALimitReportsGapAndToleranceInTheSameUnits(t *testing.T) {
	job := lassoJob(regression(t, 100, 400, 1), &pb.Lasso{Lambda: new(0.01)})
	job.Request.Options.MaxIter = new(int32(1))
	f := job.Fit(t)
	audit := lassotest.Verify(t, job.Data, f)
	want := fmt.Sprintf("certificate at %.3g and the tolerance at 1e-06", audit.Certificate)
	if f.Result.GetConverged() || !modeltest.Warned(f, want) {
		t.Errorf("the relative gap is %v, and the warnings are %q", audit.Certificate, f.Result.GetWarnings())
	}
}

func TestAToleranceOfZeroNeverStopsEarly(t *testing.T) {
	job := lassoJob(regression(t, 40, 5, 1), &pb.Lasso{Lambda: new(0.1)})
	job.Request.Options = &pb.Options{Tol: new(0.0), MaxIter: new(int32(30))}
	if r := job.Fit(t).Result; r.GetIterations() != 30 {
		t.Errorf("stopped after %d iterations", r.GetIterations())
	}
	job.Request.Options.MaxIter, job.Request.GetLasso().Lambda = nil, nil
	r := job.Fit(t).Result
	if r.GetLasso().GetCv().GetFolds() != defaultFolds || r.GetStopReason() == pb.StopReason_STOP_REASON_MAX_ITER {
		t.Errorf("the path stopped by %v with %v", r.GetStopReason(), r.GetLasso().GetCv())
	}
}
