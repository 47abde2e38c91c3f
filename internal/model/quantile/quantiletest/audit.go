// Package quantiletest checks a quantile fit against the statement of its
// problem. It shares no code with the solver.
package quantiletest

import (
	"cmp"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/table"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// slack is the rounding allowed in a constraint, relative to its size.
const slack = 1e-7

// An audit holds a fit's problem as it is stated.
type audit struct {
	tb      testing.TB
	fit     *fit.Fit
	details *pb.QuantileDetails
	taus    []float64
	// raw and x start with a column of ones; x is raw standardised, by deviations.
	raw, x, y  *mat.Dense
	deviations []float64
	scales     []float64
	phi        *mat.Dense
}

// Gap recomputes the objective from the coefficients and the lower bound from the
// array dual, and returns their relative gap. It fails the test if that dual is
// infeasible, or if the result states other figures.
func Gap(tb testing.TB, data *table.Table, f *fit.Fit) float64 {
	tb.Helper()
	a := newAudit(tb, data, f)
	objective, bound := a.objective(), a.bound()
	size := max(objective, 1e-4*cmp.Or(a.details.GetBaselineLoss(), 1)/slices.Max(a.scales))
	if stated := f.Result.GetObjective(); math.Abs(stated-objective) > slack*size {
		tb.Errorf("the result states the objective %.12g, but its arrays give %.12g", stated, objective)
	}
	if stated := f.Result.GetCertificate().GetLowerBound(); math.Abs(stated-bound) > slack*size {
		tb.Errorf("the result states the bound %.12g, but its dual gives %.12g", stated, bound)
	}
	gap := (objective - bound) / size
	if stated := f.Result.GetCertificate().GetValue(); math.Abs(stated-gap) > 2*slack {
		tb.Errorf("the result states the gap %.3g, but its arrays give %.3g", stated, gap)
	}
	return gap
}

func newAudit(tb testing.TB, data *table.Table, f *fit.Fit) *audit {
	rows, terms, m := data.Data.Rows, data.Data.Cols+1, data.Targets.Cols
	a := &audit{
		tb: tb, fit: f, details: f.Result.GetQuantile(), taus: f.Result.GetParameters().GetQuantile().GetTaus(),
		raw: mat.NewDense(rows, terms, nil), y: mat.NewDense(rows, m, data.Targets.Values),
		deviations: make([]float64, terms),
	}
	dense := data.Data.Dense()
	for i := range rows {
		_, values := dense.Row(i)
		a.raw.SetRow(i, append([]float64{1}, values...))
	}
	a.x = mat.DenseCopyOf(a.raw)
	for j := 1; j < terms; j++ {
		column := mat.Col(nil, j, a.raw)
		mean, deviation := stat.PopMeanStdDev(column, nil)
		floats.AddConst(-mean, column)
		if slices.Min(column) < slices.Max(column) {
			a.deviations[j] = deviation
			floats.Scale(1/deviation, column)
		} else {
			clear(column)
		}
		a.x.SetCol(j, column)
	}
	a.scales = a.details.GetResponseScales()
	if len(a.scales) == 0 {
		a.scales = slices.Repeat([]float64{1}, m)
	}
	a.phi = hats(a.taus, int(f.Result.GetParameters().GetQuantile().GetBasis()))
	return a
}

func hats(taus []float64, count int) *mat.Dense {
	phi := mat.NewDense(len(taus), len(taus), nil)
	if count > 0 {
		phi = mat.NewDense(len(taus), count, nil)
	}
	first, last := slices.Min(taus)-0.02, slices.Max(taus)+0.02
	phi.Apply(func(l, k int, _ float64) float64 {
		switch spacing := (last - first) / float64(count-1); {
		case count > 1:
			return max(0, 1-math.Abs(taus[l]-first-float64(k)*spacing)/spacing)
		case count == 1 || l == k:
			return 1
		}
		return 0
	}, phi)
	return phi
}

// stack cuts an array of count x terms x responses into its matrices.
func (a *audit) stack(name string) (matrices []*mat.Dense) {
	array, err := a.fit.Dense(name)
	if err != nil {
		a.tb.Fatal(err)
	}
	terms, m := len(a.deviations), len(a.scales)
	for values := range slices.Chunk(array.Values, terms*m) {
		matrices = append(matrices, mat.NewDense(terms, m, values))
	}
	return matrices
}

func (a *audit) weight() float64 { return 1 / float64(a.y.RawMatrix().Rows*len(a.taus)) }

func (a *audit) objective() (total float64) {
	coef := a.stack("coef")
	for l, tau := range a.taus {
		var residuals mat.Dense
		residuals.Mul(a.raw, coef[l])
		residuals.Sub(a.y, &residuals)
		for at, e := range residuals.RawMatrix().Data {
			e /= a.scales[at%len(a.scales)]
			if e < 0 {
				total += a.weight() * e * (tau - 1)
			} else {
				total += a.weight() * e * tau
			}
		}
	}
	if a.details.GetOrdinary() {
		return total
	}
	lowRank, theta, sparse := a.stack("low_rank")[0], a.stack("theta"), a.stack("sparse")
	for l := range a.taus {
		var sum, whole mat.Dense
		sum.Apply(func(j, g int, _ float64) (value float64) {
			for k := range theta {
				value += a.phi.At(l, k) * theta[k].At(j, g)
			}
			return value
		}, lowRank)
		whole.Add(&sum, lowRank)
		if !mat.EqualApprox(&sum, sparse[l], 1e-9) || !mat.EqualApprox(&whole, coef[l], 1e-9) {
			a.tb.Errorf("the parts do not add up to the coefficients at level %g", a.taus[l])
		}
	}
	var z mat.Dense
	z.Mul(a.raw, lowRank)
	z.Apply(func(_, g int, value float64) float64 { return value / a.scales[g] }, &z)
	total += a.details.GetLambdaRank() * floats.Sum(a.factor(&z).Values(nil))
	for j, deviation := range a.deviations {
		for g, scale := range a.scales {
			total += a.details.GetLambdaGroup() * deviation / scale * groupNorm(theta, j, g)
		}
	}
	return total
}

func groupNorm(knots []*mat.Dense, j, g int) (norm float64) {
	for _, knot := range knots {
		norm = math.Hypot(norm, knot.At(j, g))
	}
	return norm
}

func (a *audit) factor(matrix mat.Matrix) *mat.SVD {
	var svd mat.SVD
	if !svd.Factorize(matrix, mat.SVDThinU) {
		a.tb.Fatal("an SVD failed")
	}
	return &svd
}

func (a *audit) bound() (bound float64) {
	dual, err := a.fit.Dense("dual")
	if err != nil {
		a.tb.Fatal(err)
	}
	n, m := a.y.Dims()
	_, knots := a.phi.Dims()
	total, atKnots := mat.NewDense(n, m, nil), make([]*mat.Dense, knots)
	for k := range atKnots {
		atKnots[k] = mat.NewDense(n, m, nil)
	}
	for at, u := range dual.Values {
		i, l, g := at/dual.Cols, at%dual.Cols/m, at%m
		if unit := u / a.weight(); !(unit <= a.taus[l]+slack && unit >= a.taus[l]-1-slack) {
			a.tb.Fatalf("the multiplier %g of row %d is outside the interval of level %g", unit, i, a.taus[l])
		}
		bound += u * a.y.At(i, g) / a.scales[g]
		total.Set(i, g, total.At(i, g)+u)
		for k, sum := range atKnots {
			sum.Set(i, g, sum.At(i, g)+a.phi.At(l, k)*u)
		}
	}
	moments := make([]*mat.Dense, knots)
	for k, sum := range atKnots {
		moments[k] = &mat.Dense{}
		moments[k].Mul(a.x.T(), sum)
	}
	for j := range a.deviations {
		limit := a.details.GetLambdaGroup() * float64(min(j, 1))
		for g := range m {
			if norm := groupNorm(moments, j, g); norm > limit*(1+slack)+1e-4*slack {
				a.tb.Errorf("the dual norm of group (%d, %d) is %g, above %g", j, g, norm, limit)
			}
		}
	}
	if a.fit.Result.GetParameters().GetQuantile().GetLowRank() {
		var q, projected mat.Dense
		svd := a.factor(a.x)
		svd.UTo(&q)
		projected.Mul(q.Slice(0, n, 0, svd.Rank(1e-9)).T(), total)
		if norm, limit := a.factor(&projected).Values(nil)[0], a.details.GetLambdaRank(); norm > limit*(1+slack)+1e-4*slack {
			a.tb.Errorf("the dual's spectral norm is %g, above %g", norm, limit)
		}
	}
	return bound
}
