// Package ingest turns the matrices that reach the API into spooled matrices.
package ingest

import (
	"context"

	"github.com/blockstep/blockstep/internal/data/generate"
	"github.com/blockstep/blockstep/internal/data/spool"
	"github.com/blockstep/blockstep/internal/fault"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// Limits are an operator's bounds on one input.
type Limits struct {
	// MaxBytes bounds an upload, its size after decompression, and a generated problem. Zero is no bound.
	MaxBytes int64
	// TempDir takes what does not fit in memory; empty means the system's folder.
	TempDir string
}

func (l Limits) spool() spool.Config { return spool.Config{TempDir: l.TempDir, MaxEntries: l.MaxBytes} }

// Inline builds the matrix that a request holds, or the problem that it asks to generate.
func Inline(ctx context.Context, input *pb.Input, limits Limits) (*spool.Matrix, error) {
	header := &pb.UploadHeader{Read: input.GetRead()}
	var chunk *pb.MatrixChunk
	switch source := input.GetSource().(type) {
	case *pb.Input_Generator:
		return generated(input, limits)
	case *pb.Input_Dense:
		header.Rows, header.Cols = source.Dense.GetRows(), source.Dense.GetCols()
		chunk = &pb.MatrixChunk{Values: source.Dense.GetValues()}
	case *pb.Input_Sparse:
		s := source.Sparse
		header.Rows, header.Cols, header.Sparse = s.GetRows(), s.GetCols(), true
		chunk = &pb.MatrixChunk{Values: s.GetValues(), RowIndices: s.GetRowIndices(), ColIndices: s.GetColIndices()}
	default:
		return nil, fault.Inputf("input", "the input holds no matrix: set dense, sparse or generator")
	}
	b, err := newBuilder(header, limits)
	if err != nil {
		return nil, err
	}
	defer b.Close()
	if err := b.addChunk(chunk); err != nil {
		return nil, err
	}
	if input.GetTargets() != nil {
		if err := b.addTargets(input.GetTargets()); err != nil {
			return nil, err
		}
	}
	return b.matrix(ctx)
}

func generated(input *pb.Input, limits Limits) (*spool.Matrix, error) {
	if input.GetTargets() != nil {
		return nil, fault.Inputf("input.targets", "a generator makes its own targets: leave them out")
	}
	if err := refuseFileOptions(input.GetRead()); err != nil {
		return nil, err
	}
	entries := int64(generate.MaxEntries)
	if limits.MaxBytes > 0 {
		entries = limits.MaxBytes / 8
	}
	problem, err := generate.MakeWithin(input.GetGenerator(), entries)
	if err != nil {
		return nil, err
	}
	m, err := spool.FromTable(problem.Table)
	if err != nil {
		return nil, err
	}
	m.Info().Name = "generated " + input.GetGenerator().GetKind()
	return m, nil
}
