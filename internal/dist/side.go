package dist

import (
	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// A Side is one worker's entries of a matrix arranged by row, or by column as rows of the transpose.
// Those are its lines. It is one of three kinds, which differ in how a sum over a line keeps its bits:
//
//   - whole lines, from InLines: one worker holds all of a line, and adds its terms in order;
//   - lines cut by block, from CutShort: a line has a part in each block of the other axis, and those
//     are added along the fixed tree;
//   - a tile, from OnGrid: lines are cut anywhere, and every term is rounded to one quantum.
type Side struct {
	Axis  *collective.Axis
	Other *Side
	// Lines numbers the lines, and Reads the indices across them.
	Lines, Reads *collective.Halo
	Slabs        []Slab
	// Whole has the entries of whole lines by their global index, and is nil for the other kinds.
	Whole *Shard

	dense, tile bool
	runs        []int // of local lines, for the threads
	quantized
}

// A Slab is the entries of a side that lie in one range of the indices across it. Top
// is the local index of its first line, and Left is that of its column 0.
type Slab struct {
	*blocks.Block
	Top, Left int
}

// NewPanel returns zeros for this side's factor, with room for the rows that the other side reads.
func (s *Side) NewPanel(cols int) *collective.Panel { return s.Other.Reads.NewPanel(cols) }

// Sparse reports how the entries are stored.
func (s *Side) Sparse() bool { return !s.dense }

// Entries returns how many this worker stores.
func (s *Side) Entries() (n int) {
	for _, slab := range s.Slabs {
		n += len(slab.Values)
	}
	return n
}

// With returns a side of the same layout that has other entries, sparse ones, made from each slab's.
func (s *Side) With(entries func(Slab) *blocks.Block) *Side {
	other := &Side{Axis: s.Axis, Other: s.Other, Lines: s.Lines, Reads: s.Reads, tile: s.tile, runs: s.runs}
	other.Slabs = append(other.Slabs, s.Slabs...)
	s.Axis.Group().Parallel(len(s.Slabs), func(_, k int) { other.Slabs[k].Block = entries(s.Slabs[k]) })
	if s.Whole != nil {
		other.Whole = &Shard{Axis: s.Axis, Block: other.Slabs[0].Block}
	}
	return other
}

func pair(a, b *Side) (first, second *Side) {
	a.Other, b.Other = b, a
	a.cutRuns()
	b.cutRuns()
	return a, b
}

// runEntries take a thread a few milliseconds, after which it sends what it has and looks for a cancellation.
const runEntries = 1 << 20

// cutRuns gives the runs equal work. They are as few as the threads allow where
// each must read all that lies across, and else many, to keep the threads level.
func (s *Side) cutRuns() {
	threads, lines := s.Axis.Group().Threads(), s.Lines.Len()
	count := max(8*threads, s.Entries()/runEntries)
	if len(s.Slabs) > 1 {
		count = threads
	}
	work := func(i int) (n int) { // of the lines before i
		for _, slab := range s.Slabs {
			if slab.Sparse() {
				n += slab.Starts[min(max(i-slab.Top, 0), slab.Rows)]
			}
		}
		return n + i*len(s.Slabs)
	}
	s.runs = []int{0}
	for i, total := kernel.Lanes, work(lines); i < lines; i += kernel.Lanes {
		if work(i)*count >= total*len(s.runs) {
			s.runs = append(s.runs, i)
		}
	}
	s.runs = append(s.runs, lines)
}

// A Piece is some lines of a slab.
type Piece struct {
	// CSR counts its columns from the first of Across. It has only its shape if the slab is dense.
	kernel.CSR
	// Lines and Across are in local indices.
	Lines, Across collective.Span
	// At is where the slab begins in a list that has a number for each of the side's entries.
	At int
	// Block tells the pieces of a side apart, if that is not a tile.
	Block int

	slab *blocks.Block
	top  int // the piece's first row in it
}

// With returns the piece's pattern with the values from such a list.
func (p Piece) With(list []float64) kernel.CSR {
	p.Values = list[p.At:]
	return p.CSR
}

// Stored returns the values of a sparse piece.
func (p Piece) Stored() []float64 { return p.Values[p.Starts[0]:p.Starts[p.Rows]] }

// Row returns the stored entries of the piece's line i, counted from its first. A dense one has no indices.
func (p Piece) Row(i int) (indices []int32, values []float64) { return p.slab.Row(p.top + i) }

// Rows returns those of a panel that belong to a span of local indices.
func Rows(p *collective.Panel, local collective.Span) kernel.Mat {
	return p.Mat.Slice(local.Lo, local.Hi)
}

// piece returns those of the local lines lo to hi-1 that slab k has.
func (s *Side) piece(k, lo, hi int) Piece {
	slab := s.Slabs[k]
	lo, hi = min(max(lo-slab.Top, 0), slab.Rows), min(max(hi-slab.Top, 0), slab.Rows)
	p := Piece{
		CSR:    kernel.CSR{Rows: hi - lo, Cols: slab.Cols},
		Lines:  collective.Span{Lo: slab.Top + lo, Hi: slab.Top + hi},
		Across: collective.Span{Lo: slab.Left, Hi: slab.Left + slab.Cols},
		slab:   slab.Block, top: lo,
	}
	if slab.Sparse() {
		p.CSR = asCSR(slab.Block).Slice(lo, hi)
	}
	return p
}

func (p Piece) dense() kernel.Mat { return asDense(p.slab).Slice(p.top, p.top+p.Rows) }
