package labeling

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/stat/combin"

	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

func TestAccuracyIsTheBestMatching(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		c := zeros(1+random.IntN(5), 1+random.IntN(5))
		total, best := 0.0, 0.0
		for _, row := range c {
			for j := range row {
				row[j] = float64(1 + random.IntN(9))
				total += row[j]
			}
		}
		for _, order := range combin.Permutations(5, 5) {
			agreed := 0.0
			for i, row := range c {
				if order[i] < len(row) {
					agreed += row[order[i]]
				}
			}
			best = max(best, agreed)
		}
		if got := c.Accuracy(); got != best/total {
			t.Fatalf("%v: accuracy %v, want %v", c, got, best/total)
		}
	}
}

func TestNMI(t *testing.T) {
	for _, c := range []struct {
		labels []int32
		truth  []float64
		want   float64
	}{
		{[]int32{0, 0, 1, 1, 2}, []float64{7, 7, -1, -1, math.NaN()}, 1},
		{[]int32{0, 1, 0, 1}, []float64{1, 1, 2, 2}, 0},
		{[]int32{0, 0}, []float64{1, 1}, 1},
		{[]int32{0, 0, 1, 1, 2, 2}, []float64{0, 0, 0, 1, 1, 1}, 0.5158037429793889}, // scikit-learn's figure
	} {
		if got := Compare(c.labels, 3, c.truth).NMI(); math.Abs(got-c.want) > 1e-12 {
			t.Errorf("NMI of %v and %v = %v, want %v", c.labels, c.truth, got, c.want)
		}
	}
}

func TestKMeansFindsBlobs(t *testing.T) {
	const n, blobs = 300, 12
	random := rand.New(rand.NewPCG(1, 2))
	points, truth := kernel.NewMat(n, 2), make([]float64, n)
	for i := range n {
		blob := i % blobs
		truth[i] = float64(blob)
		points.Row(i)[0] = float64(blob/4) + 0.05*random.NormFloat64()
		points.Row(i)[1] = float64(blob%4) + 0.05*random.NormFloat64()
	}
	g := collective.Alone(t.Context(), 2)
	defer g.Close()
	seeded := func(run int) *rand.Rand { return rand.New(rand.NewPCG(5, uint64(run))) }
	if got := Compare(KMeans(g, kernel.Supported(), points, blobs, seeded), blobs, truth).Accuracy(); got != 1 {
		t.Errorf("accuracy %v on separate blobs", got)
	}
	if sizes := Sizes(KMeans(g, kernel.Supported(), kernel.NewMat(5, 2), 3, seeded), 3); sizes[0] != 5 {
		t.Errorf("equal points fall into clusters of %v", sizes)
	}
}
