package lasso

import (
	"slices"

	"github.com/blockstep/blockstep/internal/numeric/dense"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// A column is dense, or else has the rows of its stored values.
type column struct {
	sparse bool
	rows   []int32
	values []float64
}

func (c *column) dot(l kernel.Level, v []float64) float64 {
	if c.sparse {
		return l.GatherDot(c.rows, c.values, v)
	}
	return l.Dot(c.values, v)
}

// addTo adds alpha times the column to v.
func (c *column) addTo(l kernel.Level, v []float64, alpha float64) {
	if c.sparse {
		l.ScatterAxpy(v, alpha, c.rows, c.values)
	} else {
		l.Axpy(v, alpha, c.values)
	}
}

func (c *column) at(i int) float64 {
	if !c.sparse {
		return c.values[i]
	}
	if at, stored := slices.BinarySearch(c.rows, int32(i)); stored {
		return c.values[at]
	}
	return 0
}

// predict returns intercept + x'coef for a row x. Large coefficients of close columns may cancel in it.
func (c *column) predict(intercept float64, coef []float64) dense.Compensated {
	sum := dense.Compensated{Sum: intercept}
	sum.AddDot(c.rows, c.values, coef)
	return sum
}

// entries counts the values that some columns store.
func entries(cols []column) (count int) {
	for k := range cols {
		count += len(cols[k].values)
	}
	return count
}
