package lasso

import (
	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/table"
)

// boundsByName returns the data set of bounds, in the order of the input's columns if both have names.
func (p *problem) boundsByName() (*blocks.Block, error) {
	last := len(p.env.Extras) - 1
	bounds, given := p.env.Extras[last], p.env.ExtraRowNames[last]
	if given == nil || !p.env.Dataset.GetHasColNames() {
		return bounds, nil
	}
	_, columns, err := p.env.Names()
	if err != nil {
		return nil, err
	}
	if _, unknown := table.Match(given, columns); unknown != nil {
		return nil, p.refuse("bounds_dataset_id", "there is a bound for %q, but the input has no such column: correct --lower or --upper", unknown[0])
	}
	order, absent := table.Match(columns, given)
	if absent != nil {
		return nil, p.refuse("bounds_dataset_id", "the bounds leave out the column %q: list every column, with an empty cell for no bound", absent[0])
	}
	return table.PickRows(bounds, order), nil
}

// weightsByName returns the data set of weights, in the order of the input's rows if both name the same ones.
func (p *problem) weightsByName() (*blocks.Block, error) {
	weights, given := p.env.Extras[0], p.env.ExtraRowNames[0]
	if len(given) != p.rows || !p.env.Dataset.GetHasRowNames() {
		return weights, nil
	}
	rows, _, err := p.env.Names()
	if order, absent := table.Match(rows, given); err == nil && absent == nil {
		weights = table.PickRows(weights, order)
	}
	return weights, err
}
