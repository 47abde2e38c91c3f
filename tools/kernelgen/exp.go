package main

import (
	"math"
	"strconv"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

const (
	// expDegree terms of the Taylor series leave under one unit of rounding on [-ln2/2, ln2/2].
	expDegree = 12
	// Adding expRounder rounds to a whole number, and leaves that plus the exponent's bias in the low bits.
	expRounder = 3<<51 + 1023
	// ln2High has so few digits that its multiples are exact.
	ln2High = 0x1.62e42feep-1
	// At these arguments the power of two has the bits of 0 and of infinity.
	expLeast, expMost = -709.1, 710
)

// expConstants is a table of numbers in read-only memory.
type expConstants struct {
	isa
	table Mem
	place map[float64]int
}

func newExpConstants(s isa, name string) *expConstants {
	return &expConstants{isa: s, table: GLOBL(name+strconv.Itoa(s.lanes), RODATA|NOPTR), place: map[float64]int{}}
}

// splat returns a new register with the value in every lane.
func (c *expConstants) splat(value float64) reg.VecVirtual {
	if _, known := c.place[value]; !known {
		c.place[value] = 8 * len(c.place)
		DATA(c.place[value], U64(math.Float64bits(value)))
	}
	return c.broadcast(c.table.Offset(c.place[value]))
}

// exp replaces each x by 2^k e^r, with k whole and r = x - k ln2. The vectors
// advance side by side, which hides the latency of Horner's rule.
func (c *expConstants) exp(xs []reg.VecVirtual) {
	each := func(value float64, do func(constant reg.VecVirtual, i int)) {
		constant := c.splat(value)
		for i := range xs {
			do(constant, i)
		}
	}
	var powers, sums []reg.VecVirtual
	for range xs {
		powers, sums = append(powers, c.vector()), append(sums, c.vector())
	}
	// With x as their first operand, these pass NaN on.
	each(expLeast, func(least reg.VecVirtual, i int) { VMAXPD(xs[i], least, xs[i]) })
	each(expMost, func(most reg.VecVirtual, i int) { VMINPD(xs[i], most, xs[i]) })
	log2e, ks := c.splat(math.Log2E), sums
	each(expRounder, func(rounder reg.VecVirtual, i int) {
		VMOVAPD(rounder, powers[i])
		VFMADD231PD(xs[i], log2e, powers[i])
		VSUBPD(rounder, powers[i], ks[i])
		VPSLLQ(U8(52), powers[i], powers[i])
	})
	for _, part := range []float64{ln2High, math.Ln2 - ln2High} {
		each(part, func(part reg.VecVirtual, i int) { VFNMADD231PD(ks[i], part, xs[i]) })
	}
	for n := expDegree; n >= 0; n-- {
		each(1/math.Gamma(float64(n+1)), func(coefficient reg.VecVirtual, i int) {
			if n == expDegree {
				VMOVAPD(coefficient, sums[i])
			} else {
				VFMADD213PD(coefficient, xs[i], sums[i])
			}
		})
	}
	for i := range xs {
		VMULPD(powers[i], sums[i], xs[i])
	}
}

// loop stores at the first pointer the exponential of each vector that load returns.
func (c *expConstants) loop(n reg.Register, pointers []reg.Register, load func(v int) reg.VecVirtual) {
	// Each vector in flight takes three registers, and five hold constants.
	for _, vectors := range []int{min(6, (c.registers-5)/3), 1} {
		vectorLoop(n, vectors*c.lanes, pointers, func() {
			xs := list(vectors, load)
			c.exp(xs)
			for v, x := range xs {
				VMOVUPD(x, c.at(pointers[0], v))
			}
		})
	}
	leave()
}

func expPlain(s isa) {
	c := newExpConstants(s, "expConstants")
	s.function("exp", "func(x *float64, n int)")
	x := argument("x")
	c.loop(argument("n"), []reg.Register{x}, func(v int) reg.VecVirtual { return s.load(s.at(x, v)) })
}

func expGaussian(s isa) {
	c := newExpConstants(s, "gaussianConstants")
	s.function("gaussian", "func(dots, norms *float64, norm, gamma float64, n int)")
	dots, norms := argument("dots"), argument("norms")
	norm, gamma, zero := s.broadcast(argumentAt("norm")), s.broadcast(argumentAt("gamma")), s.zero()
	c.loop(argument("n"), []reg.Register{dots, norms}, func(v int) reg.VecVirtual {
		x, both := s.load(s.at(dots, v)), s.vector()
		VADDPD(s.at(norms, v), norm, both)
		VADDPD(x, x, x)
		VSUBPD(both, x, x)
		VMINPD(x, zero, x)
		VMULPD(gamma, x, x)
		return x
	})
}
