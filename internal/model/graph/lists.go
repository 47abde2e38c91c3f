// Package graph supplies the matrix that the symmetric models factor: a
// nearest-neighbour similarity graph of feature rows, or the input itself once
// it has proved symmetric. It also finds that matrix's pieces and leading eigenvectors.
package graph

import (
	"cmp"
	"math"
	"math/bits"
	"slices"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/model"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

const (
	// scaleNeighbor is the neighbour whose distance is a row's length scale in a Gaussian graph.
	scaleNeighbor = 7
	// none fills the list of a row that has too few neighbours.
	none = -1
)

// DefaultNeighbors returns floor(log2 rows) + 1, or as many as there are.
func DefaultNeighbors(rows int) int { return min(bits.Len(uint(rows)), rows-1) }

// Lists holds every row's nearest other rows, nearest first, on every worker.
type Lists struct {
	axis      *collective.Axis
	cosine    bool
	neighbors int // that a row is joined to
	width     int // of a list, which also reaches the row's scale neighbour
	index     []int32
	distance  []float64 // squared
}

// NewLists returns room for a graph on an axis of at least two rows. Search fills
// it, or State and Resume do.
func NewLists(axis *collective.Axis, kind pb.GraphKind, neighbors int) *Lists {
	l := &Lists{axis: axis, cosine: kind == pb.GraphKind_GRAPH_KIND_COSINE, neighbors: neighbors, width: neighbors}
	if !l.cosine {
		l.width = min(max(neighbors, scaleNeighbor), axis.Len()-1)
	}
	l.index, l.distance = make([]int32, axis.Len()*l.width), make([]float64, axis.Len()*l.width)
	return l
}

func (l *Lists) of(i int) (index []int32, distance []float64) {
	return l.index[i*l.width : (i+1)*l.width], l.distance[i*l.width : (i+1)*l.width]
}

// State saves or loads the lists, which spares a resumed job the search.
func (l *Lists) State(s *model.State) {
	lo, hi := l.axis.Own()
	model.Owned(s, "graph.index", l.axis, l.index[lo*l.width:hi*l.width], l.width)
	model.Owned(s, "graph.distance", l.axis, l.distance[lo*l.width:hi*l.width], l.width)
}

// Resume completes the loaded lists. It is collective.
func (l *Lists) Resume() { l.share(l.axis) }

func (l *Lists) share(owners *collective.Axis) {
	collective.Share(owners, l.index, l.width)
	collective.Share(owners, l.distance, l.width)
}

// Graph returns this worker's rows of A_ij / sqrt(d_i d_j), where A joins two
// rows if either lists the other and d holds A's row sums. It is exactly symmetric.
func (l *Lists) Graph() *dist.Shard {
	directed := l.weights().Transpose() // which puts each row in order of index
	a := combine(directed, directed.Transpose(), func(_ int, _ int32, x, y float64) float64 { return max(x, y) })
	roots := make([]float64, a.Rows)
	for i := range roots {
		for _, weight := range dist.Nonzeros(a, i) {
			roots[i] += weight
		}
		roots[i] = math.Sqrt(roots[i])
	}
	own := a.Slice(l.axis.Own())
	for i := range own.Rows {
		others, weights := own.Row(i)
		for k, j := range others {
			weights[k] /= roots[own.First+i] * roots[j]
		}
	}
	return &dist.Shard{Axis: l.axis, Block: own}
}

// weights returns the edges from each row to its neighbours, nearest first.
func (l *Lists) weights() *blocks.Block {
	weigh := func(_, _ int, distance float64) float64 { return 1 - distance/2 }
	if !l.cosine {
		scales := l.scales()
		weigh = func(i, j int, distance float64) float64 { return math.Exp(-distance / (scales[i] * scales[j])) }
	}
	a := &blocks.Block{Rows: l.axis.Len(), Cols: l.axis.Len(), Starts: []int{0}}
	for i := range a.Rows {
		index, distance := l.of(i)
		for k, j := range index[:l.neighbors] {
			if j != none {
				a.Indices, a.Values = append(a.Indices, j), append(a.Values, weigh(i, int(j), distance[k]))
			}
		}
		a.Starts = append(a.Starts, len(a.Values))
	}
	return a
}

// scales returns each row's distance to its scale neighbour. A row with so many
// duplicates that this is zero takes the median of the others', or else the longest distance listed.
func (l *Lists) scales() []float64 {
	scales := make([]float64, l.axis.Len())
	for i := range scales {
		_, distance := l.of(i)
		scales[i] = math.Sqrt(distance[min(scaleNeighbor, l.width)-1])
	}
	positive := slices.DeleteFunc(slices.Clone(scales), func(scale float64) bool { return scale == 0 })
	slices.Sort(positive)
	typical := cmp.Or(math.Sqrt(slices.Max(l.distance)), 1)
	if len(positive) > 0 {
		typical = positive[len(positive)/2]
	}
	for i := range scales {
		scales[i] = cmp.Or(scales[i], typical)
	}
	return scales
}
