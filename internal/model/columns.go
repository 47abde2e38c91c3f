package model

import (
	"fmt"
	"math"

	"github.com/blockstep/blockstep/internal/plain"
)

// roundingSpread of a value's size is what a sum of some hundred terms, or a file with 15 digits, may be off by.
const roundingSpread = 0x1p-45

// Constant reports whether a column whose values run from lo to hi is constant but for rounding.
// Scaling it would blow that rounding up into a predictor.
func Constant(lo, hi float64) bool { return hi-lo <= roundingSpread*max(math.Abs(lo), math.Abs(hi)) }

// WarnOfColumns names some of the data's columns, counted from 0, after what is wrong with them.
// It does nothing if there are none.
func (o *Output) WarnOfColumns(what string, columns []int) error {
	const mostNamed, longestName = 8, 40
	if len(columns) == 0 {
		return nil
	}
	_, names, err := o.env.Names()
	if err != nil {
		return err
	}
	labels := make([]string, len(columns))
	for k, j := range columns {
		labels[k] = fmt.Sprint("column ", j+1)
		if names != nil {
			labels[k] = fmt.Sprintf("%q", plain.Clip(names[j], longestName))
		}
	}
	o.Warn("%s: %s", what, plain.List(labels, mostNamed))
	return nil
}

// WarnUnlessBetter compares a fit's loss on held-out data with that of a trivial predictor, such as "the mean".
func (o *Output) WarnUnlessBetter(loss, trivialLoss float64, trivial, remedy string) {
	if trivialLoss > 0 && !(loss < trivialLoss) {
		o.Warn("on held-out data the fit is no better than %s (a loss of %.3g against %.3g): %s",
			trivial, loss, trivialLoss, remedy)
	}
}
