package symmetric

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/model/modeltest"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// curves returns noisy points in the plane, with their true labels. A curve is followed evenly from 0 to 1.
func curves(sizes []int, curve func(label, along float64) (x, y float64)) *table.Table {
	random := rand.New(rand.NewPCG(1, 2))
	var points, labels []float64
	for label, size := range sizes {
		for i := range size {
			x, y := curve(float64(label), float64(i)/float64(size))
			points = append(points, x+0.03*random.NormFloat64(), y+0.03*random.NormFloat64())
			labels = append(labels, float64(label))
		}
	}
	t := table.Dense(len(labels), 2, points)
	t.Targets = &blocks.Block{Rows: len(labels), Cols: 1, Values: labels}
	return t
}

func moon(label, along float64) (x, y float64) {
	sin, cos := math.Sincos(math.Pi * (along + label))
	return cos + label, sin + label/2
}

func ring(label, along float64) (x, y float64) {
	sin, cos := math.Sincos(2 * math.Pi * along)
	return (1 + label) * cos, (1 + label) * sin
}

// pairwise returns a function of the distances between the points, with the same labels.
func pairwise(points *table.Table, of func(distance float64) float64) *table.Table {
	n := points.Data.Rows
	t := table.Dense(n, n, make([]float64, n*n))
	for at := range t.Data.Values {
		_, a := points.Data.Row(at / n)
		_, b := points.Data.Row(at % n)
		t.Data.Values[at] = of(floats.Distance(a, b, 2))
	}
	t.Targets = points.Targets
	return t
}

func bell(distance float64) float64 { return math.Exp(-25 * distance * distance) }

func TestPiecesAreTheClusters(t *testing.T) {
	moons := curves([]int{100, 100}, moon)
	isolated := pairwise(moons, bell)
	for j := range isolated.Data.Cols {
		for i := range 3 {
			isolated.Data.Values[i*isolated.Data.Cols+j], isolated.Data.Values[j*isolated.Data.Cols+i] = 0, 0
		}
	}
	chain := func(label, along float64) (x, y float64) { return 10 * along, 2 * label }
	for name, c := range map[string]struct {
		data     *table.Table
		graph    pb.GraphKind
		clusters int32
		least    float64
	}{
		"moons":              {moons, gaussian, 2, 1},
		"unequal rings":      {curves([]int{40, 100, 220}, ring), gaussian, 3, 1},
		"chains":             {curves([]int{150, 80, 150}, chain), gaussian, 3, 1},
		"nearly in pieces":   {data: pairwise(curves([]int{50, 100}, ring), bell), clusters: 2, least: 1},
		"with isolated rows": {data: sparse(isolated), clusters: 2, least: 0.985},
	} {
		relu := reluJob(c.data, &pb.ReluSym{Rank: c.clusters, Graph: c.graph}, nil).Fit(t).Result
		symnmf := symnmfJob(c.data, &pb.Symnmf{Rank: c.clusters, Graph: c.graph}, nil).Fit(t).Result
		for _, found := range []*pb.Clustering{relu.GetReluSym().GetClustering(), symnmf.GetSymnmf().GetClustering()} {
			if found.GetAccuracy() < c.least || found.GetNormalizedCut() > 1e-3 {
				t.Errorf("%s: %v", name, found)
			}
		}
		if !symnmf.GetConverged() {
			t.Errorf("%s: symnmf ends by %v", name, symnmf.GetStopReason())
		}
	}
}

func TestNoPieceIsCutWhileThereAreMoreThanClusters(t *testing.T) {
	f := symnmfJob(curves([]int{40, 70, 120}, ring), &pb.Symnmf{Rank: 2, Graph: gaussian}, nil).Fit(t)
	modeltest.MustWarn(t, f.Result.GetWarnings(), "in 3 pieces")
	if found := f.Result.GetSymnmf().GetClustering(); found.GetNormalizedCut() != 0 {
		t.Error(found)
	}
}

func TestSameBitsInPiecesAndCloseToAnExactFit(t *testing.T) {
	rings := curves([]int{30, 50}, ring)
	symnmfJob(pairwise(rings, bell), &pb.Symnmf{Rank: 3}, limit("", 8)).SameBits(t)
	floats.AddConst(1e6, rings.Data.Values)
	reluJob(sparse(rings), &pb.ReluSym{Rank: 3, Graph: gaussian}, limit("", 8)).SameBits(t)
	twoBlocks := pairwise(curves([]int{20, 30}, func(label, _ float64) (x, y float64) { return 10 * label, 0 }),
		func(distance float64) float64 { return max(0, math.Round(1-distance/10)) })
	exact := symnmfJob(sparse(twoBlocks), &pb.Symnmf{Rank: 2}, &pb.Options{Tol: new(1e-9)}).SameBits(t)
	if !exact.Result.GetConverged() || exact.Result.GetRelativeError() > 1e-8 {
		t.Errorf("%v at an error of %g", exact.Result.GetStopReason(), exact.Result.GetRelativeError())
	}
}

func TestDistancesGetAWarning(t *testing.T) {
	points := blobs(45)
	offDiagonal := func(of func(float64) float64) *table.Table {
		return pairwise(points, func(distance float64) float64 { return min(1, 1e300*distance) * of(distance) })
	}
	for name, c := range map[string]struct {
		m    *table.Table
		warn bool
	}{
		"distances":         {offDiagonal(math.Abs), true},
		"squared distances": {sparse(offDiagonal(func(d float64) float64 { return 1e-9 * d * d })), true},
		"similarities":      {offDiagonal(func(d float64) float64 { return 1 / (1 + d) }), false},
		"nearly all alike":  {offDiagonal(func(d float64) float64 { return math.Exp(-d / 1e4) }), false},
	} {
		for _, job := range []modeltest.Job{
			reluJob(c.m, &pb.ReluSym{Rank: 3}, limit("", 2)), symnmfJob(c.m, &pb.Symnmf{Rank: 3}, limit("", 2)),
		} {
			if f := job.Fit(t); modeltest.Warned(f, "looks like distances") != c.warn {
				t.Errorf("%s: the warnings are %q", name, f.Result.GetWarnings())
			}
		}
	}
}

func TestAColumnThatSwampsTheDistancesIsNamed(t *testing.T) {
	for _, c := range []struct {
		unit, origin float64
		warn         bool
	}{{1, 0, false}, {1, 1e12, false}, {1e3, 0, true}, {1e3, 1e12, true}} {
		data := blobs(45)
		for at := 4; at < len(data.Data.Values); at += data.Data.Cols {
			data.Data.Values[at] = c.unit*data.Data.Values[at] + c.origin
		}
		f := symnmfJob(data, &pb.Symnmf{Rank: 3, Graph: gaussian}, limit("", 2)).Fit(t)
		if modeltest.Warned(f, "standard deviation: column 5") != c.warn {
			t.Errorf("%+v: the warnings are %q", c, f.Result.GetWarnings())
		}
	}
}
