package lasso

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func TestASumOfColumnsDependsOnNeitherThreadsNorIdleColumns(t *testing.T) {
	const rows, count = 1003, 3200
	random, level := rand.New(rand.NewPCG(1, 2)), kernel.Supported()
	cols, coef, want := make([]column, count), make([]float64, count), make([]float64, rows)
	var busy []column
	var busyCoef []float64
	for k := range cols {
		for i := range int32(rows) {
			if c := &cols[k]; random.IntN(count) < k {
				c.Indices, c.Values = append(c.Indices, i), append(c.Values, random.NormFloat64())
			}
		}
		if k%5 != 1 {
			coef[k] = random.NormFloat64()
			busy, busyCoef = append(busy, cols[k]), append(busyCoef, coef[k])
			cols[k].addTo(level, want, coef[k])
		}
	}
	add := func(threads int, cols []column, coef []float64) []float64 {
		c := combiner{env: &model.Env{Kernel: level, Group: collective.Alone(t.Context(), threads)}}
		defer c.env.Group.Close()
		sum := make([]float64, rows)
		c.add(sum, cols, coef)
		if c.parts[mostRuns-2] == nil {
			t.Fatal("the columns were not cut into the most runs")
		}
		return sum
	}
	first := add(1, busy, busyCoef)
	mustBeNear(t, "sum", first, want, 1e-12)
	for threads := 1; threads <= mostRuns+1; threads++ {
		if !slices.Equal(add(threads, cols, coef), first) {
			t.Errorf("idle columns on %d threads change the bits", threads)
		}
	}
}

// wordCounts returns counts of words whose frequencies follow Zipf's law, with a response of 0 or 1.
func wordCounts(rows, words int) *table.Table {
	random := rand.New(rand.NewPCG(3, 4))
	zipf, counts, y := rand.NewZipf(random, 1.1, 4, uint64(words-1)), make([]float64, rows*words), make([]float64, rows)
	for i := range rows {
		row := counts[i*words:][:words]
		for range 5 + int(20*random.ExpFloat64()) {
			row[zipf.Uint64()]++
		}
		if row[0]-row[1]+row[7]-row[9]+random.NormFloat64() > 0 {
			y[i] = 1
		}
	}
	data := withResponse(table.Dense(rows, words, counts), y...)
	data.Data = data.Data.Compress(func(value float64) bool { return value != 0 })
	return data
}

// A resumed scanner has screened nothing, so equal bits also show that screening drops no candidate.
func TestAPathOnTextIsCertifiedAndKeepsItsBits(t *testing.T) {
	data := wordCounts(600, 2500)
	path := func() *pb.Lasso { return &pb.Lasso{Cv: new(int32(0)), PathLength: 25, LambdaMinRatio: new(0.08)} }
	f := certified(t, data, lassoJob(data, path()).SameBits(t))
	if nonzeros := f.Result.GetLasso().GetFit().GetNonzeros(); nonzeros <= 2*smallGram {
		t.Errorf("%d coefficients still have a Gram matrix", nonzeros)
	}
	if r := glmJob(2, data, path()).SameBits(t).Result; !r.GetConverged() {
		t.Errorf("the logistic path stopped by %v", r.GetStopReason())
	}
}

func TestAWideMultinomialPathEndsNearEachOptimum(t *testing.T) {
	data := wordCounts(400, 600)
	for i := range data.Targets.Values {
		data.Targets.Values[i] += float64(i % 2)
	}
	objectives := func(pathTol *float64) (all []float64) {
		p := &pb.Lasso{Cv: new(int32(0)), PathLength: 10, LambdaMinRatio: new(0.1), PathTol: pathTol}
		for _, point := range glmJob(3, data, p).Fit(t).Result.GetLogistic().GetPath() {
			all = append(all, point.GetObjective())
		}
		return all
	}
	want := objectives(new(defaultGap))
	if len(want) != 10 {
		t.Fatalf("the path has %d penalties", len(want))
	}
	mustBeNear(t, "objectives", objectives(nil), want, defaultGap)
}

func TestInvertReadsTheLowerTriangle(t *testing.T) {
	a := kernel.Mat{Rows: 3, Cols: 3, Stride: 3, Data: []float64{2, 9, 9, -1, 2, 9, 0, -1, 2}}
	invert(kernel.Supported(), a)
	mustBeNear(t, "inverse", a.Data, []float64{0.75, 0.5, 0.25, 0.5, 1, 0.5, 0.25, 0.5, 0.75}, 1e-15)
}
