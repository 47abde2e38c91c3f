package generate

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/table"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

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

func withOutliers(spec *pb.Generator, random *rand.Rand) (*Problem, error) {
	rows, cols := int(spec.GetRows()), int(spec.GetCols())
	w, ht := draw(rows, int(spec.GetRank()), random.Float64), draw(cols, int(spec.GetRank()), random.Float64)
	shifts := draw(rows, cols, func() float64 {
		if random.Float64() < spec.GetOutliers() {
			return spec.GetOutlierSize()
		}
		return 0
	})
	a := outer(w, ht)
	for i, shift := range shifts.Data.Values {
		a.Data.Values[i] += shift + spec.GetNoise()*random.NormFloat64()
	}
	shifts.Data = shifts.Data.Compress(func(shift float64) bool { return shift != 0 })
	h := &table.Table{Data: ht.Data.Transpose()}
	return &Problem{Table: a, Truth: []Truth{{"W", w}, {"H", h}, {"outliers", shifts}}}, nil
}

func rectified(spec *pb.Generator, random *rand.Rand) (*Problem, error) {
	u := draw(int(spec.GetRows()), int(spec.GetRank()), random.NormFloat64)
	m := outer(u, u)
	cut := spec.GetThreshold() * slices.Max(m.Data.Values)
	for i, value := range m.Data.Values {
		m.Data.Values[i] = max(0, value-cut)
	}
	return &Problem{Table: m, Truth: []Truth{{"U", u}}}, nil
}
