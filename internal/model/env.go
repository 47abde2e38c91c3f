package model

import (
	"math"
	"math/rand/v2"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/collective"
	"github.com/blockstep/blockstep/internal/kernel"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// Env is what a solver is given on one worker.
type Env struct {
	// Request has every default filled in.
	Request *pb.SubmitJobRequest
	Dataset *pb.Dataset
	Group   *collective.Group
	Kernel  kernel.Level
	// Rows holds this worker's rows, and Cols its columns as rows of the
	// transpose. Cols is nil unless the plan asked for it. Targets follows the
	// axis of Rows, and is nil if the data set has none.
	Rows, Cols, Targets *Shard
	// Extras holds the plan's further data sets, whole and in its order.
	Extras []*blocks.Block
	// ExtraRowNames holds the names of each one's rows, or nil.
	ExtraRowNames [][]string
	// Names fetches the data set's names; either list may be nil.
	Names func() (rows, cols []string, err error)
}

// Method returns the method to run.
func (e *Env) Method() string { return e.Request.GetOptions().GetMethod() }

// Tol returns the tolerance.
func (e *Env) Tol() float64 { return e.Request.GetOptions().GetTol() }

// Met reports whether a certificate's value meets the tolerance. One of 0 is never met.
func (e *Env) Met(value float64) bool { return e.Tol() > 0 && value <= e.Tol() }

// Rand returns the random numbers of one global index. A solver gives each use
// its own stream number; one that recurs mixes in its iteration.
func (e *Env) Rand(stream uint64, index int) *rand.Rand {
	key := mix(mix(uint64(e.Request.GetOptions().GetSeed())) ^ stream)
	return rand.New(rand.NewPCG(mix(key^uint64(index)), mix(key+uint64(index))))
}

// Uniform returns a number in [0, 1) that depends on the seed, the stream and
// one entry's place alone. Row and column blocks can so agree on a hold-out.
func (e *Env) Uniform(stream uint64, row, col int) float64 {
	key := mix(mix(uint64(e.Request.GetOptions().GetSeed())) ^ stream)
	return math.Ldexp(float64(mix(key^(uint64(row)<<32|uint64(col)))>>11), -53)
}

// mix is SplitMix64's output function: neighbouring inputs give unrelated outputs.
func mix(x uint64) uint64 {
	x += 0x9e3779b97f4a7c15
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// A Shard is one worker's blocks, joined. It is loaded anew in each epoch and
// belongs to the solver, which may change or replace Block.
type Shard struct {
	Axis *collective.Axis
	// Block.First is the global index of the first owned row.
	Block *blocks.Block
}

// Sparse reports whether to use CSR or Dense.
func (s *Shard) Sparse() bool { return s.Block.Sparse() }

// Row returns the row with global index i; a dense row's indices are nil.
func (s *Shard) Row(i int) (indices []int32, values []float64) { return s.Block.Row(i - s.Block.First) }

// Dense returns one block of a dense shard. It is not padded.
func (s *Shard) Dense(span collective.Span) kernel.Mat {
	b := s.Block
	whole := kernel.Mat{Rows: b.Rows, Cols: b.Cols, Stride: b.Cols, Data: b.Values}
	return whole.Slice(span.Lo-b.First, span.Hi-b.First)
}

// CSR returns one block of a sparse shard.
func (s *Shard) CSR(span collective.Span) kernel.CSR {
	b := s.Block
	whole := kernel.CSR{Rows: b.Rows, Cols: b.Cols, Starts: b.Starts, Indices: b.Indices, Values: b.Values}
	return whole.Slice(span.Lo-b.First, span.Hi-b.First)
}

// Halo returns the rows of a whole panel on the other axis that products with
// this shard read. It is collective.
func (s *Shard) Halo(other *collective.Axis) *collective.Halo {
	if s.Sparse() {
		return other.NewHalo(s.Block.Indices)
	}
	return other.FullHalo()
}

// Cut spreads a matrix that every worker holds whole, and returns this worker's shard.
// It shares the matrix's values.
func Cut(g *collective.Group, whole *blocks.Block) *Shard {
	axis := g.NewAxis(blocks.NewPartition(whole.Rows, func(i int) int {
		_, values := whole.Row(i)
		return len(values)
	}))
	return &Shard{Axis: axis, Block: whole.Slice(axis.Own())}
}
