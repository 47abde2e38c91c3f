package generate

import (
	"math"
	"slices"
	"testing"

	"github.com/blockstep/blockstep/internal/fault"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func TestHolesSampleTheTruth(t *testing.T) {
	for _, density := range []float64{0.1, 1} {
		p, err := Make(&pb.Generator{Kind: "holes", Rows: 200, Cols: 100, Rank: 3, Density: &density})
		if err != nil {
			t.Fatal(err)
		}
		data, truth := p.Table.Data, outer(p.Truth[0].Table, p.Truth[1].Table).Data
		if share := float64(len(data.Values)) / 20000; math.Abs(share-density) > 0.01 {
			t.Errorf("a share of %g is observed, want %g", share, density)
		}
		for at, value := range data.Dense().Values {
			if value != 0 && value != truth.Values[at] {
				t.Fatalf("entry %d is %g, want %g", at, value, truth.Values[at])
			}
		}
	}
}

func TestRatingsAreUneven(t *testing.T) {
	p, err := Make(&pb.Generator{Kind: "ratings", Rows: 500, Cols: 400})
	if err != nil {
		t.Fatal(err)
	}
	data := p.Table.Data
	if n := len(data.Values); n < 9900 || n > 10000 || slices.Min(data.Values) != 1 || slices.Max(data.Values) != 5 {
		t.Errorf("there are %d ratings from %g to %g", n, slices.Min(data.Values), slices.Max(data.Values))
	}
	for _, starts := range [][]int{data.Starts, data.Transpose().Starts} {
		longest := 0
		for i := range len(starts) - 1 {
			longest = max(longest, starts[i+1]-starts[i])
		}
		if mean := len(data.Values) / (len(starts) - 1); longest < 5*mean {
			t.Errorf("the longest line has %d ratings, and the mean is %d", longest, mean)
		}
	}
}

func TestMeasurementsNeedASquare(t *testing.T) {
	if _, err := Make(&pb.Generator{Kind: "measurements", Cols: 10}); !fault.IsInput(err) {
		t.Errorf("10 cells give %v", err)
	}
}
