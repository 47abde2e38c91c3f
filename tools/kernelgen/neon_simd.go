package main

import (
	"fmt"
	"log"
	"math"
)

const (
	neonSuffix = "NEON"
	// A vector is a pair of 128-bit registers, which one instruction loads or
	// stores. The 32 registers then hold AVX2's 16 vectors, and take its tiles.
	neonLanes = 4
	neonBytes = 8 * neonLanes
)

// A simd is the numbers of some 128-bit registers: two for a vector, or one for
// a number. Beside a vector, a single register serves both of its halves.
type simd []int

func (v simd) half(h int) int { return v[h%len(v)] }

// A lane is one of a register's two numbers.
type lane struct{ register, index int }

func (v simd) lane(k int) lane { return lane{v[k/2], k % 2} }

// single returns one new register.
func (n *neon) single() simd {
	n.vectors++
	if n.vectors > 32 {
		log.Fatalf("%s%s needs too many vector registers", n.current.name, neonSuffix)
	}
	return simd{n.vectors - 1}
}

// vector returns a new pair of registers.
func (n *neon) vector() simd { return append(n.single(), n.single()...) }

// clear fills v with zeros, and returns it.
func (n *neon) clear(v simd) simd {
	for _, r := range v {
		n.op("VMOVI $0, V%d.B16", r)
	}
	return v
}

// zeros returns count new vectors of zeros.
func (n *neon) zeros(count int) []simd {
	return list(count, func(int) simd { return n.clear(n.vector()) })
}

// loadInto reads vector number at from a pointer.
func (n *neon) loadInto(v simd, pointer general, at int) {
	n.op("FLDPQ %d(%s), (F%d, F%d)", at*neonBytes, pointer, v[0], v[1])
}

// load is loadInto a new vector.
func (n *neon) load(pointer general, at int) simd {
	v := n.vector()
	n.loadInto(v, pointer, at)
	return v
}

// loadRun returns count new vectors, the first ones from a pointer.
func (n *neon) loadRun(pointer general, count int) []simd {
	return list(count, func(at int) simd { return n.load(pointer, at) })
}

// store writes vector number at from a pointer.
func (n *neon) store(v simd, pointer general, at int) {
	n.op("FSTPQ (F%d, F%d), %d(%s)", v[0], v[1], at*neonBytes, pointer)
}

// number returns a new register with the number at an operand in its first lane, and zero in the other.
func (n *neon) number(format string, operands ...any) simd {
	v := n.single()
	n.op("FMOVD %s, F%d", fmt.Sprintf(format, operands...), v[0])
	return v
}

// storeNumber writes the first lane to an operand.
func (n *neon) storeNumber(v simd, operand string) { n.op("FMOVD F%d, %s", v[0], operand) }

// splat returns a new register with an argument in both lanes.
func (n *neon) splat(name string) simd {
	v := n.number("%s", n.slot(name))
	n.op("VDUP V%d.D[0], V%[1]d.D2", v[0])
	return v
}

// constant returns a new register with a value in both lanes.
func (n *neon) constant(value float64) simd {
	v := n.single()
	n.op("VMOVQ $%#x, $%#[1]x, V%d // %v", math.Float64bits(value), v[0], value)
	return v
}

// assign copies from to dst.
func (n *neon) assign(dst, from simd) {
	for h, r := range dst {
		n.op("VMOV V%d.B16, V%d.B16", from.half(h), r)
	}
}

// A bitwise is an instruction on the bits of two operands, as Go's assembler names it.
type bitwise string

const (
	bitAnd    bitwise = "VAND"
	bitOr     bitwise = "VORR"
	bitXor    bitwise = "VEOR"
	bitInsert bitwise = "VBIT" // dst takes a's bits where b's are set
)

func (n *neon) bits(op bitwise, dst, a, b simd) {
	for h, r := range dst {
		n.op("%s V%d.B16, V%d.B16, V%d.B16", op, b.half(h), a.half(h), r)
	}
}

// An arithmetic is an instruction on two float64 lanes. Go's assembler lacks
// nearly all of these, so they are written as words, with Arm's spelling beside them.
type arithmetic struct {
	name string
	// The encodings with all registers 0: of the plain form, and of the one whose last operand is a lane.
	plain, byLane uint32
}

var (
	fadd   = arithmetic{name: "fadd", plain: 0x4e60d400}
	fsub   = arithmetic{name: "fsub", plain: 0x4ee0d400}
	fdiv   = arithmetic{name: "fdiv", plain: 0x6e60fc00}
	fmax   = arithmetic{name: "fmax", plain: 0x4e60f400}   // passes NaN on
	fmin   = arithmetic{name: "fmin", plain: 0x4ee0f400}   // passes NaN on
	fmaxnm = arithmetic{name: "fmaxnm", plain: 0x4e60c400} // prefers a number to NaN
	fcmgt  = arithmetic{name: "fcmgt", plain: 0x6ee0e400}  // all ones where a > b
	faddp  = arithmetic{name: "faddp", plain: 0x6e60d400}  // the sum of a's lanes, and that of b's
	fmaxp  = arithmetic{name: "fmaxp", plain: 0x6e60f400}  // the larger of a's lanes, and of b's
	fmul   = arithmetic{name: "fmul", plain: 0x6e60dc00, byLane: 0x4fc09000}
	fmla   = arithmetic{name: "fmla", plain: 0x4e60cc00, byLane: 0x4fc01000} // dst += a b, rounded once
	fmls   = arithmetic{name: "fmls", plain: 0x4ee0cc00, byLane: 0x4fc05000} // dst -= a b, rounded once
)

// do sets dst = a op b.
func (n *neon) do(op arithmetic, dst, a, b simd) {
	for h, r := range dst {
		word := op.plain | uint32(b.half(h)<<16|a.half(h)<<5|r)
		n.op("WORD $%#08x // %s v%d.2d, v%d.2d, v%d.2d", word, op.name, r, a.half(h), b.half(h))
	}
}

// byLane is do with one number for all of b, which needs no broadcast.
func (n *neon) byLane(op arithmetic, dst, a simd, b lane) {
	for h, r := range dst {
		word := op.byLane | uint32(b.register<<16|b.index<<11|a.half(h)<<5|r)
		n.op("WORD $%#08x // %s v%d.2d, v%d.2d, v%d.d[%d]", word, op.name, r, a.half(h), b.register, b.index)
	}
}

// fold adds a vector's halves in place, and returns the register of the result.
func (n *neon) fold(v simd) simd {
	n.do(fadd, v[:1], v[:1], v[1:])
	return v[:1]
}

// sum returns a register with the sum of a vector's lanes in both of its own. It spoils the vector.
func (n *neon) sum(v simd) simd {
	two := n.fold(v)
	n.do(faddp, two, two, two)
	return two
}

// sumsOfFour returns a vector of the sums of four, each rounded as by sum. It spoils them.
func (n *neon) sumsOfFour(vs []simd) simd {
	low, high := n.fold(vs[0]), n.fold(vs[2])
	n.do(faddp, low, low, n.fold(vs[1]))
	n.do(faddp, high, high, n.fold(vs[3]))
	return simd{low[0], high[0]}
}
