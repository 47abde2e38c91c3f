package lasso

import (
	"fmt"
	"math"
)

// A box has no bound, one for all coefficients, or one for each, on either side.
type box struct{ lower, upper []float64 }

func (b box) at(j int) (lo, hi float64) {
	lo, hi = math.Inf(-1), math.Inf(1)
	if len(b.lower) > 0 {
		lo = b.lower[min(j, len(b.lower)-1)]
	}
	if len(b.upper) > 0 {
		hi = b.upper[min(j, len(b.upper)-1)]
	}
	return lo + 0, hi + 0 // turns -0 into 0
}

func (s settings) checkBox(b box) error {
	count := max(len(b.lower), len(b.upper))
	for j := range count {
		lo, hi := b.at(j)
		if lo <= hi && lo <= largestValue && hi >= -largestValue {
			continue
		}
		var where string
		if count > 1 {
			where = fmt.Sprintf(" for column %d", j+1)
		}
		if lo > hi {
			return s.refuse("lower", "--lower %g is above --upper %g%s: no coefficient fits between them", lo, hi, where)
		}
		return s.refuse("lower", "the bounds %g and %g%s leave no usable number: correct --lower or --upper", lo, hi, where)
	}
	return nil
}

func (p *problem) loadBox() error {
	b, err := p.boundsByName()
	if err != nil {
		return err
	}
	if b.Rows != p.cols || b.Cols != 2 || b.Sparse() {
		return p.refuse("bounds_dataset_id", "the bounds are %d x %d: give a dense row (lower, upper) for each of the %d columns", b.Rows, b.Cols, p.cols)
	}
	sides := b.Transpose().Values
	for at, bound := range sides {
		if math.IsNaN(bound) {
			sides[at] = math.Inf(at - p.cols)
		}
	}
	p.box = box{sides[:p.cols], sides[p.cols:]}
	return p.checkBox(p.box)
}
