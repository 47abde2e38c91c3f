package conformance

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/model/modeltest"
)

// A Property is a change of the data that a fit must follow, or not notice.
type Property string

// The properties. A model passes each, or waives it.
const (
	ScaleMatrix     Property = "scale the matrix"   // all columns by one factor
	ScaleColumns    Property = "scale the columns"  // each by its own, from 1e-6 to 1e6
	ShiftColumns    Property = "shift the columns"  // by up to 1e8 of their spread
	ScaleResponse   Property = "scale the response" // all of them by one factor
	ShiftResponse   Property = "shift the response" // all of them by one amount
	PermuteRows     Property = "permute the rows"
	PermuteColumns  Property = "permute the columns"
	WeightAsRepeat  Property = "weigh or repeat rows" // a weight of 2 against a second copy
	DuplicateColumn Property = "duplicate a column"
	ConstantColumn  Property = "add a constant column" // constant but for rounding
)

// A Kind says what a model's fitted values are, and so how they follow the data.
type Kind int

// Fitted values have a row for each row of the data.
const (
	Responses Kind = iota // in the response's unit
	Decisions             // in no unit
	Entries               // with the data's columns and units
	Pairs                 // with a column for each row too, and in no unit
)

// A Declaration states the properties of one model with some parameters.
type Declaration struct {
	Name string
	// Job returns a small job on dense data, whose optimum is unique. NaN marks a hole.
	Job  func(t *testing.T, seed int64) modeltest.Job
	Kind Kind
	// Fitted returns the fitted values of the job's data, densely.
	Fitted func(t *testing.T, f *fit.Fit, data *table.Table) *blocks.Block
	// Weigh gives the job's rows weights. Without it, WeightAsRepeat does not apply.
	Weigh func(job *modeltest.Job, weights []float64)
	// Tolerance bounds the change of a fitted value, relative to its column's spread. Zero means 1e-5.
	Tolerance float64
	// Waived gives the reason why the mathematics lacks a property.
	// Those of the response apply to the kind Responses alone.
	Waived map[Property]string
}

var declared = map[string]bool{}

// Declared reports whether CheckProperties has had a declaration of a model.
func Declared(model string) bool { return declared[model] }

// CheckProperties tries every property that is not waived, on two seeds: one stored densely, and one sparsely.
func CheckProperties(t *testing.T, declarations ...Declaration) {
	for _, d := range declarations {
		for seed := range int64(2) {
			t.Run(fmt.Sprint(d.Name, "/seed ", seed), func(t *testing.T) { d.check(t, seed) })
		}
	}
}

func (d Declaration) check(t *testing.T, seed int64) {
	solve := func(t *testing.T, job modeltest.Job) (*blocks.Block, bool) {
		if seed%2 == 1 {
			sparse := *job.Data
			sparse.Data = sparse.Data.Compress(func(value float64) bool { return value != 0 && !math.IsNaN(value) })
			job.Data = &sparse
		}
		f := job.Fit(t)
		return d.Fitted(t, f, job.Data), f.Result.GetConverged()
	}
	original := d.Job(t, seed)
	declared[original.Model.Describe().Name] = true
	unchanged, converged := solve(t, original)
	for _, p := range d.properties() {
		t.Run(string(p), func(t *testing.T) {
			job, want := d.Job(t, seed), unchanged
			c := newChange(p, job.Data, rand.New(rand.NewPCG(uint64(seed), 1)))
			if p == WeightAsRepeat {
				weighted := d.Job(t, seed)
				d.Weigh(&weighted, c.weights())
				want, _ = solve(t, weighted)
			}
			job.Data = c.apply(job.Data)
			got, stillConverged := solve(t, job)
			if converged && !stillConverged {
				t.Error("the fit no longer converges")
			}
			if miss := c.largestMiss(d.Kind, want, got); !(miss <= cmp.Or(d.Tolerance, 1e-5)) {
				t.Errorf("a fitted value moves by %.3g of its column's spread", miss)
			}
		})
	}
}

func (d Declaration) properties() []Property {
	all := []Property{
		ScaleMatrix, ScaleColumns, ShiftColumns, PermuteRows, PermuteColumns, DuplicateColumn, ConstantColumn,
	}
	if d.Kind == Responses {
		all = append(all, ScaleResponse, ShiftResponse)
	}
	if d.Weigh != nil {
		all = append(all, WeightAsRepeat)
	}
	return slices.DeleteFunc(all, func(p Property) bool { return d.Waived[p] != "" })
}

// A unit is a change of scale and origin.
type unit struct{ scale, shift float64 }

func (u unit) to(x float64) float64   { return u.scale*x + u.shift }
func (u unit) from(x float64) float64 { return (x - u.shift) / u.scale }

// A change makes new data: entry (i, j) is the old entry (rows[i], cols[j]) in units[j].
type change struct {
	rows, cols []int
	units      []unit
	response   unit
	// constant turns the last column into one that is constant but for rounding.
	constant bool
}

func newChange(p Property, data *table.Table, random *rand.Rand) change {
	rows, cols, same := data.Data.Rows, data.Data.Cols, unit{scale: 1}
	c := change{rows: random.Perm(rows), cols: random.Perm(cols), response: same, constant: p == ConstantColumn}
	if p != PermuteRows {
		slices.Sort(c.rows)
	}
	if p != PermuteColumns {
		slices.Sort(c.cols)
	}
	switch p {
	case ScaleResponse:
		c.response.scale = math.Pow(10, 12*random.Float64()-6)
	case ShiftResponse:
		c.response.shift = 1e6 * spread(data.Targets, 0)
	case WeightAsRepeat:
		c.rows = append(c.rows, random.Perm(rows)[:rows/3]...)
	case DuplicateColumn, ConstantColumn:
		c.cols = append(c.cols, random.IntN(cols))
	}
	c.units = slices.Repeat([]unit{same}, len(c.cols))
	common := math.Pow(10, 12*random.Float64()-6)
	for j := range c.units {
		switch p {
		case ScaleMatrix:
			c.units[j].scale = common
		case ScaleColumns:
			c.units[j].scale = math.Pow(10, 12*random.Float64()-6)
		case ShiftColumns:
			c.units[j].shift = math.Pow(10, 8*float64(j+1)/float64(cols)) * spread(data.Data, j)
		}
	}
	return c
}

// weights counts the copies of each old row.
func (c change) weights() []float64 {
	weights := make([]float64, slices.Max(c.rows)+1)
	for _, i := range c.rows {
		weights[i]++
	}
	return weights
}

func (c change) apply(old *table.Table) *table.Table {
	changed := table.Dense(len(c.rows), len(c.cols), nil)
	for k, i := range c.rows {
		_, row := old.Data.Row(i)
		values := make([]float64, len(c.cols))
		for j, from := range c.cols {
			values[j] = c.units[j].to(row[from])
		}
		if c.constant {
			values[len(values)-1] = 1 + float64(k*k%5-2)*0x1p-52
		}
		changed.Data.Values = append(changed.Data.Values, values...)
	}
	if old.Targets != nil {
		changed.Targets, changed.TargetInfo = table.PickRows(old.Targets, c.rows), old.TargetInfo
		for at, y := range changed.Targets.Values {
			changed.Targets.Values[at] = c.response.to(y)
		}
	}
	return changed
}

// largestMiss compares the fitted values of the old data with those of the new. An added column is left out.
func (c change) largestMiss(kind Kind, old, changed *blocks.Block) (largest float64) {
	for j := range old.Cols {
		from, u := j, c.response
		switch kind {
		case Entries:
			from, u = c.cols[j], c.units[j]
		case Pairs:
			from = c.rows[j]
		}
		size := cmp.Or(spread(old, from), 1)
		for i, row := range c.rows {
			miss := u.from(changed.Values[i*changed.Cols+j]) - old.Values[row*old.Cols+from]
			largest = max(largest, math.Abs(miss)/size)
		}
	}
	return largest
}

// spread returns the standard deviation of a dense column, without its holes.
func spread(b *blocks.Block, j int) float64 {
	var column []float64
	for at := j; at < len(b.Values); at += b.Cols {
		column = append(column, b.Values[at])
	}
	return stat.StdDev(slices.DeleteFunc(column, math.IsNaN), nil)
}
