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

// Match returns the place of each wanted name among the given ones, and the names that
// have none, whose place is -1. Names that repeat pair up in order.
func Match(wanted, given []string) (places []int, absent []string) {
	free := make(map[string][]int, len(given))
	for at, name := range given {
		free[name] = append(free[name], at)
	}
	for _, name := range wanted {
		if left := free[name]; len(left) > 0 {
			places, free[name] = append(places, left[0]), left[1:]
		} else {
			places, absent = append(places, -1), append(absent, name)
		}
	}
	return places, absent
}

// PickRows returns these rows of a block, in this order, as a dense one.
func PickRows(b *blocks.Block, rows []int) *blocks.Block {
	b = b.Dense()
	picked := &blocks.Block{Rows: len(rows), Cols: b.Cols, Values: make([]float64, 0, len(rows)*b.Cols)}
	for _, i := range rows {
		_, row := b.Row(i)
		picked.Values = append(picked.Values, row...)
	}
	return picked
}
