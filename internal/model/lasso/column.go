package lasso

import (
	"slices"

	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/numeric/dense"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// A column of the data is a row of its transpose. A tall design uses the same type for rows.
type column dist.Row

func columnOf(indices []int32, values []float64) column {
	return column{Indices: indices, Values: values}
}

// sparse holds for an empty column too.
func (c *column) sparse() bool { return len(c.Indices) == len(c.Values) }

// fewEntries are quicker to loop over than to pass to a kernel.
const fewEntries = 12

// cost is about the cycles that reading the column takes.
func (c *column) cost() int { return len(c.Values) + 16 }

func (c *column) dot(l kernel.Level, v []float64) (sum float64) {
	switch {
	case !c.sparse():
		return l.Dot(c.Values, v)
	case len(c.Indices) > fewEntries:
		return l.GatherDot(c.Indices, c.Values, v)
	}
	values := c.Values[:len(c.Indices)]
	for at, i := range c.Indices {
		sum += values[at] * v[i]
	}
	return sum
}

// addTo adds alpha times the column to v.
func (c *column) addTo(l kernel.Level, v []float64, alpha float64) {
	switch {
	case !c.sparse():
		l.Axpy(v, alpha, c.Values)
	case len(c.Indices) > fewEntries:
		l.ScatterAxpy(v, alpha, c.Indices, c.Values)
	default:
		values := c.Values[:len(c.Indices)]
		for at, i := range c.Indices {
			v[i] += alpha * values[at]
		}
	}
}

func (c *column) at(i int) float64 {
	if !c.sparse() {
		return c.Values[i]
	}
	if at, stored := slices.BinarySearch(c.Indices, int32(i)); stored {
		return c.Values[at]
	}
	return 0
}

// predict returns intercept + x'coef for a row x. Large coefficients of close columns may cancel in it.
func (c *column) predict(intercept float64, coef []float64) dense.Compensated {
	sum := dense.Compensated{Sum: intercept}
	sum.AddDot(c.Indices, c.Values, coef)
	return sum
}

// entries counts the values that some columns store.
func entries(cols []column) (count int) {
	for k := range cols {
		count += len(cols[k].Values)
	}
	return count
}

// squares returns the sum of w x^2, for the column x.
func (c *column) squares(w []float64) (sum float64) {
	if !c.sparse() {
		return c.weightedDot(w, c.Values)
	}
	values := c.Values[:len(c.Indices)]
	for at, i := range c.Indices {
		sum += w[i] * values[at] * values[at]
	}
	return sum
}

// weightedDot returns the sum of x w v.
func (c *column) weightedDot(w, v []float64) float64 {
	var even, odd float64 // two sums overlap their additions
	x, v := c.Values, v[:len(w)]
	if c.sparse() {
		rows := c.Indices[:len(x)]
		for at, value := range x {
			i := rows[at]
			even, odd = odd, even+value*w[i]*v[i]
		}
		return even + odd
	}
	for i, weight := range w[:len(x)] {
		even, odd = odd, even+x[i]*weight*v[i]
	}
	return even + odd
}

// weightedDifference returns the sum of x w (u - v).
func (c *column) weightedDifference(w, u, v []float64) float64 {
	var even, odd float64
	x, u, v := c.Values, u[:len(w)], v[:len(w)]
	if c.sparse() {
		rows := c.Indices[:len(x)]
		for at, value := range x {
			i := rows[at]
			even, odd = odd, even+value*w[i]*(u[i]-v[i])
		}
		return even + odd
	}
	for i, weight := range w[:len(x)] {
		even, odd = odd, even+x[i]*weight*(u[i]-v[i])
	}
	return even + odd
}

// addWeighted adds alpha x w to v.
func (c *column) addWeighted(v []float64, alpha float64, w []float64) {
	x, v := c.Values, v[:len(w)]
	if c.sparse() {
		rows := c.Indices[:len(x)]
		for at, value := range x {
			i := rows[at]
			v[i] += alpha * value * w[i]
		}
		return
	}
	for i, weight := range w[:len(x)] {
		v[i] += alpha * x[i] * weight
	}
}
