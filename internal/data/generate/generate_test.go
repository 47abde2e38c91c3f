package generate

import (
	"math"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/fault"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func made(t *testing.T, spec *pb.Generator) *Problem {
	t.Helper()
	problem, err := Make(spec)
	if err != nil {
		t.Fatal(err)
	}
	return problem
}

// shrunk returns a spec of a kind with the given size, in the fields that it reads.
func shrunk(kind Kind, seed int64, rows, cols int32) *pb.Generator {
	return &pb.Generator{Kind: kind.Name, Seed: seed, Rows: min(rows, kind.Defaults.GetRows()),
		Cols: min(cols, kind.Defaults.GetCols())}
}

func mustBeWellFormed(t *testing.T, b *blocks.Block) {
	t.Helper()
	if b.Sparse() && (len(b.Starts) != b.Rows+1 || b.Starts[b.Rows] != len(b.Values)) ||
		!b.Sparse() && len(b.Values) != b.Rows*b.Cols {
		t.Fatalf("a %d x %d block has %d values and %d starts", b.Rows, b.Cols, len(b.Values), len(b.Starts))
	}
	for i := range b.Rows {
		indices, values := b.Row(i)
		for k, j := range indices {
			if j < 0 || int(j) >= b.Cols || k > 0 && j <= indices[k-1] {
				t.Fatalf("row %d has the indices %v", i, indices)
			}
		}
		if slices.ContainsFunc(values, func(value float64) bool { return math.IsInf(value, 0) || math.IsNaN(value) }) {
			t.Fatalf("row %d holds %v", i, values)
		}
	}
}

func TestEveryKindFollowsItsSeed(t *testing.T) {
	for _, kind := range Kinds() {
		t.Run(kind.Name, func(t *testing.T) {
			values := func(seed int64) []float64 {
				problem := made(t, shrunk(kind, seed, 90, 196))
				mustBeWellFormed(t, problem.Table.Data)
				for _, truth := range problem.Truth {
					mustBeWellFormed(t, truth.Table.Data)
				}
				if len(problem.Truth) == 0 && problem.Table.Targets == nil {
					t.Error("there is no ground truth")
				}
				return problem.Table.Data.Dense().Values
			}
			if first := values(1); !slices.Equal(first, values(1)) || slices.Equal(first, values(2)) {
				t.Error("the values must depend on the seed, and on nothing else")
			}
		})
	}
}

func TestEveryKindMakesOrRefusesATinyProblem(t *testing.T) {
	for _, kind := range Kinds() {
		for _, size := range [][2]int32{{1, 1}, {2, 1}, {1, 3}} {
			if problem, err := Make(shrunk(kind, 0, size[0], size[1])); err == nil {
				mustBeWellFormed(t, problem.Table.Data)
			} else if !fault.IsInput(err) {
				t.Errorf("%s at %v: %v", kind.Name, size, err)
			}
		}
	}
}

func TestBadSpecsAreRefused(t *testing.T) {
	for phrase, spec := range map[string]*pb.Generator{
		"low-rank":               {Kind: "lowrank"},
		"ignores --outlier-size": {Kind: "low-rank", OutlierSize: new(1.0)},
		"cannot be negative":     {Kind: "low-rank", Rank: -1},
		"fewer rows":             {Kind: "low-rank", Rows: math.MaxInt32, Cols: math.MaxInt32},
	} {
		if _, err := Make(spec); !fault.IsInput(err) || !strings.Contains(err.Error(), phrase) {
			t.Errorf("%v gives %v, want an input fault with %q", spec, err, phrase)
		}
	}
	if _, err := MakeWithin(&pb.Generator{Kind: "low-rank"}, 1000); !fault.IsInput(err) {
		t.Errorf("a server's limit gives %v", err)
	}
}

func TestLowRankIsItsFactorsPlusNoise(t *testing.T) {
	for _, noise := range []float64{0, 0.01} {
		problem := made(t, &pb.Generator{Kind: "low-rank", Rows: 60, Cols: 50, Rank: 20, Noise: &noise})
		dense := func(b *blocks.Block) *mat.Dense { return mat.NewDense(b.Rows, b.Cols, b.Values) }
		var residual mat.Dense
		residual.Mul(dense(problem.Truth[0].Table.Data), dense(problem.Truth[1].Table.Data))
		residual.Sub(&residual, dense(problem.Table.Data))
		if got := stat.StdDev(residual.RawMatrix().Data, nil); math.Abs(got-noise) > 0.1*noise+1e-14 ||
			slices.Min(problem.Table.Data.Values) < 0 {
			t.Errorf("the noise is %v, want %v and no negative entry", got, noise)
		}
	}
}

func TestTopicsShareWordsWithinALabel(t *testing.T) {
	const rows, cols, density = 80, 3000, 0.03
	problem := made(t, &pb.Generator{Kind: "topics", Rows: rows, Cols: cols, Rank: 4, Density: new(density)})
	if got := float64(len(problem.Table.Data.Values)) / rows / cols; math.Abs(got/density-1) > 0.25 {
		t.Errorf("the density is %v, want about %v", got, density)
	}
	counts, labels := mat.NewDense(rows, cols, problem.Table.Data.Dense().Values), problem.Truth[0].Table.Data.Values
	var overlap mat.Dense
	overlap.Mul(counts, counts.T())
	for i := range rows {
		row := overlap.RawRowView(i)
		row[i] = 0
		if nearest := slices.Index(row, slices.Max(row)); labels[nearest] != labels[i] {
			t.Errorf("document %d of topic %v is most like one of topic %v", i, labels[i], labels[nearest])
		}
	}
}
