package generate

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/table"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func init() {
	register(Kind{
		Name:     "low-rank",
		Summary:  "a dense product of nonnegative factors, for nmf",
		Defaults: &pb.Generator{Rows: 500, Cols: 300, Rank: 10, Noise: new(0.0)},
		build:    lowRank,
	})
	register(Kind{
		Name:     "topics",
		Summary:  "sparse word counts of documents that each have a topic, the size of TDT2, for nmf",
		Defaults: &pb.Generator{Rows: 9394, Cols: 36771, Rank: 30, Density: new(0.0035)},
		build:    topics,
	})
}

func lowRank(spec *pb.Generator, random *rand.Rand) (*Problem, error) {
	// Zeros in the factors make them recoverable, and not only their product.
	entry := func() float64 { return max(0, random.NormFloat64()) }
	w := draw(int(spec.GetRows()), int(spec.GetRank()), entry)
	ht := draw(int(spec.GetCols()), int(spec.GetRank()), entry)
	a := outer(w, ht)
	for i, value := range a.Data.Values {
		a.Data.Values[i] = max(0, value+spec.GetNoise()*random.NormFloat64())
	}
	return &Problem{Table: a, Truth: []Truth{{"W", w}, {"H", &table.Table{Data: ht.Data.Transpose()}}}}, nil
}

func topics(spec *pb.Generator, random *rand.Rand) (*Problem, error) {
	const (
		sideShare   = 0.15 // of a document's words come from a second topic,
		commonShare = 0.25 // and these from no topic
		repeats     = 1.3  // words drawn for each distinct one, roughly
	)
	rows, cols, rank := int(spec.GetRows()), int(spec.GetCols()), int(spec.GetRank())
	// Each topic, and the common words last, ranks the vocabulary in its own order.
	vocabularies := make([][]int, rank+1)
	for k := range vocabularies {
		vocabularies[k] = random.Perm(cols)
	}
	zipf := func() int { return min(cols-1, int(math.Pow(float64(cols+1), random.Float64()))-1) }

	counts := &blocks.Block{Rows: rows, Cols: cols, Starts: []int{0}}
	labels := table.Dense(rows, 1, make([]float64, rows))
	var words []int
	for i := range rows {
		topic, side := random.IntN(rank), random.IntN(rank)
		labels.Data.Values[i] = float64(topic)
		words = words[:0]
		for range 1 + int(repeats*spec.GetDensity()*float64(cols)*(0.5+random.Float64())) {
			source := topic
			if u := random.Float64(); u < sideShare {
				source = side
			} else if u < sideShare+commonShare {
				source = rank
			}
			words = append(words, vocabularies[source][zipf()])
		}
		slices.Sort(words)
		for k, word := range words {
			if k == 0 || word != words[k-1] {
				counts.Indices, counts.Values = append(counts.Indices, int32(word)), append(counts.Values, 0)
			}
			counts.Values[len(counts.Values)-1]++
		}
		counts.Starts = append(counts.Starts, len(counts.Values))
	}
	documents := &table.Table{Data: counts, ColNames: numbered("word", cols)}
	return &Problem{Table: documents, Truth: []Truth{{"labels", labels}}}, nil
}
