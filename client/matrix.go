package client

import (
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/mat"

	"github.com/blockstep/blockstep/blocks"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

const (
	denseChunk  = chunkBytes / 8
	sparseChunk = chunkBytes / (8 + 2*5) // an index takes at most five bytes
)

// A Matrix is a gonum matrix whose rows are samples. NaN marks a missing entry.
// It is uploaded as dense; a Block can be sparse.
type Matrix struct {
	// Name labels the data set in lists.
	Name string
	X    mat.Matrix
	// Y holds responses or labels, a row for each of X's; it may be nil.
	Y mat.Matrix
	// RowNames and ColNames are nil, or name every row or column.
	RowNames, ColNames []string
	// Na says what becomes of rows with missing entries. Zero keeps them, which a model with a target refuses.
	Na pb.MissingRule
}

func (Matrix) repeatable() bool          { return true }
func (m Matrix) parts(send sender) error { return m.Block().parts(send) }

// Block returns the same data as a Block, which may share its memory.
func (m Matrix) Block() Block {
	return Block{Name: m.Name, X: blockOf(m.X), Y: blockOf(m.Y), RowNames: m.RowNames, ColNames: m.ColNames, Na: m.Na}
}

// blockOf shares a matrix's memory where it is already laid out row by row.
func blockOf(m mat.Matrix) *blocks.Block {
	if m == nil {
		return nil
	}
	rows, cols := m.Dims()
	if rows == 0 || cols == 0 {
		return &blocks.Block{Rows: rows, Cols: cols}
	}
	dense, ok := m.(*mat.Dense)
	if !ok || dense.RawMatrix().Stride != cols {
		dense = mat.DenseCopyOf(m)
	}
	return &blocks.Block{Rows: rows, Cols: cols, Values: dense.RawMatrix().Data[:rows*cols]}
}

// A Block is a whole matrix, dense or sparse, whose rows are samples.
type Block struct {
	// Name labels the data set in lists.
	Name string
	X    *blocks.Block
	// Y holds responses or labels, a row for each of X's; it may be nil.
	Y *blocks.Block
	// Targets is nil, or has the name and any classes of each column of Y.
	Targets []*pb.Target
	// RowNames and ColNames are nil, or name every row or column.
	RowNames, ColNames []string
	// Na says what becomes of rows with missing entries. Zero keeps them, which a model with a target refuses.
	Na pb.MissingRule
}

func (Block) repeatable() bool { return true }

// Check returns an ErrInvalid if the parts do not agree in shape. Upload calls it.
func (b Block) Check() error {
	switch {
	case b.X == nil:
		return invalid("the matrix X is nil")
	case !wellFormed(b.X) || b.Y != nil && !wellFormed(b.Y):
		return invalid("a block's values, starts and indices do not match its shape")
	case b.Y != nil && b.Y.Rows != b.X.Rows:
		return invalid("X has %d rows and Y has %d", b.X.Rows, b.Y.Rows)
	case b.RowNames != nil && len(b.RowNames) != b.X.Rows:
		return invalid("X has %d rows and %d row names", b.X.Rows, len(b.RowNames))
	case b.ColNames != nil && len(b.ColNames) != b.X.Cols:
		return invalid("X has %d columns and %d column names", b.X.Cols, len(b.ColNames))
	}
	return nil
}

func wellFormed(b *blocks.Block) bool {
	if min(b.Rows, b.Cols) < 0 || max(b.Rows, b.Cols) > math.MaxInt32 {
		return false
	}
	if !b.Sparse() {
		return len(b.Values) == b.Rows*b.Cols
	}
	return len(b.Starts) == b.Rows+1 && b.Starts[0] == 0 && slices.IsSorted(b.Starts) &&
		b.Starts[b.Rows] == len(b.Values) && len(b.Indices) == len(b.Values) &&
		!slices.ContainsFunc(b.Indices, func(j int32) bool { return j < 0 || int(j) >= b.Cols })
}

func (b Block) parts(send sender) error {
	if err := b.Check(); err != nil {
		return err
	}
	rows, cols := int32(b.X.Rows), int32(b.X.Cols)
	header := &pb.UploadHeader{Name: b.Name, Rows: rows, Cols: cols, Sparse: b.X.Sparse(), Targets: b.Targets}
	if b.Na != pb.MissingRule_MISSING_RULE_UNSPECIFIED {
		header.Read = &pb.ReadOptions{Na: b.Na}
	}
	if err := send.header(header); err != nil {
		return err
	}
	if err := send.matrix(b.X); err != nil {
		return err
	}
	if b.Y != nil && b.Y.Cols > 0 {
		y := b.Y.Dense()
		for values := range slices.Chunk(y.Values, max(1, denseChunk/y.Cols)*y.Cols) {
			targets := &pb.DenseMatrix{Rows: int32(len(values) / y.Cols), Cols: int32(y.Cols), Values: values}
			if err := send(&pb.UploadDatasetRequest{Part: &pb.UploadDatasetRequest_Targets{Targets: targets}}); err != nil {
				return err
			}
		}
	}
	rowChunk := func(names []string) *pb.NameChunk { return &pb.NameChunk{Rows: names} }
	if err := send.names(b.RowNames, rowChunk); err != nil {
		return err
	}
	return send.names(b.ColNames, func(names []string) *pb.NameChunk { return &pb.NameChunk{Cols: names} })
}

func (send sender) matrix(x *blocks.Block) error {
	size := denseChunk
	if x.Sparse() {
		size = sparseChunk
	}
	// A matrix with no stored entry still sends one chunk.
	for lo, row := 0, 0; lo == 0 || lo < len(x.Values); lo += size {
		hi := min(lo+size, len(x.Values))
		chunk := &pb.MatrixChunk{Values: x.Values[lo:hi]}
		if x.Sparse() {
			chunk.ColIndices, chunk.RowIndices = x.Indices[lo:hi], make([]int32, hi-lo)
			for k := range chunk.RowIndices {
				for x.Starts[row+1] <= lo+k {
					row++
				}
				chunk.RowIndices[k] = int32(row)
			}
		}
		if err := send(&pb.UploadDatasetRequest{Part: &pb.UploadDatasetRequest_Matrix{Matrix: chunk}}); err != nil {
			return err
		}
	}
	return nil
}

func (send sender) names(names []string, wrap func([]string) *pb.NameChunk) error {
	const framing = 6
	for len(names) > 0 {
		var chunk []string
		for size := 0; len(names) > 0; names = names[1:] {
			name := strings.ToValidUTF8(names[0], "\uFFFD")
			size += len(name) + framing
			if size > chunkBytes && chunk != nil {
				break
			}
			chunk = append(chunk, name)
		}
		if err := send(&pb.UploadDatasetRequest{Part: &pb.UploadDatasetRequest_Names{Names: wrap(chunk)}}); err != nil {
			return err
		}
	}
	return nil
}
