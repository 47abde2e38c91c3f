package predict

import (
	"math"
	"slices"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/schema"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/model"
)

// skipsHoles reports whether a fit answers a row that has a hole with a missing prediction. Others refuse or fill it.
func skipsHoles(f *fit.Fit) bool {
	rule := f.Result.GetDataset().GetReading().GetSchema().GetNa()
	return len(f.Result.GetDataset().GetTargets()) > 0 && (rule == schema.Drop || rule == schema.Mean)
}

// fillHoles does for rows that came as numbers what the reading of a file does, if the fit was given --na mean.
// It cannot for a fit with categories, whose fills are levels.
func fillHoles(f *fit.Fit, in *table.Table) (filled *table.Table, holes int) {
	record := f.Result.GetDataset().GetReading().GetSchema()
	fills := record.GetFill()
	if len(fills) != in.Data.Cols || schema.Find(record, schema.Category) != nil ||
		!slices.ContainsFunc(in.Data.Values, math.IsNaN) {
		return in, 0
	}
	data := *in.Data
	data.Values = make([]float64, 0, len(in.Data.Values))
	for e := range in.Data.All() {
		if math.IsNaN(e.Value) {
			e.Value, holes = fills[e.Col], holes+1
		}
		data.Values = append(data.Values, e.Value)
	}
	filled = new(*in)
	filled.Data = &data
	return filled, holes
}

// predictWhole predicts the rows that have no hole, and gives the others missing values.
func predictWhole(in *table.Table, predict func(*table.Table) (*model.Prediction, error)) (*model.Prediction, error) {
	var whole []int
	for i := range in.Data.Rows {
		if _, values := in.Data.Row(i); !slices.ContainsFunc(values, math.IsNaN) {
			whole = append(whole, i)
		}
	}
	if len(whole) == in.Data.Rows {
		return predict(in)
	}
	part := &table.Table{Data: keepRows(in.Data, whole), ColNames: in.ColNames, Reading: in.Reading}
	if whole == nil {
		// A row of zeros shows what columns a prediction has.
		part.Data = &blocks.Block{Rows: 1, Cols: in.Data.Cols, Values: make([]float64, in.Data.Cols)}
	}
	if in.Targets != nil {
		part.Targets, part.TargetInfo = keepRows(in.Targets, whole), in.TargetInfo
		if whole == nil {
			part.Targets = keepRows(in.Targets, []int{0})
		}
	}
	p, err := predict(part)
	if err != nil {
		return nil, err
	} else if whole == nil {
		p.Scores, p.Warnings = nil, nil
	}
	p.Table = spread(p.Table, whole, in.Data.Rows)
	p.Table.RowNames = in.RowNames
	p.Warn("rows with a missing value get a missing prediction: %d of %d, the first at %s; "+
		"a fit with --na mean fills holes", in.Data.Rows-len(whole), in.Data.Rows,
		table.Place(table.FirstCell(in.Data, math.IsNaN, in.RowNames, in.ColNames)))
	return p, nil
}

func keepRows(b *blocks.Block, rows []int) *blocks.Block {
	if !b.Sparse() {
		return table.PickRows(b, rows)
	}
	kept := &blocks.Block{Rows: len(rows), Cols: b.Cols, Starts: []int{0}}
	for _, i := range rows {
		indices, values := b.Row(i)
		kept.Indices, kept.Values = append(kept.Indices, indices...), append(kept.Values, values...)
		kept.Starts = append(kept.Starts, len(kept.Values))
	}
	return kept
}

// spread puts a table's rows at these places among so many.
func spread(t *table.Table, places []int, rows int) *table.Table {
	cols := t.Data.Cols
	all := table.Dense(rows, cols, slices.Repeat([]float64{math.NaN()}, rows*cols))
	all.ColNames = t.ColNames
	for k, i := range places {
		copy(all.Data.Values[i*cols:], t.Data.Values[k*cols:][:cols])
	}
	for _, text := range t.Text {
		words := slices.Repeat([]string{"NA"}, rows)
		for k, i := range places {
			words[i] = text.Values[k]
		}
		all.Text = append(all.Text, table.TextColumn{Name: text.Name, Values: words})
	}
	return all
}
