package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

const (
	stripColumnBytes = 8 * 32
	// stripColumns of sums, each as high as stripVectors, fill three quarters of the registers.
	stripColumns = 6
)

// stripVectors is how many vectors of a column a kernel holds at once.
func (s isa) stripVectors() int { return s.registers / 8 }

// stripBands runs body on each band of rows that fits the registers, and gives it the band's offset.
func (s isa) stripBands(body func(offset reg.Register)) {
	offset, next := GP64(), newLabel("band")
	XORQ(offset, offset)
	Label(next)
	body(offset)
	ADDQ(U32(s.stripVectors()*s.bytes()), offset)
	CMPQ(offset, U32(stripColumnBytes))
	JL(LabelRef(next))
	leave()
}

// bandOf returns a pointer argument, moved to a band.
func bandOf(name string, offset reg.Register) reg.Register {
	pointer := argument(name)
	ADDQ(offset, pointer)
	return pointer
}

// stripAt addresses vector v of a column.
func (s isa) stripAt(band reg.Register, column, v int) Mem {
	return s.at(band, v).Offset(column * stripColumnBytes)
}

// eachSum visits the vectors of the first columns of a band.
func (s isa) eachSum(band reg.Register, sums [][]reg.VecVirtual, visit func(sum reg.VecVirtual, home Mem)) {
	for column := range sums {
		for v, sum := range sums[column] {
			visit(sum, s.stripAt(band, column, v))
		}
	}
}

func (s isa) stripSums(columns int) [][]reg.VecVirtual {
	return list(columns, func(int) []reg.VecVirtual { return s.zeros(s.stripVectors()) })
}

func loadSum(sum reg.VecVirtual, home Mem)  { VMOVUPD(home, sum) }
func storeSum(sum reg.VecVirtual, home Mem) { VMOVUPD(sum, home) }

func stripProduct(s isa) {
	s.function("stripProduct", "func(dst, a, b *float64, columns, terms, dstStep, sumStep, keep int)")
	step, sumStep, step3, step5 := byteStride("dstStep"), byteStride("sumStep"), GP64(), GP64()
	LEAQ(Mem{Base: step, Index: step, Scale: 2}, step3)
	LEAQ(Mem{Base: step, Index: step, Scale: 4}, step5)
	s.stripBands(func(offset reg.Register) {
		dst, b, columns := bandOf("dst", offset), argument("b"), argument("columns")
		for n := stripColumns; n > 0; n-- {
			countDown(columns, n, func() {
				sums := s.stripSums(n)
				when(argumentAt("keep"), 1, func() { s.eachSum(dst, sums, loadSum) })
				a, x, terms := bandOf("a", offset), copyOf(b), argument("terms")
				factors := []Mem{{Base: x}, {Base: x, Index: step, Scale: 1}, {Base: x, Index: step, Scale: 2},
					{Base: x, Index: step3, Scale: 1}, {Base: x, Index: step, Scale: 4}, {Base: x, Index: step5, Scale: 1}}
				term := newLabel("term")
				Label(term)
				column := s.loadRun(a, s.stripVectors())
				for p := range n {
					factor := s.broadcast(factors[p])
					for v := range column {
						VFMADD231PD(factor, column[v], sums[p][v])
					}
				}
				ADDQ(U32(stripColumnBytes), a)
				ADDQ(sumStep, x)
				DECQ(terms)
				JNZ(LabelRef(term))
				s.eachSum(dst, sums, storeSum)
				// Only whole groups repeat or have a successor.
				if n == stripColumns {
					ADDQ(U32(n*stripColumnBytes), dst)
					LEAQ(Mem{Base: b, Index: step3, Scale: 2}, b)
				}
			})
		}
	})
}

// stripRule replaces each vector of x by what rule makes of it and the data.
// rule gets the running sums of the vector's rows.
func (s isa) stripRule(
	sumColumns int, rule func(x, data reg.VecVirtual, sum func(column int) reg.VecVirtual) reg.VecVirtual,
) {
	s.stripBands(func(offset reg.Register) {
		x, data, home, columns := bandOf("x", offset), bandOf("data", offset), bandOf("sums", offset), argument("columns")
		sums := s.stripSums(sumColumns)
		s.eachSum(home, sums, loadSum)
		countDown(columns, 1, func() {
			for v := range s.stripVectors() {
				sum := func(column int) reg.VecVirtual { return sums[column][v] }
				VMOVUPD(rule(s.load(s.at(x, v)), s.load(s.at(data, v)), sum), s.at(x, v))
			}
			ADDQ(U32(stripColumnBytes), x)
			ADDQ(U32(stripColumnBytes), data)
		})
		s.eachSum(home, sums, storeSum)
	})
}

func stripClip(s isa) {
	s.function("clip", "func(x, sums *float64, columns int)")
	zero := s.zero()
	s.stripBands(func(offset reg.Register) {
		x, home, sums := bandOf("x", offset), bandOf("sums", offset), s.stripSums(2)
		s.eachSum(home, sums, loadSum)
		countDown(argument("columns"), 1, func() {
			for v := range s.stripVectors() {
				below, above := s.load(s.at(x, v)), s.vector()
				VMAXPD(zero, below, above)
				VMOVUPD(above, s.at(x, v))
				VSUBPD(above, below, below)
				VFMADD231PD(below, below, sums[0][v])
				VFMADD231PD(above, above, sums[1][v])
			}
			ADDQ(U32(stripColumnBytes), x)
		})
		s.eachSum(home, sums, storeSum)
	})
}

func stripRectify(s isa) {
	s.function("rectify", "func(x, data, sums *float64, columns int)")
	zero := s.zero()
	s.stripRule(3, func(x, data reg.VecVirtual, sum func(int) reg.VecVirtual) reg.VecVirtual {
		const notEqual = 4
		residual, below := s.vector(), s.vector()
		VMAXPD(zero, x, residual)
		VSUBPD(residual, x, x)
		VSUBPD(data, residual, residual)
		VFMADD231PD(residual, residual, sum(1))
		// The part of x below zero is residual where there is data, and slack where there is none.
		if s == avx512 {
			present := K()
			VCMPPD(U8(notEqual), zero, data, present)
			VMOVAPD_Z(x, present, below)
		} else {
			VCMPPD(U8(notEqual), zero, data, below)
			VANDPD(x, below, below)
		}
		VADDPD(below, residual, residual)
		VXORPD(below, x, x)
		VFMADD231PD(residual, residual, sum(0))
		VFMADD231PD(x, x, sum(2))
		return residual
	})
}

func stripHuber(s isa) {
	s.function("huber", "func(x, data, sums *float64, columns int, limit, half float64)")
	limit, half, least := s.broadcast(argumentAt("limit")), s.broadcast(argumentAt("half")), s.zero()
	VSUBPD(limit, least, least)
	s.stripRule(1, func(x, data reg.VecVirtual, sum func(int) reg.VecVirtual) reg.VecVirtual {
		slope := s.vector()
		VSUBPD(data, x, x)
		VMAXPD(least, x, slope)
		VMINPD(limit, slope, slope)
		VFNMADD231PD(half, slope, x)
		VFMADD231PD(slope, x, sum(0))
		return slope
	})
}
