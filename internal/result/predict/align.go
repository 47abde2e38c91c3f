package predict

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/plain"
)

// align returns the table with the training data's columns, and any warnings.
func align(f *fit.Fit, in *table.Table) (_ *table.Table, warnings []string, err error) {
	names, err := f.Names(fit.ColNames)
	if err != nil {
		return nil, nil, err
	}
	aligned, width := *in, int(f.Result.GetDataset().GetCols())
	if in.ColNames == nil && in.Data.Sparse() && in.Data.Cols < width {
		// A sparse file shows only the columns up to its last entry.
		aligned.Data = new(*in.Data)
		aligned.Data.Cols = width
	}
	if names != nil && in.ColNames == nil && in.Data.Cols == width {
		warnings = []string{"the input has no column names, so its columns are taken in the training data's order"}
	}
	if names == nil || in.ColNames == nil || slices.Equal(names, in.ColNames) {
		return &aligned, warnings, nil
	}
	if name, repeats := table.Ambiguous(names, in.ColNames); repeats {
		return nil, nil, fault.Inputf("input", "the input has more than one column named %s, "+
			"so it is not known which the model needs: rename or remove the others", quoted([]string{name}))
	}
	places, extra := table.Match(in.ColNames, names)
	_, absent := table.Match(names, in.ColNames)
	// Triplets name only the columns that they use.
	if len(absent) > 0 && (!in.Data.Sparse() || len(absent) == len(names)) {
		return nil, nil, fault.Inputf("input", "the model needs columns that the input lacks: %s; the input has %s",
			quoted(absent), quoted(in.ColNames))
	}
	aligned.Data, aligned.ColNames = moveColumns(in.Data, places, len(names)), names
	if len(extra) > 0 {
		count := plain.Count(len(extra), "column")
		warnings = []string{fmt.Sprintf("left out %s that the fit does not have: %s", count, quoted(extra))}
	}
	return &aligned, warnings, nil
}

func quoted(names []string) string {
	const shown = 8
	names = slices.Clone(names)
	for k := range min(len(names), shown) {
		names[k] = strconv.Quote(plain.Clip(names[k], 60))
	}
	return plain.List(names, shown)
}

func moveColumns(b *blocks.Block, places []int, width int) *blocks.Block {
	moved := &blocks.Block{Rows: b.Rows, Cols: width}
	if !b.Sparse() {
		moved.Values = make([]float64, b.Rows*width)
		for k, value := range b.Values {
			if place := places[k%b.Cols]; place >= 0 {
				moved.Values[k/b.Cols*width+place] = value
			}
		}
		return moved
	}
	moved.Starts = []int{0}
	for i := range b.Rows {
		indices, values := b.Row(i)
		for k, j := range indices {
			if places[j] >= 0 {
				moved.Indices, moved.Values = append(moved.Indices, int32(places[j])), append(moved.Values, values[k])
			}
		}
		moved.Starts = append(moved.Starts, len(moved.Values))
	}
	return moved.Transpose().Transpose() // sorts each row
}
