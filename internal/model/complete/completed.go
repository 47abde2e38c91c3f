package complete

import (
	"cmp"
	"errors"
	"math"
	"slices"
	"strconv"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// unknown is the index of an id that the fit never saw.
const unknown = -1

// A completed matrix is a fit, ready to predict from.
type completed struct {
	fit         *fit.Fit
	level       kernel.Level
	left, right kernel.Mat
	rows, cols  margin
	details     *pb.CompleteDetails
	// limits holds each column's predictions, and loosest those of an unknown one.
	limits  []interval
	loosest interval
}

// A margin is the rows or the columns of a fit. Without names, their ids are their numbers from 1.
type margin struct {
	what    string
	offsets []float64
	// fallback is the offset of an unknown id.
	fallback float64
	names    []string
	index    map[string]int
}

func loadCompleted(f *fit.Fit, level kernel.Level) (*completed, error) {
	left, leftErr := f.Dense(arrayL)
	right, rightErr := f.Dense(arrayR)
	if err := errors.Join(leftErr, rightErr); err != nil {
		return nil, err
	}
	if left.Cols != right.Cols {
		return nil, model.Damaged(f)
	}
	c := &completed{fit: f, level: level, left: unpadded(left), right: unpadded(right), details: f.Result.GetComplete()}
	c.rows = margin{what: "row", offsets: make([]float64, left.Rows)}
	c.cols = margin{what: "column", offsets: make([]float64, right.Rows)}
	if err := c.loadLimits(); err != nil || f.Result.GetParameters().GetComplete().GetShape() != nil {
		return c, err
	}
	err := errors.Join(c.rows.load(f, arrayRowOffsets, fit.RowNames), c.cols.load(f, arrayColOffsets, fit.ColNames))
	if c.details.GetCenter() == centerColumns { // There is no common mean to fall back on.
		for _, offset := range c.cols.offsets {
			c.cols.fallback += offset / float64(right.Rows)
		}
	}
	return c, err
}

func (c *completed) loadLimits() error {
	c.loosest = unbounded.onScale(c.details.GetScale())
	c.limits = slices.Repeat([]interval{c.loosest}, c.right.Rows)
	if !hasBounds(c.fit.Result.GetParameters().GetComplete()) {
		return nil
	}
	bounds, err := c.fit.Dense(arrayBounds)
	if err != nil {
		return err
	}
	if bounds.Rows != len(c.limits) || bounds.Cols != 2 {
		return model.Damaged(c.fit)
	}
	c.loosest = interval{math.Inf(1), math.Inf(-1)}
	for j := range c.limits {
		b := storedInterval(bounds.Values[2*j:]).onScale(c.details.GetScale())
		c.limits[j], c.loosest = b, interval{min(c.loosest.lower, b.lower), max(c.loosest.upper, b.upper)}
	}
	return nil
}

func unpadded(b *blocks.Block) kernel.Mat {
	return kernel.Mat{Rows: b.Rows, Cols: b.Cols, Stride: b.Cols, Data: b.Values}
}

func (m *margin) load(f *fit.Fit, offsetsName, namesName string) error {
	offsets, err := f.Dense(offsetsName)
	if err != nil {
		return err
	}
	names, err := f.Names(namesName)
	if err != nil {
		return err
	}
	if len(offsets.Values) != len(m.offsets) || names != nil && len(names) != len(m.offsets) {
		return model.Damaged(f)
	}
	m.offsets, m.names = offsets.Values, names
	m.index = make(map[string]int, len(m.names))
	for i, name := range slices.Backward(names) {
		m.index[name] = i
	}
	return nil
}

func (m *margin) find(id string) int {
	if i, ok := m.index[id]; ok {
		return i
	}
	if number, err := strconv.Atoi(id); m.names == nil && err == nil && number >= 1 && number <= len(m.offsets) {
		return number - 1
	}
	return unknown
}

func (m *margin) findAll(ids []string) []int {
	at := make([]int, len(ids))
	for k, id := range ids {
		at[k] = m.find(id)
	}
	return at
}

// align returns the fit's index for each of a table's n rows or columns: by name if both have any, else by position.
func (m *margin) align(names []string, n int) ([]int, error) {
	if names != nil && m.names != nil {
		at := m.findAll(names)
		for k, name := range names {
			if k < len(m.names) && m.names[k] == name { // Names may repeat.
				at[k] = k
			}
		}
		return at, nil
	}
	if n != len(m.offsets) {
		return nil, fault.Inputf("", "the table has %d %ss and the fit %d, with no names to match them by: "+
			"give the table that was fitted, or id pairs with --triplets", n, m.what, len(m.offsets))
	}
	at := make([]int, n)
	for i := range at {
		at[i] = i
	}
	return at, nil
}

func (c *completed) align(in *table.Table) (rows, cols []int, err error) {
	if !in.Data.Sparse() && in.Reading.GetLooksLikeTriplets() && in.Data.Cols != c.right.Rows {
		return nil, nil, fault.Inputf("", "this table looks like lines of row id, column id and value: add --triplets")
	}
	rows, rowErr := c.rows.align(in.RowNames, in.Data.Rows)
	cols, colErr := c.cols.align(in.ColNames, in.Data.Cols)
	return rows, cols, cmp.Or(rowErr, colErr)
}

// label returns the id of row or column k.
func label(names []string, k int) string {
	if names == nil {
		return strconv.Itoa(k + 1)
	}
	return names[k]
}

// at predicts one entry. Either index may be unknown.
func (c *completed) at(i, j int) float64 {
	value := c.details.GetMean()
	if i != unknown {
		value += c.rows.offsets[i]
	}
	if j == unknown {
		return c.loosest.clip(value + c.cols.fallback)
	}
	value += c.cols.offsets[j]
	if i != unknown {
		value += c.level.Dot(c.left.Row(i), c.right.Row(j))
	}
	return c.limits[j].clip(value)
}
