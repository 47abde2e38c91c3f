package complete

import (
	"context"
	"fmt"
	"math"
	"slices"
	"sort"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// topBatch rows are scored against all columns in one product.
const topBatch = 24

// A query asks for one row's best columns.
type query struct {
	id  string
	row int
	// has lists the columns that the input gives this row a value for.
	has []int
}

// top lists each row's best columns among those that neither the fit nor the
// input has a value for. It ranks before clipping, so that full marks do not tie.
func (c *completed) top(ctx context.Context, f *fit.Fit, in *table.Table, opts model.PredictOptions) (*model.Prediction, error) {
	if opts.Top < 0 {
		return nil, fault.Inputf("", "--top must be at least 1")
	}
	encoded, err := f.File(arraySeen)
	if err != nil {
		return nil, err
	}
	trained, err := decodeSeen(encoded, c.left.Rows, c.right.Rows)
	if err != nil {
		return nil, err
	}
	queries, idName, err := c.queries(in)
	if err != nil {
		return nil, err
	}
	n := min(opts.Top, c.right.Rows)
	out := newTopTable(len(queries), n, idName)
	rightT := kernel.NewMat(c.right.Cols, c.right.Rows)
	kernel.Transpose(rightT, c.right)

	g := collective.Alone(ctx, opts.Threads)
	defer g.Close()
	scratch := make([]kernel.Mat, g.Threads())
	err = g.Run(func() error {
		g.Parallel((len(queries)+topBatch-1)/topBatch, func(thread, batch int) {
			if scratch[thread].Rows == 0 {
				scratch[thread] = kernel.NewMat(topBatch, c.right.Rows)
			}
			first := batch * topBatch
			mine := queries[first:min(first+topBatch, len(queries))]
			scores := scratch[thread].Slice(0, len(mine))
			c.scoreUnseen(scores, mine, rightT, trained)
			for k, q := range mine {
				c.writeTop(out, first+k, q, best(scores.Row(k), n))
			}
		})
		return nil
	})
	if err != nil {
		return nil, err
	}
	return &model.Prediction{Table: out, Warnings: topWarnings(out, queries)}, nil
}

// queries returns one for each row of a table, or for each distinct row id of a list in order of first appearance.
func (c *completed) queries(in *table.Table) (queries []query, idName string, err error) {
	if isPairs(in) {
		place := map[string]int{}
		for k, id := range in.Text[0].Values {
			if _, ok := place[id]; !ok {
				place[id], queries = len(queries), append(queries, query{id: id, row: c.rows.find(id)})
			}
			if len(in.Text) > 1 && in.Targets != nil && in.Targets.Cols > 0 && !math.IsNaN(in.Targets.Values[k]) {
				q := &queries[place[id]]
				q.has = append(q.has, c.cols.find(in.Text[1].Values[k]))
			}
		}
		return queries, in.Text[0].Name, nil
	}
	rowAt, colAt, err := c.align(in)
	for i, row := range rowAt {
		q := query{id: label(in.RowNames, i), row: row}
		indices, values := in.Data.Row(i)
		for k, value := range values {
			if indices != nil {
				k = int(indices[k])
			}
			if err == nil && !math.IsNaN(value) {
				q.has = append(q.has, colAt[k])
			}
		}
		queries = append(queries, q)
	}
	return queries, "row", err
}

// scoreUnseen sets each query's predictions, give or take a constant, and -Inf where it has a value.
func (c *completed) scoreUnseen(scores kernel.Mat, queries []query, rightT kernel.Mat, trained seen) {
	left := kernel.NewMat(len(queries), c.left.Cols)
	for k, q := range queries {
		if copy(scores.Row(k), c.cols.offsets); q.row != unknown {
			copy(left.Row(k), c.left.Row(q.row))
		}
	}
	c.level.MulAdd(scores, left, rightT)
	for k, q := range queries {
		exclude := func(j int) {
			if j != unknown {
				scores.Row(k)[j] = math.Inf(-1)
			}
		}
		if q.row != unknown {
			trained.each(q.row, exclude)
		}
		for _, j := range q.has {
			exclude(j)
		}
	}
}

// best returns the places of the n highest finite scores, highest first. Ties go to the earlier.
func best(scores []float64, n int) []int {
	places, bar := make([]int, 0, n+1), math.Inf(-1)
	for j, score := range scores {
		if score > bar {
			places = slices.Insert(places, sort.Search(len(places), func(k int) bool { return scores[places[k]] < score }), j)
			if len(places) >= n {
				places, bar = places[:n], scores[places[n-1]]
			}
		}
	}
	return places
}

// newTopTable has the columns id, top1 to topN, prediction1 to predictionN, and fallback.
func newTopTable(rows, n int, idName string) *table.Table {
	out := table.Dense(rows, n+1, slices.Repeat([]float64{math.NaN()}, rows*(n+1)))
	out.Text = []table.TextColumn{{Name: idName, Values: make([]string, rows)}}
	for k := 1; k <= n; k++ {
		out.Text = append(out.Text, table.TextColumn{Name: fmt.Sprintf("top%d", k), Values: make([]string, rows)})
		out.ColNames = append(out.ColNames, fmt.Sprintf("prediction%d", k))
	}
	out.ColNames = append(out.ColNames, "fallback")
	return out
}

func (c *completed) writeTop(out *table.Table, line int, q query, cols []int) {
	_, values := out.Data.Row(line)
	out.Text[0].Values[line] = q.id
	for k, j := range cols {
		out.Text[1+k].Values[line], values[k] = label(c.cols.names, j), c.at(q.row, j)
	}
	if values[len(values)-1] = 0; q.row == unknown {
		values[len(values)-1] = 1
	}
}

func topWarnings(out *table.Table, queries []query) (warnings []string) {
	var strangers, short int
	for line, q := range queries {
		if q.row == unknown {
			strangers++
		}
		if _, values := out.Data.Row(line); math.IsNaN(values[len(values)-2]) {
			short++
		}
	}
	if strangers > 0 {
		warnings = append(warnings, fmt.Sprintf(
			"%d of the %d rows have an id that the fit never saw; the offsets alone rank their columns, and their fallback column is 1", strangers, len(queries)))
	}
	if short > 0 {
		warnings = append(warnings, fmt.Sprintf("%d of the %d rows have fewer unseen columns than --top asks for; their last places are empty", short, len(queries)))
	}
	return warnings
}
