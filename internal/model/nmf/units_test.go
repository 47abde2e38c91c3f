package nmf_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/modeltest"
	"github.com/blockstep/blockstep/internal/model/nmf"
	"github.com/blockstep/blockstep/internal/model/nmf/nmftest"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

const spectrumNoise = 0.01

// spectra mixes two peaks above a baseline, so its rank is 3.
func spectra(baseline float64) *blocks.Block {
	const rows, cols = 50, 30
	random, data := rand.New(rand.NewPCG(5, 6)), matrix(rows, cols)
	peak := func(j, centre int) float64 { return math.Exp(-float64((j-centre)*(j-centre)) / 9) }
	for range rows {
		first, second := random.Float64(), random.Float64()
		for j := range cols {
			value := baseline + first*peak(j, 8) + second*peak(j, 20)
			data.Values = append(data.Values, value+spectrumNoise*random.NormFloat64())
		}
	}
	return data
}

// measurements has four related columns, of which a row with holes may keep fewer than a fit has components.
func measurements() *blocks.Block {
	random, data := rand.New(rand.NewPCG(7, 8)), matrix(120, 4)
	for range data.Rows {
		size := random.Float64()
		for _, mean := range []float64{5 + 2*size, 4 - size, 2 + 5*size, 1 + 2*size} {
			data.Values = append(data.Values, mean+0.8*random.Float64())
		}
	}
	return data
}

func rmse(t *testing.T, f *fit.Fit, data *blocks.Block) float64 {
	w, h := nmftest.Factors(t, f)
	var misses model.Misses
	for at, value := range data.Values {
		misses.Add(nmftest.Entry(w, h, at/data.Cols, at%data.Cols), value)
	}
	return math.Sqrt(misses.MeanSquare())
}

func predicted(t *testing.T, f *fit.Fit, data *blocks.Block) *model.Prediction {
	prediction, err := nmf.Model().Predict(t.Context(), f, &table.Table{Data: data}, predictOptions)
	if err != nil {
		t.Fatal(err)
	}
	return prediction
}

func TestAFitGoesOnWhenItsLargestPartHasSettled(t *testing.T) {
	wide := spectra(0.1)
	for at := 0; at < len(wide.Values); at += wide.Cols {
		wide.Values[at] = 1e9 * float64(1+at%7)
	}
	for name, c := range map[string]struct {
		data *blocks.Block
		rank int32
	}{"baseline": {spectra(1e6), 3}, "large column": {wide, 4}, "large row": {wide.Transpose(), 4}} {
		for method, data := range map[string]*blocks.Block{"hals": nonzeros(c.data), "palm": c.data} {
			f := converged(t, job(data, &pb.Nmf{Rank: c.rank}, &pb.Options{Method: method, Tol: new(1e-4)}))
			if got := rmse(t, f, c.data); got > spectrumNoise {
				t.Errorf("%s, %s: the fit misses by %g, and the noise is %g", name, method, got, spectrumNoise)
			}
		}
	}
}

func TestExactDataConvergesBeforeItsErrorIsRounding(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	w, h := mapped(lowRank(t, 120, 6, 1, 0), func(float64) float64 { return random.Float64() }), matrix(6, 90)
	for range 6 * 90 {
		h.Values = append(h.Values, random.Float64())
	}
	data := matrix(120, 90)
	for at := range 120 * 90 {
		data.Values = append(data.Values, nmftest.Entry(w, h, at/90, at%90))
	}
	f := converged(t, job(data, &pb.Nmf{Rank: 6}, &pb.Options{Tol: new(1e-4)}))
	if got := f.Result.GetRelativeError(); got > 1e-4 || got < 1e-9 {
		t.Errorf("it ends at a relative error of %g", got)
	}
}

func TestCloseFitsKeepTheirBits(t *testing.T) {
	data := spectra(1e4)
	for _, j := range []modeltest.Job{
		job(nonzeros(data), &pb.Nmf{Rank: 3}, &pb.Options{Tol: new(1e-3)}),
		job(withHoles(data, 0.2), &pb.Nmf{Rank: 3, Missing: true}, &pb.Options{Tol: new(1e-3)}),
	} {
		nmftest.Verify(t, j.Data.Data, j.SameBits(t))
	}
}

func TestTheRankIsChosenAboveABaseline(t *testing.T) {
	for name, data := range map[string]*blocks.Block{"noisy": spectra(1e4), "exact": lowRank(t, 50, 30, 3, 0)} {
		f := job(data, &pb.Nmf{Ranks: []int32{1, 2, 3, 4, 5}}, &pb.Options{MaxIter: new(int32(150))}).Fit(t)
		if got := f.Result.GetParameters().GetNmf().GetRank(); got != 3 || len(f.Result.GetWarnings()) > 0 {
			t.Errorf("%s: rank %d is chosen, with the warnings %v", name, got, f.Result.GetWarnings())
		}
	}
}

func TestAFitOfNoiseWarns(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	noise := mapped(spectra(0), func(float64) float64 { return random.Float64() })
	for _, params := range []*pb.Nmf{{Rank: 4, Holdout: 0.2}, {Ranks: []int32{3, 5}}} {
		f := job(noise, params, &pb.Options{MaxIter: new(int32(30))}).Fit(t)
		modeltest.MustWarn(t, f.Result.GetWarnings(), "no better than the column means")
	}
}

func TestPoorFillsWarnWithoutAHoldout(t *testing.T) {
	random, options := rand.New(rand.NewPCG(1, 2)), &pb.Options{MaxIter: new(int32(50)), Tol: new(0.0)}
	noise := withHoles(mapped(measurements(), func(float64) float64 { return random.Float64() }), 0.2)
	for _, data := range []*blocks.Block{noise, observed(noise)} {
		f := job(data, &pb.Nmf{Rank: 3, Missing: true}, options).SameBits(t)
		modeltest.MustWarn(t, f.Result.GetWarnings(), "no better than the column means")
	}
	f := job(withHoles(spectra(1), 0.2), &pb.Nmf{Rank: 3, Missing: true}, options).Fit(t)
	if warnings := f.Result.GetWarnings(); len(warnings) > 0 {
		t.Errorf("a good fit warns: %v", warnings)
	}
}

func TestHolesAreFilledNearTheData(t *testing.T) {
	full := measurements()
	holed, limit := withHoles(full, 0.3), 2*slices.Max(full.Values)
	for rank := int32(2); rank <= 4; rank++ {
		for _, data := range []*blocks.Block{holed, observed(holed), full} {
			f := job(data, &pb.Nmf{Rank: rank, Missing: true}, &pb.Options{MaxIter: new(int32(200))}).Fit(t)
			nmftest.Verify(t, data, f)
			w, h := nmftest.Factors(t, f)
			for _, w := range []*blocks.Block{w, predicted(t, f, withHoles(full, 0.6)).Table.Data} {
				for at := range full.Values {
					if got := nmftest.Entry(w, h, at/full.Cols, at%full.Cols); got > limit {
						t.Fatalf("rank %d fills in %g", rank, got)
					}
				}
			}
		}
	}
}

func TestTheReportedErrorIsPredicts(t *testing.T) {
	for name, data := range map[string]*blocks.Block{
		"plain": lowRank(t, 50, 30, 6, 0.1), "baseline": spectra(1e6), "sparse": topics(t, 80, 200, 4, 0.1),
		"missing": withHoles(measurements(), 0.2),
	} {
		for _, options := range []*pb.Options{exactly("hals", 2), exactly("palm", 5), {Tol: new(1e-4)}} {
			f := job(data, &pb.Nmf{Rank: 3, Missing: name == "missing"}, options).Fit(t)
			got, want := f.Result.GetRelativeError(), predicted(t, f, data).Scores[0].Value
			// A converged fit keeps its W, which is only as good as the tolerance.
			if math.Abs(got/want-1) > 1e-8+10*options.GetTol() {
				t.Errorf("%s, %v: the fit reports %g, and predict %g", name, options, got, want)
			}
		}
	}
}
