package model

import (
	"math"
	"slices"

	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/fault"
)

// Bounds reads the last of the Extras, which has a row (lower, upper) for each column and NaN for no bound.
// Where both have names it goes by those, and lists the columns that have no row. Refusals name field.
func (e *Env) Bounds(field string) (lower, upper []float64, absent []string, err error) {
	last, cols := len(e.Extras)-1, int(e.Dataset.GetCols())
	given, names := e.Extras[last], e.ExtraRowNames[last]
	byName := names != nil && e.Dataset.GetHasColNames()
	if given.Cols != 2 || given.Sparse() || !byName && given.Rows != cols {
		return nil, nil, nil, fault.Inputf(field,
			"the bounds are %d x %d: give a dense row (lower, upper) for each of the %d columns", given.Rows, given.Cols, cols)
	}
	var places []int
	var strangers []string
	if byName {
		_, columns, err := e.Names()
		if err != nil {
			return nil, nil, nil, err
		}
		places, strangers = table.Match(names, columns)
		_, absent = table.Match(columns, names)
	}
	if strangers != nil {
		return nil, nil, nil, fault.Inputf(field,
			"there is a bound for %q, but the input has no such column: correct --lower or --upper", strangers[0])
	}
	lower, upper = slices.Repeat([]float64{math.Inf(-1)}, cols), slices.Repeat([]float64{math.Inf(1)}, cols)
	sides := [][]float64{lower, upper}
	for entry := range given.All() {
		j := entry.Row
		if byName {
			j = places[j]
		}
		if !math.IsNaN(entry.Value) {
			sides[entry.Col][j] = entry.Value
		}
	}
	return lower, upper, absent, nil
}
