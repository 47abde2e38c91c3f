// Package exact is arithmetic in 400 bits, for tests that recompute a
// certificate where float64 would lose the answer.
package exact

import (
	"math"
	"math/big"
	"math/rand/v2"
)

const precision = 400

// A Number never changes. The zero value is 0.
type Number struct{ big big.Float }

func result(set func(z *big.Float)) (n Number) {
	set(n.big.SetPrec(precision))
	return n
}

// Of returns a finite float64, exactly.
func Of(x float64) Number { return result(func(z *big.Float) { z.SetFloat64(x) }) }

// Vector is Of for each value.
func Vector(values []float64) []Number {
	v := make([]Number, len(values))
	for i, x := range values {
		v[i] = Of(x)
	}
	return v
}

func (a Number) Add(b Number) Number { return result(func(z *big.Float) { z.Add(&a.big, &b.big) }) }
func (a Number) Sub(b Number) Number { return result(func(z *big.Float) { z.Sub(&a.big, &b.big) }) }
func (a Number) Mul(b Number) Number { return result(func(z *big.Float) { z.Mul(&a.big, &b.big) }) }
func (a Number) Quo(b Number) Number { return result(func(z *big.Float) { z.Quo(&a.big, &b.big) }) }
func (a Number) Abs() Number         { return result(func(z *big.Float) { z.Abs(&a.big) }) }
func (a Number) Sqrt() Number        { return result(func(z *big.Float) { z.Sqrt(&a.big) }) }
func (a Number) Less(b Number) bool  { return a.big.Cmp(&b.big) < 0 }

// Float rounds to the nearest float64.
func (a Number) Float() float64 {
	x, _ := a.big.Float64()
	return x
}

// Dot returns the inner product.
func Dot(a, b []Number) (sum Number) {
	for i := range a {
		sum = sum.Add(a[i].Mul(b[i]))
	}
	return sum
}

// Residual returns what is left of y outside the span of some columns, which may depend on each other.
func Residual(columns [][]Number, y []Number) []Number {
	var basis [][]Number
	outside := func(v []Number) []Number {
		v = append([]Number(nil), v...)
		for _, q := range basis {
			along := Dot(q, v).Quo(Dot(q, q))
			for i := range v {
				v[i] = v[i].Sub(along.Mul(q[i]))
			}
		}
		return v
	}
	for _, column := range columns {
		if q := outside(column); Dot(column, column).Mul(Of(1e-120)).Less(Dot(q, q)) {
			basis = append(basis, q)
		}
	}
	return outside(y)
}

// Conditioned returns seeded regression data, row by row. The columns are of like size and nearly
// parallel, with about the given condition number. The response depends on every direction alike, with noise of 0.1.
func Conditioned(seed uint64, rows, cols int, condition float64) (x, y []float64) {
	random := rand.New(rand.NewPCG(seed, 0))
	for range rows {
		value, response := 0.0, 0.1*random.NormFloat64()
		for j := range cols {
			hidden := random.NormFloat64()
			value += hidden * math.Pow(condition, -float64(j)/float64(max(cols-1, 1)))
			x, response = append(x, value), response+hidden
		}
		y = append(y, response)
	}
	return x, y
}
