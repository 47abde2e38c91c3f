// Package nmftest checks an NMF result from its arrays and the data alone, with
// plain loops that share nothing with the solver.
package nmftest

import (
	"cmp"
	"math"
	"testing"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/model/modeltest"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// Factors returns a result's W and H.
func Factors(tb testing.TB, f *fit.Fit) (w, h *blocks.Block) {
	tb.Helper()
	return modeltest.Array(tb, f, "W"), modeltest.Array(tb, f, "H")
}

// Entry returns one entry of W H.
func Entry(w, h *blocks.Block, i, j int) (sum float64) {
	for k := range w.Cols {
		sum += w.Values[i*w.Cols+k] * h.Values[k*h.Cols+j]
	}
	return sum
}

// Verify fails the test unless the factors are nonnegative, the objective never
// rose, and the objective, error and certificate are what the arrays give.
// It returns the recomputed certificate.
func Verify(tb testing.TB, data *blocks.Block, f *fit.Fit) float64 {
	tb.Helper()
	params := f.Result.GetParameters().GetNmf()
	if !params.GetMissing() {
		data = data.Dense()
	}
	if params.GetLoss() == pb.NmfLoss_NMF_LOSS_KL {
		return verifyKL(tb, data, f)
	}
	w, h := Factors(tb, f)
	sides := [2]*side{newSide(w), newSide(h.Transpose())}
	var misfit, norm, penalty, step float64
	for i := range data.Rows {
		indices, values := data.Row(i)
		for j, value := range values {
			if data.Sparse() {
				j = int(indices[j])
			}
			if !math.IsNaN(value) {
				residual := Entry(w, h, i, j) - value
				misfit, norm = misfit+residual*residual, norm+value*value
				sides[0].observe(i, 1, residual, sides[1].x, j)
				sides[1].observe(j, 1, residual, sides[0].x, i)
			}
		}
	}
	if f.Array("shrinkage") != nil {
		penalty = shrink(data, modeltest.Array(tb, f, "shrinkage"), w, h, sides)
	}
	for _, s := range sides {
		l1, l2 := penalties(params, s == sides[1])
		for at, x := range s.x.Values {
			if !(x >= 0) || math.IsInf(x, 0) {
				tb.Fatalf("a factor holds %v", x)
			}
			penalty += l1*x + l2*x*x/2
			if curvature := s.curvature[at] + l2; curvature > 0 {
				move := min(x, (s.gradient[at]+l1+l2*x)/curvature)
				step += curvature * move * move
			}
		}
	}
	if norm == 0 {
		norm = 1
	}
	agree(tb, "objective", f.Result.GetObjective(), misfit/2+penalty, 1e-13*norm)
	agree(tb, "relative error", f.Result.GetRelativeError(), math.Sqrt(misfit/norm), 1e-7)
	agree(tb, "certificate", f.Result.GetCertificate().GetValue(), math.Sqrt(step/norm), 1e-12)
	neverRises(tb, f, 1e-13*norm)
	return math.Sqrt(step / norm)
}

func agree(tb testing.TB, name string, got, want, floor float64) {
	tb.Helper()
	if !(math.Abs(got-want) <= 1e-6*want+floor) {
		tb.Errorf("the result's %s is %g, and its arrays give %g", name, got, want)
	}
}

func neverRises(tb testing.TB, f *fit.Fit, rounding float64) {
	tb.Helper()
	history := f.Result.GetHistory()
	for k := 1; k < len(history); k++ {
		if rise := history[k].GetObjective() - history[k-1].GetObjective(); rise > rounding {
			tb.Errorf("the objective rose by %g at iteration %d", rise, history[k].GetIteration())
		}
	}
}

// shrink adds the pull of each row with holes towards the column means, and returns its penalty.
func shrink(data, columns, w, h *blocks.Block, sides [2]*side) (penalty float64) {
	observed := data.Compress(func(value float64) bool { return !math.IsNaN(value) })
	for i := range data.Rows {
		if _, values := observed.Row(i); len(values) == 0 || len(values) == data.Cols {
			continue
		}
		for j := range data.Cols {
			weight, residual := columns.Values[2*j], Entry(w, h, i, j)-columns.Values[2*j+1]
			penalty += weight * residual * residual / 2
			sides[0].observe(i, weight, residual, sides[1].x, j)
			sides[1].observe(j, weight, residual, sides[0].x, i)
		}
	}
	return penalty
}

// A side is W or H', with the misfit's derivatives in each element.
type side struct {
	x                   *blocks.Block
	gradient, curvature []float64
}

func newSide(x *blocks.Block) *side {
	return &side{x, make([]float64, len(x.Values)), make([]float64, len(x.Values))}
}

func (s *side) observe(row int, weight, residual float64, other *blocks.Block, otherRow int) {
	_, values := other.Row(otherRow)
	for k, value := range values {
		s.gradient[row*s.x.Cols+k] += weight * residual * value
		s.curvature[row*s.x.Cols+k] += weight * value * value
	}
}

func penalties(params *pb.Nmf, onH bool) (l1, l2 float64) {
	if onH {
		return *cmp.Or(params.HL1, &params.L1), *cmp.Or(params.HL2, &params.L2)
	}
	return params.GetL1(), params.GetL2()
}
