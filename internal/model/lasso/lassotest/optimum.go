package lassotest

import (
	"math"

	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/testutil/exact"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// An Exact is a problem with a handful of independent columns, in 400 bits. Further columns must be zero.
type Exact struct {
	// gram has the weighted mean products of (x, 1, y).
	gram      [][]exact.Number
	l1, l2    []exact.Number
	p         *pb.Lasso
	intercept bool
}

// NewExact takes the first columns of the data. Any weights are its second target. p has its defaults filled in.
func NewExact(data *table.Table, cols int, p *pb.Lasso, lambda float64) *Exact {
	e := &Exact{gram: make([][]exact.Number, cols+2), p: p, intercept: p.GetIntercept()}
	x, total := data.Data.Dense(), exact.Number{}
	for j := range e.gram {
		e.gram[j] = make([]exact.Number, cols+2)
	}
	for i := range x.Rows {
		_, row := x.Row(i)
		_, targets := data.Targets.Row(i)
		z, w := append(exact.Vector(row[:cols]), exact.Of(1), exact.Of(targets[0])), exact.Of(1)
		if len(targets) > 1 {
			w = exact.Of(targets[1])
		}
		total = total.Add(w)
		for j := range z {
			for k := range z {
				e.gram[j][k] = e.gram[j][k].Add(w.Mul(z[j]).Mul(z[k]))
			}
		}
	}
	for _, row := range e.gram {
		for k := range row {
			row[k] = row[k].Quo(total)
		}
	}
	for j, row := range e.gram[:cols] {
		scale := exact.Of(1)
		if p.GetStandardize() {
			scale = row[j].Sub(row[cols].Mul(row[cols])).Sqrt()
		}
		e.l1 = append(e.l1, exact.Of(lambda*p.GetL1Ratio()).Mul(scale))
		e.l2 = append(e.l2, exact.Of(lambda*(1-p.GetL1Ratio())).Mul(scale).Mul(scale))
	}
	return e
}

// Objective returns that of some coefficients and an intercept.
func (e *Exact) Objective(coef []float64, intercept float64) float64 {
	return e.objective(append(exact.Vector(coef[:len(e.l1)]), exact.Of(intercept), exact.Of(-1)))
}

// objective takes (coef, intercept, -1).
func (e *Exact) objective(b []exact.Number) float64 {
	var twice exact.Number
	for j, row := range e.gram {
		twice = twice.Add(b[j].Mul(exact.Dot(row, b)))
	}
	for j, l1 := range e.l1 {
		twice = twice.Add(b[j].Abs().Mul(l1.Add(l1).Add(e.l2[j].Mul(b[j].Abs()))))
	}
	return twice.Float() / 2
}

// A place is where a coefficient lies: at a value, or free with a sign.
type place struct {
	free        bool
	value, sign float64
}

// Optimum returns the least objective, by trying each coefficient in every place.
func (e *Exact) Optimum() float64 { return e.best(nil) }

func (e *Exact) best(places []place) float64 {
	if len(places) == len(e.l1) {
		return e.minimum(append(places, place{free: e.intercept}, place{value: -1}))
	}
	lo, hi := bounds(e.p, len(places))
	choices := []place{{free: true, sign: 1}, {value: lo}, {value: hi}}
	if e.l1[len(places)].Float() > 0 {
		choices = append(choices, place{free: true, sign: -1}, place{})
	}
	least := math.Inf(1)
	for _, choice := range choices {
		if !math.IsInf(choice.value, 0) {
			least = min(least, e.best(append(places, choice)))
		}
	}
	return least
}

// minimum solves for the free coefficients by Gauss-Jordan elimination. It is infinite if they break a bound.
func (e *Exact) minimum(places []place) float64 {
	n := len(places)
	system := make([][]exact.Number, n)
	for j, at := range places {
		row := make([]exact.Number, n+1)
		row[j], row[n] = exact.Of(1), exact.Of(at.value)
		if at.free {
			copy(row, e.gram[j])
		}
		if at.free && j < len(e.l1) {
			row[j], row[n] = row[j].Add(e.l2[j]), e.l1[j].Mul(exact.Of(-at.sign))
		}
		system[j] = row
	}
	for j, pivot := range system {
		for i, row := range system {
			share := row[j].Quo(pivot[j])
			for k := j; k <= n && i != j; k++ {
				row[k] = row[k].Sub(share.Mul(pivot[k]))
			}
		}
	}
	b := make([]exact.Number, n)
	for j, row := range system {
		b[j] = row[n].Quo(row[j])
		if lo, hi := bounds(e.p, j); j < len(e.l1) && (b[j].Float() < lo || b[j].Float() > hi) {
			return math.Inf(1)
		}
	}
	return e.objective(b)
}
