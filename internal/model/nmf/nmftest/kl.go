package nmftest

import (
	"math"
	"testing"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/fit"
)

// verifyKL is Verify for the Kullback-Leibler divergence. It visits every cell that data stores.
func verifyKL(tb testing.TB, data *blocks.Block, f *fit.Fit) float64 {
	tb.Helper()
	w, h := Factors(tb, f)
	left, right := newSide(w), newSide(h.Transpose())
	var divergence, total, misfit, norm float64
	for cell := range data.All() {
		a, p := cell.Value, Entry(w, h, cell.Row, cell.Col)
		if math.IsNaN(a) {
			continue
		}
		divergence, total, misfit, norm = divergence+p-a, total+a, misfit+(p-a)*(p-a), norm+a*a
		if a > 0 {
			divergence += a * math.Log(a/p)
		}
		left.observeCount(cell.Row, a, p, right.x, cell.Col)
		right.observeCount(cell.Col, a, p, left.x, cell.Row)
	}
	params := f.Result.GetParameters().GetNmf()
	objective, promise := divergence, 0.0
	for _, s := range []*side{left, right} {
		l1, l2 := penalties(params, s == right)
		for at, x := range s.x.Values {
			if !(x > 0) || math.IsInf(x, 0) {
				tb.Fatalf("a factor holds %v", x)
			}
			objective += l1*x + l2*x*x/2
			g, d, move := s.gradient[at]+l1+l2*x, s.curvature[at]+l2, x
			if d > 0 {
				move = min(x, g/d)
			}
			promise += g*move - d*move*move/2
		}
	}
	certificate := promise / (objective + 1e-8*total)
	agree(tb, "objective", f.Result.GetObjective(), objective, 1e-13*total)
	agree(tb, "divergence", f.Result.GetNmf().GetDivergence(), divergence, 1e-13*total)
	agree(tb, "relative error", f.Result.GetRelativeError(), math.Sqrt(misfit/norm), 1e-7)
	agree(tb, "certificate", f.Result.GetCertificate().GetValue(), certificate, 1e-12+1e-4*certificate)
	neverRises(tb, f, 1e-13*total)
	return certificate
}

func (s *side) observeCount(row int, a, p float64, other *blocks.Block, otherRow int) {
	_, values := other.Row(otherRow)
	for k, value := range values {
		s.gradient[row*s.x.Cols+k] += (1 - a/p) * value
		s.curvature[row*s.x.Cols+k] += a / p * (value / p) * value
	}
}
