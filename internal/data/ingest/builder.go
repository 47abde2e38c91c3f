package ingest

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/blockstep/blockstep/internal/data/schema"
	"github.com/blockstep/blockstep/internal/data/spool"
	"github.com/blockstep/blockstep/internal/fault"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// manyEntries in a chunk make it worth reserving room for the rest, which spares the copies of a growing array.
const manyEntries = 1 << 14

// A builder gathers a matrix that comes as numbers, not as a file.
type builder struct {
	spool.Builder
	header             *pb.UploadHeader
	rows, cols         int
	targetCols         int
	rowNames, colNames []string
}

func newBuilder(header *pb.UploadHeader, limits Limits) (*builder, error) {
	if err := refuseFileOptions(header.GetRead()); err != nil {
		return nil, err
	}
	b := &builder{
		Builder: spool.NewBuilder(limits.spool()), header: header, rows: int(header.GetRows()), cols: int(header.GetCols()),
	}
	if !header.GetSparse() {
		b.Dense.Reserve(b.rows * b.cols)
	}
	return b, nil
}

func refuseFileOptions(read *pb.ReadOptions) error {
	for field := range read.ProtoReflect().Range {
		if name := string(field.Name()); name != "duplicates" && name != "na" && name != "labels" {
			return fault.Inputf("input.read."+name, "the read option %s applies only to a file: leave it out", name)
		}
	}
	return nil
}

func (b *builder) addChunk(chunk *pb.MatrixChunk) error {
	rows, cols, values := chunk.GetRowIndices(), chunk.GetColIndices(), chunk.GetValues()
	if !b.header.GetSparse() {
		if len(rows)+len(cols) > 0 {
			return fault.Inputf("input", "a dense matrix takes no indices: set sparse in the header")
		} else if n := b.Dense.Len() + len(values); n > b.rows*b.cols {
			return fault.Inputf("input", "a %d x %d matrix has %d values, but there are at least %d",
				b.rows, b.cols, b.rows*b.cols, n)
		}
		return b.Dense.Append(values...)
	}
	if len(rows) != len(values) || len(cols) != len(values) {
		return fault.Inputf("input", "row_indices, col_indices and values must be equally long, "+
			"but have %d, %d and %d elements", len(rows), len(cols), len(values))
	}
	if b.Sparse.Len() == 0 && len(values) >= manyEntries {
		// Entries mostly come row by row or column by column, so the first chunk's reach foretells their number.
		rowShare, colShare := reach(rows, b.rows), reach(cols, b.cols)
		b.Sparse.Reserve(int(min(1.25*float64(len(values))/min(rowShare, colShare), math.MaxInt32)))
	}
	for k, value := range values {
		b.Sparse.Add(rows[k], cols[k], value)
	}
	return b.Sparse.Err()
}

// reach returns the share of a side that lies up to the largest of some indices, which may be invalid.
func reach(indices []int32, side int) float64 {
	return (float64(max(0, slices.Max(indices))) + 1) / float64(max(1, side))
}

func (b *builder) addTargets(part *pb.DenseMatrix) error {
	rows, cols := int(part.GetRows()), int(part.GetCols())
	switch {
	case cols <= 0 || rows*cols != len(part.GetValues()):
		return fault.Inputf("input.targets", "the targets are said to be %d x %d, but have %d values",
			rows, cols, len(part.GetValues()))
	case b.targetCols != 0 && cols != b.targetCols:
		return fault.Inputf("input.targets", "the targets had %d columns, and now have %d", b.targetCols, cols)
	}
	b.targetCols = cols
	return b.Targets.Append(part.GetValues()...)
}

func (b *builder) addNames(names *pb.NameChunk) error {
	b.rowNames, b.colNames = append(b.rowNames, names.GetRows()...), append(b.colNames, names.GetCols()...)
	if len(b.rowNames) > b.rows || len(b.colNames) > b.cols {
		return fault.Inputf("input", "there are %d row names and %d column names for a %d x %d matrix",
			len(b.rowNames), len(b.colNames), b.rows, b.cols)
	}
	return nil
}

func (b *builder) matrix(ctx context.Context) (*spool.Matrix, error) {
	parts := spool.Parts{RowNames: b.rowNames, ColNames: b.colNames, TargetInfo: b.header.GetTargets()}
	parts.Rule = b.header.GetRead().GetDuplicates()
	layout := spool.Layout{Rows: b.rows, Cols: b.cols, Duplicates: parts.Rule}
	if err := b.Finish(ctx, &parts, layout, b.header.GetSparse(), b.targetCols); err != nil {
		return nil, err
	}
	rule := cmp.Or(b.header.GetRead().GetNa(), schema.Keep)
	if rule != schema.Keep {
		parts.Reading = &pb.Reading{Schema: &pb.Schema{Width: int32(b.cols), Named: b.colNames != nil, Na: rule}}
	}
	m, err := spool.Assemble(ctx, parts)
	if err == nil && rule != schema.Keep {
		m, err = schema.Infer(ctx, m, &schema.Survey{Rows: b.rows})
	}
	if err != nil {
		return nil, err
	}
	m.Info().Name = b.header.GetName()
	return m, nil
}
