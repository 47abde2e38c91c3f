package nmf_test

import (
	"math"
	"slices"
	"testing"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/model/modeltest"
	"github.com/blockstep/blockstep/internal/model/nmf/nmftest"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func TestAHoleIsFilled(t *testing.T) {
	holed := matrix(2, 2, 1, 2, 2, nan)
	for _, method := range []string{"hals", "palm"} {
		for _, data := range []*blocks.Block{holed, observed(holed), nonzeros(holed)} {
			w, h := nmftest.Factors(t, converged(t, job(data, &pb.Nmf{Rank: 1, Missing: true}, &pb.Options{Method: method})))
			if got := nmftest.Entry(w, h, 1, 1); math.Abs(got-4) > 1e-4 {
				t.Errorf("%s fills in %v, want 4", method, got)
			}
		}
	}
}

func TestAStoredZeroIsObserved(t *testing.T) {
	w, h := nmftest.Factors(t, converged(t, job(observed(matrix(2, 2, 1, 2, 2, 0)), &pb.Nmf{Rank: 1, Missing: true}, nil)))
	if got := nmftest.Entry(w, h, 1, 1); got > 1 {
		t.Errorf("the zero is fitted by %v", got)
	}
}

func TestMostlyMissingMatrixIsRecovered(t *testing.T) {
	truth := mapped(lowRank(t, 120, 100, 3, 0), func(value float64) float64 { return value + 0.1 })
	j := job(withHoles(truth, 0.6), &pb.Nmf{Rank: 4, Missing: true}, &pb.Options{Tol: new(1e-8)})
	w, h := nmftest.Factors(t, converged(t, j))
	for at, want := range truth.Values {
		if got := nmftest.Entry(w, h, at/truth.Cols, at%truth.Cols); math.Abs(got-want) > 1e-3 {
			t.Fatalf("entry %d is %v, want %v", at, got, want)
		}
	}
}

// Subtracting a hole's part from the whole Gram matrix would leave only rounding here.
func TestAHoleUnderAHugeColumn(t *testing.T) {
	data := matrix(3, 3, 1, 2, 1e9, 2, 4, 2e9, 3, 6, nan)
	w, h := nmftest.Factors(t, job(data, &pb.Nmf{Rank: 1, Missing: true}, exactly("hals", 300)).Fit(t))
	if got := nmftest.Entry(w, h, 2, 2); math.Abs(got/3e9-1) > 1e-3 {
		t.Errorf("the hole is filled with %v, want 3e9", got)
	}
}

func TestEmptyRowsAndColumnsAreCounted(t *testing.T) {
	holed := matrix(3, 4, 1, nan, 2, nan, nan, nan, nan, nan, 2, nan, 4, nan)
	for _, data := range []*blocks.Block{holed, observed(holed)} {
		f := converged(t, job(data, &pb.Nmf{Rank: 1, Missing: true, Init: randomStart}, nil))
		modeltest.MustWarn(t, f.Result.GetWarnings(), "1 rows and 2 columns")
		if w, h := nmftest.Factors(t, f); w.Values[1] != 0 || h.Values[1] != 0 || h.Values[3] != 0 {
			t.Errorf("W = %v and H = %v are not zero where nothing is observed", w.Values, h.Values)
		}
	}
	f := converged(t, job(matrix(1, 2, nan, nan), &pb.Nmf{Rank: 1, Missing: true}, nil))
	modeltest.MustWarn(t, f.Result.GetWarnings(), "1 rows and 2 columns")
}

func TestHoldoutPicksTheTrueRank(t *testing.T) {
	ranks := []int32{2, 3, 6, 12, 24}
	dense := lowRank(t, 150, 100, 6, 0.3)
	for name, c := range map[string]struct {
		data    *blocks.Block
		missing bool
	}{
		"dense":   {dense, false},
		"counts":  {topics(t, 900, 2000, 6, 0.04), false},
		"missing": {withHoles(dense, 0.3), true},
	} {
		var scores []float64
		for _, rank := range ranks {
			f := job(c.data, &pb.Nmf{Rank: rank, Holdout: 0.1, Missing: c.missing}, &pb.Options{MaxIter: new(int32(60))}).Fit(t)
			scores = append(scores, f.Result.GetNmf().GetHoldout().GetRelativeError())
		}
		if best := ranks[slices.Index(scores, slices.Min(scores))]; best != 6 {
			t.Errorf("%s: ranks %v score %v, so %d is picked, not 6", name, ranks, scores, best)
		}
	}
}

// The misfits on the fitted and on the hidden entries must add up to that on all.
func TestHoldoutAccountsForEveryEntry(t *testing.T) {
	full := lowRank(t, 60, 50, 3, 0.3)
	for _, c := range []struct {
		data    *blocks.Block
		missing bool
	}{{full, false}, {nonzeros(full), false}, {full, true}, {observed(full), true}} {
		f := job(c.data, &pb.Nmf{Rank: 3, Holdout: 0.2, Missing: c.missing}, nil).Fit(t)
		w, h := nmftest.Factors(t, f)
		want := 0.0
		for at, value := range full.Values {
			want += math.Pow(value-nmftest.Entry(w, h, at/full.Cols, at%full.Cols), 2)
		}
		held := f.Result.GetNmf().GetHoldout()
		fitted := 2 * (f.Result.GetObjective() - f.Result.GetNmf().GetShrinkagePenalty())
		got := fitted + held.GetRmse()*held.GetRmse()*float64(held.GetEntries())
		if math.Abs(got-want) > 1e-9*want || math.Abs(float64(held.GetEntries())-600) > 60 {
			t.Errorf("sparse %v, missing %v: the misfits add to %v, want %v; %v", c.data.Sparse(), c.missing, got, want, held)
		}
	}
}

// Rank 1 cannot reach the second block, so its zeros and its nonzeros both add to the score.
func TestThinnedHoldoutEstimatesTheError(t *testing.T) {
	const n, size = 400, 100
	data := matrix(n, n, make([]float64, n*n)...)
	for i := range size {
		for j := range size {
			data.Values[i*n+j], data.Values[(size+i)*n+size+j] = float64((i*i+j*j+i*j)%3), 0.5
		}
	}
	want := job(data, &pb.Nmf{Rank: 1}, nil).Fit(t).Result.GetRelativeError()
	dense := job(data, &pb.Nmf{Rank: 1, Holdout: 0.2}, nil).Fit(t).Result.GetNmf().GetHoldout()
	sparse := job(nonzeros(data), &pb.Nmf{Rank: 1, Holdout: 0.2}, nil).Fit(t).Result.GetNmf().GetHoldout()
	if got := dense.GetRelativeError(); math.Abs(got-want) > 0.02 || math.Abs(got-sparse.GetRelativeError()) > 1e-9 {
		t.Errorf("the scores are %v and %v, and the error without a hold-out is %v", dense, sparse, want)
	}
}
