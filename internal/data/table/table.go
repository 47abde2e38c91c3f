// Package table holds a whole matrix in memory with its names and targets: what
// a reader gives to predict, and what a writer takes.
package table

import (
	"github.com/blockstep/blockstep/blocks"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// A Table is a matrix as a user knows it. Only Data is required.
type Table struct {
	Data               *blocks.Block
	RowNames, ColNames []string
	// Targets is dense, with a row for each of Data's and a column for each of TargetInfo.
	Targets    *blocks.Block
	TargetInfo []*pb.Target
	// Text holds columns of words, such as predicted labels. Writers put them before Data.
	Text []TextColumn
	// Reading says how the table was read, if it came from a file.
	Reading *pb.Reading
}

// A TextColumn has one value for each row of its table.
type TextColumn struct {
	Name   string
	Values []string
}

// Dense returns a table of the values, given row by row.
func Dense(rows, cols int, values []float64) *Table {
	return &Table{Data: &blocks.Block{Rows: rows, Cols: cols, Values: values}}
}

// Describe returns what a data set made from the table would say of itself, apart from its id.
func (t *Table) Describe() *pb.Dataset {
	info := &pb.Dataset{
		Rows: int32(t.Data.Rows), Cols: int32(t.Data.Cols), Sparse: t.Data.Sparse(), Summary: &pb.Summary{},
		HasRowNames: t.RowNames != nil, HasColNames: t.ColNames != nil, Reading: t.Reading,
	}
	Summarize(info.Summary, t.Data, t.RowNames, t.ColNames)
	if t.Targets != nil {
		info.Targets, info.TargetSummary = t.TargetInfo, &pb.Summary{}
		for len(info.Targets) < t.Targets.Cols {
			info.Targets = append(info.Targets, &pb.Target{})
		}
		Summarize(info.TargetSummary, t.Targets, t.RowNames, nil)
	}
	return info
}
