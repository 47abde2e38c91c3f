package model

import (
	"math"
	"slices"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/fault"
)

// TakeWeights removes the last column from Targets, and returns it as the weights of all rows.
// Refusals name field. It is collective.
func (e *Env) TakeWeights(field string) ([]float64, error) {
	b := e.Targets.Block.Dense()
	last := len(e.Dataset.GetTargets()) - 1
	rest, mine := &blocks.Block{First: b.First, Rows: b.Rows, Cols: last}, make([]float64, 0, b.Rows)
	for row := range slices.Chunk(b.Values, last+1) {
		rest.Values, mine = append(rest.Values, row[:last]...), append(mine, row[last])
	}
	e.Targets.Block = rest
	weights := collective.Join(e.Group, mine)
	if i := slices.IndexFunc(weights, func(w float64) bool { return !(w >= 0) || math.IsInf(w, 0) }); i >= 0 {
		return nil, fault.Inputf(field, "the weight of row %d is %g: give finite numbers, 0 or more", i+1, weights[i])
	}
	if slices.Max(weights) == 0 {
		return nil, fault.Inputf(field, "every weight is 0: give at least one positive number")
	}
	return weights, nil
}
