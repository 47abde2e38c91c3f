package spool

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/fault"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// Parts are what a Matrix is made of, as in a table.Table. Only Data is required.
type Parts struct {
	Data               *Grid
	RowNames, ColNames []string
	// Targets is dense, with a row for each of Data's.
	Targets    *Grid
	TargetInfo []*pb.Target
	Text       []table.TextColumn
	Reading    *pb.Reading
	// Rule is how Data's duplicates were merged.
	Rule pb.DuplicateRule
	// Unbounded lets Data hold infinite values. It is then no data set, but a list such as one of bounds.
	Unbounded bool
}

// TargetCols counts the columns of Targets, which may be nil.
func (p *Parts) TargetCols() int {
	if p.Targets == nil {
		return 0
	}
	return p.Targets.Cols
}

// Close removes the temporary files.
func (p *Parts) Close() error { return errors.Join(p.Data.Close(), p.Targets.Close()) }

// A Matrix is a data set that is checked and summarized, but not yet stored.
type Matrix struct {
	Parts
	info *pb.Dataset
}

// Assemble checks and summarizes the parts. The matrix owns their grids; a failure closes them.
func Assemble(ctx context.Context, parts Parts) (*Matrix, error) {
	m := &Matrix{Parts: parts}
	err := m.check()
	if err == nil {
		err = m.describe(ctx)
	}
	if err != nil {
		_ = m.Close()
		return nil, err
	}
	return m, nil
}

// FromTable returns a matrix that shares the table's memory.
func FromTable(t *table.Table) (*Matrix, error) {
	parts := Parts{
		Data: FromBlock(Config{}, t.Data), RowNames: t.RowNames, ColNames: t.ColNames,
		TargetInfo: t.TargetInfo, Text: t.Text, Reading: t.Reading,
	}
	if t.Targets != nil {
		parts.Targets = FromBlock(Config{}, t.Targets.Dense())
	}
	return Assemble(context.Background(), parts)
}

func (m *Matrix) check() error {
	rows, cols := m.Data.Rows, m.Data.Cols
	if m.Targets != nil && m.Targets.Cols == 0 {
		_ = m.Targets.Close()
		m.Targets = nil
	}
	switch {
	case rows == 0 || cols == 0 && m.Targets == nil && m.Text == nil:
		return fault.Inputf("input", "the matrix is empty: it has %d rows and %d columns", rows, cols)
	case m.RowNames != nil && len(m.RowNames) != rows:
		return fault.Inputf("input", "there are %d row names for %d rows", len(m.RowNames), rows)
	case m.ColNames != nil && len(m.ColNames) != cols:
		return fault.Inputf("input", "there are %d column names for %d columns", len(m.ColNames), cols)
	case m.Targets == nil && len(m.TargetInfo) > 0:
		return fault.Inputf("input.targets", "targets are named, but none has values")
	case m.Targets == nil:
		return nil
	case m.Targets.Rows != rows:
		return fault.Inputf("input.targets", "the data has %d rows but the targets have %d: give one row of targets for each",
			rows, m.Targets.Rows)
	case len(m.TargetInfo) > m.Targets.Cols:
		return fault.Inputf("input.targets", "%d targets are named, but there are %d", len(m.TargetInfo), m.Targets.Cols)
	}
	return nil
}

func (m *Matrix) describe(ctx context.Context) (err error) {
	if n := m.Data.Duplicates; n > 0 {
		m.Reading = cmp.Or(m.Reading, &pb.Reading{})
		merged := "summed"
		if m.Rule == pb.DuplicateRule_DUPLICATE_RULE_MEAN {
			merged = "averaged"
		}
		m.Reading.Duplicates = n
		m.Reading.Warnings = append(m.Reading.Warnings,
			fmt.Sprintf("duplicate entries, which repeat the row and column of another: %d; their values were %s", n, merged))
	}
	if m.Data.Cols == 0 {
		m.ColNames = nil
	}
	m.info = &pb.Dataset{
		Rows: int32(m.Data.Rows), Cols: int32(m.Data.Cols), Sparse: m.Data.Sparse(),
		HasRowNames: m.RowNames != nil, HasColNames: m.ColNames != nil, Reading: m.Reading,
	}
	if m.Unbounded {
		return nil
	}
	m.info.Summary, err = summarize(ctx, m.Data, "entry", m.RowNames, m.ColNames)
	if err != nil || m.Targets == nil {
		return err
	}
	m.TargetInfo = slices.Clone(m.TargetInfo)
	for len(m.TargetInfo) < m.Targets.Cols {
		m.TargetInfo = append(m.TargetInfo, &pb.Target{})
	}
	names := make([]string, m.Targets.Cols)
	for j, target := range m.TargetInfo {
		names[j] = target.GetName()
	}
	m.info.Targets = m.TargetInfo
	m.info.TargetSummary, err = summarize(ctx, m.Targets, "target", m.RowNames, names)
	if err != nil {
		return err
	}
	labels := table.Distinct{}
	err = m.Targets.Each(ctx, func(b *blocks.Block) error {
		labels.Add(b.Values)
		return m.checkClasses(b)
	})
	m.info.TargetSummary.Distinct = int32(len(labels))
	return err
}

func (m *Matrix) checkClasses(b *blocks.Block) error {
	for j, target := range m.TargetInfo {
		classes := len(target.GetClasses())
		for i := 0; i < b.Rows && classes > 0; i++ {
			if value := b.Values[i*b.Cols+j]; value < 0 || value >= float64(classes) || value > math.Floor(value) {
				return fault.Inputf("input.targets", "the target at row %d, column %d is %g, "+
					"which is no position among its %d classes", b.First+i+1, j+1, value, classes)
			}
		}
	}
	return nil
}

// summarize also refuses infinite values.
func summarize(ctx context.Context, g *Grid, what string, rowNames, colNames []string) (*pb.Summary, error) {
	if g.Summary != nil {
		return g.Summary, nil
	}
	s := &pb.Summary{}
	return s, g.Each(ctx, func(b *blocks.Block) error {
		table.Summarize(s, b, rowNames, colNames)
		if !math.IsInf(s.GetMaxAbs(), 0) {
			return nil
		}
		infinite := table.FirstCell(b, func(value float64) bool { return math.IsInf(value, 0) }, rowNames, colNames)
		return fault.Inputf("input", "the %s at %s is infinite, and no model takes infinite values: "+
			"correct it, or mark it as missing",
			what, table.Place(infinite))
	})
}

// Info describes the matrix, apart from its id. The caller may set the name.
func (m *Matrix) Info() *pb.Dataset { return m.info }

// Table returns the whole matrix in memory. It stays valid after Close.
func (m *Matrix) Table() (t *table.Table, err error) {
	t = &table.Table{
		RowNames: m.RowNames, ColNames: m.ColNames, TargetInfo: m.TargetInfo, Text: m.Text, Reading: m.Reading,
	}
	t.Data, err = m.Data.Read(0, m.Data.Rows)
	if err == nil && m.Targets != nil {
		t.Targets, err = m.Targets.Read(0, m.Targets.Rows)
	}
	if err != nil {
		return nil, err
	}
	return t, nil
}
