package nmf

import (
	"math"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// A difference of Gram matrices whose diagonal keeps less than this share has lost too many digits.
const leastRemainder = 1e-4

// A mask knows which entries of each row are observed, and so each row's own quadratic.
type mask struct {
	data *dist.Shard
	// holes lists what a dense shard does not observe. A sparse one observes what it stores.
	holes   *blocks.Block
	scratch []maskScratch // by thread
}

type maskScratch struct {
	*quadratic
	observed []int32
}

// newMask takes the NaNs out of data.
func (p *problem) newMask(data *dist.Shard) *mask {
	m := &mask{data: data}
	if data.Sparse() {
		dropNaNs(data.Block)
	} else {
		m.holes = zeroNaNs(data.Block)
	}
	for range p.group.Threads() {
		m.scratch = append(m.scratch, maskScratch{quadratic: p.newQuadratic()})
	}
	return m
}

// dropNaNs removes them from a sparse block, in place.
func dropNaNs(b *blocks.Block) {
	at, kept := 0, 0
	for i := range b.Rows {
		for ; at < b.Starts[i+1]; at++ {
			if !math.IsNaN(b.Values[at]) {
				b.Indices[kept], b.Values[kept] = b.Indices[at], b.Values[at]
				kept++
			}
		}
		b.Starts[i+1] = kept
	}
	b.Indices, b.Values = b.Indices[:kept], b.Values[:kept]
}

// zeroNaNs replaces them in a dense block, and returns their places as a sparse block without values.
func zeroNaNs(b *blocks.Block) *blocks.Block {
	places := &blocks.Block{First: b.First, Rows: b.Rows, Cols: b.Cols, Starts: make([]int, 1, b.Rows+1)}
	for i := range b.Rows {
		_, values := b.Row(i)
		for j, value := range values {
			if math.IsNaN(value) {
				places.Indices, values[j] = append(places.Indices, int32(j)), 0
			}
		}
		places.Starts = append(places.Starts, len(places.Indices))
	}
	return places
}

func (m *mask) holesOf(i int) []int32 {
	i -= m.holes.First
	return m.holes.Indices[m.holes.Starts[i]:m.holes.Starts[i+1]]
}

// count returns how many entries row i observes.
func (m *mask) count(i int) int {
	_, values := m.data.Row(i)
	if m.holes == nil {
		return len(values)
	}
	return len(values) - len(m.holesOf(i))
}

// census counts the observed entries, and the rows that have none. It is collective.
func (m *mask) census() (entries float64, empty int) {
	var total [2]float64
	m.data.Axis.Sum(total[:], func(_ int, block collective.Span, part []float64) {
		for i := block.Lo; i < block.Hi; i++ {
			if part[0] += float64(m.count(i)); m.count(i) == 0 {
				part[1]++
			}
		}
	})
	return total[0], int(total[1])
}

// quadratic returns row i's, which lasts until the thread's next call. whole is the Gram matrix of all of other.
func (m *mask) quadratic(thread, i int, other, whole kernel.Mat) *quadratic {
	s := &m.scratch[thread]
	if m.holes == nil {
		observed, _ := m.data.Row(i)
		s.level.GatherGram(s.gram, other, observed)
	} else if holes := m.holesOf(i); 2*len(holes) > other.Rows || !s.gramWithout(other, whole, holes) {
		s.level.GatherGram(s.gram, other, s.complement(holes, other.Rows))
	}
	s.blind = m.count(i) == 0
	s.complete()
	return s.quadratic
}

// gramWithout sets gram to that of all but a few rows, by subtraction, and reports whether that was accurate.
func (s *maskScratch) gramWithout(other, whole kernel.Mat, rows []int32) bool {
	s.level.GatherGram(s.gram, other, rows)
	for at, value := range whole.Data {
		s.gram.Data[at] = value - s.gram.Data[at]
	}
	for k := range s.rank {
		if s.gram.Row(k)[k] < leastRemainder*whole.Row(k)[k] {
			return false
		}
	}
	return true
}

func (s *maskScratch) complement(holes []int32, n int) []int32 {
	s.observed = s.observed[:0]
	for j := range int32(n) {
		if len(holes) > 0 && holes[0] == j {
			holes = holes[1:]
		} else {
			s.observed = append(s.observed, j)
		}
	}
	return s.observed
}
