package quantile

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/model/modeltest"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// uneven has columns of many sizes, of which one is constant and one a copy. Its second target is weights, some 0.
func uneven(rows, cols int) *table.Table {
	return drawn(rows, cols, 2, 1, func(random *rand.Rand, x, y []float64) {
		for j := range x {
			x[j] = float64(j%3) + random.NormFloat64()*math.Pow(10, float64(j%4-2))
		}
		x[4], x[5] = 3, x[2]
		y[0], y[1] = 5+2*x[2]-x[3]+random.NormFloat64(), float64(random.IntN(4))
	})
}

// mustBeOptimal proves a fit of one response at one level optimal, from its arrays and the stated objective alone.
func mustBeOptimal(t *testing.T, data *table.Table, f *fit.Fit) {
	t.Helper()
	q, n := f.Result.GetParameters().GetQuantile(), data.Data.Rows
	coef, dual, tau := coefficients(t, f), modeltest.Array(t, f, "dual").Values, q.GetTaus()[0]
	weights := slices.Repeat([]float64{1}, n)
	for i := 0; i < n && q.GetWeighted(); i++ {
		weights[i] = data.Targets.Values[2*i+1]
	}
	floats.Scale(1/floats.Sum(weights), weights)
	loss, bound, moments := 0.0, 0.0, make([]float64, data.Data.Cols)
	for i, w := range weights {
		_, x := data.Data.Row(i)
		y := data.Targets.Values[i*data.Targets.Cols]
		miss := y - coef[0] - floats.Dot(x, coef[1:])
		loss, bound = loss+w*max(tau*miss, (tau-1)*miss), bound+dual[i]*y
		floats.AddScaled(moments, dual[i], x)
		if dual[i] > w*tau+1e-12 || dual[i] < w*(tau-1)-1e-12 {
			t.Fatalf("the multiplier of row %d is %g, with the weight %g", i, dual[i], w)
		}
	}
	if hasIntercept(q) && math.Abs(floats.Sum(dual)) > 1e-10 || !hasIntercept(q) && coef[0] != 0 {
		t.Errorf("the intercept is %g, and the multipliers sum to %g", coef[0], floats.Sum(dual))
	}
	for j, moment := range moments {
		if excess := math.Abs(moment) - q.GetLambdaL1(); excess > 1e-9 || excess < -1e-9 && coef[j+1] != 0 {
			t.Errorf("column %d has the moment %g and the coefficient %g", j, moment, coef[j+1])
		}
	}
	objective := loss + q.GetLambdaL1()*floats.Norm(coef[1:], 1)
	stated := []float64{f.Result.GetObjective(), f.Result.GetCertificate().GetLowerBound(), bound}
	if !f.Result.GetConverged() || !floats.EqualApprox(stated, []float64{objective, objective, objective}, 1e-8) {
		t.Errorf("stopped by %v with %v, and coef gives %v", f.Result.GetStopReason(), stated, objective)
	}
	if got := f.Result.GetQuantile().GetPinballLoss(); math.Abs(got-loss) > 1e-9 {
		t.Errorf("the pinball loss is %v, and coef gives %v", got, loss)
	}
}

func TestPenaltyWeightsAndNoIntercept(t *testing.T) {
	for _, shape := range [][2]int{{1, 6}, {15, 24}, {2000, 8}} {
		for _, lambda := range []float64{0, 1e-4, 0.05, 100} {
			for mode := range 4 {
				spec := &pb.Quantile{Taus: []float64{0.3}, LambdaL1: lambda, Weighted: mode&1 > 0, Intercept: new(mode < 2)}
				t.Run(fmt.Sprint(shape, lambda, mode), func(t *testing.T) {
					data := uneven(shape[0], shape[1])
					data.Targets.Values[1] = 1
					if !spec.GetWeighted() {
						data.Targets = table.Dense(shape[0], 1, data.Targets.Transpose().Values[:shape[0]]).Data
					}
					mustBeOptimal(t, data, fitted(t, job(data, spec)))
				})
			}
		}
	}
}

func TestAugmentedBitsAndRefusals(t *testing.T) {
	data := uneven(300, 8)
	data.Data = data.Data.Compress(func(value float64) bool { return value > 0 })
	spec := &pb.Quantile{Taus: []float64{0.2, 0.7}, LambdaL1: 0.01, Weighted: true, Intercept: new(false)}
	f := job(data, spec).SameBits(t)
	if p := predicted(t, f, data); p.Table.Data.Cols != 2 || len(p.Scores) != 4 {
		t.Errorf("predicted %d columns, with the scores %v", p.Table.Data.Cols, p.Scores)
	}
	job(data, &pb.Quantile{LambdaL1: 1}).MustBeRefused(t, "only separate, exact fits")
	job(withTargets(table.Dense(1, 1, []float64{1}), 1, 1), spec).MustBeRefused(t, "has only one")
}
