package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// sparseVectors is the widest strip that one pass keeps in registers; kernel has the same constant.
const sparseVectors = 12

// sparseAhead is how many entries early a row of b is asked for. Its first
// cache line is enough, since the processor then fetches those that follow.
const sparseAhead = 16

// sparseRow returns the address of the row that the index at a place names.
func sparseRow(index Mem, first, stride Op) reg.Register {
	row := GP64()
	MOVLQSX(index, row)
	IMULQ(stride, row)
	ADDQ(first, row)
	return row
}

// sparseProduct sums each row's multiples of rows of b in registers.
func sparseProduct(s isa) {
	s.function("sparseProduct",
		"func(dst *float64, dstStride int, starts *int, indices *int32, values, b *float64, bStride, rows, vectors, how int)")
	specialise(argumentAt("vectors"), sparseVectors, func(vectors int) {
		dst, dstStride, starts := argument("dst"), byteStride("dstStride"), argument("starts")
		indices, values, b, bStride := argument("indices"), argument("values"), argument("b"), byteStride("bStride")
		at, all := copyOf(Mem{Base: starts}), copyOf(Mem{Base: starts, Index: argument("rows"), Scale: 8})
		countDown(argumentAt("rows"), 1, func() {
			sums := s.zeros(vectors)
			when(argumentAt("how"), updateAdd, func() {
				for v, sum := range sums {
					VMOVUPD(s.at(dst, v), sum)
				}
			})
			ADDQ(U8(8), starts)
			end, loop, done := copyOf(Mem{Base: starts}), newLabel("entry"), newLabel("done")
			CMPQ(at, end)
			JGE(LabelRef(done))
			Label(loop)
			row := sparseRow(Mem{Base: indices, Index: at, Scale: 4}, b, bStride)
			// At one cache line an entry, the processor looks further ahead by itself.
			if vectors*s.bytes() > ridgeLine {
				ahead := GP64()
				LEAQ(Mem{Base: at, Disp: sparseAhead}, ahead)
				CMPQ(ahead, all)
				CMOVQGE(at, ahead)
				PREFETCHT0(Mem{Base: sparseRow(Mem{Base: indices, Index: ahead, Scale: 4}, b, bStride)})
			}
			value := s.broadcast(Mem{Base: values, Index: at, Scale: 8})
			for v, sum := range sums {
				VFMADD231PD(s.at(row, v), value, sum)
			}
			INCQ(at)
			CMPQ(at, end)
			JL(LabelRef(loop))
			Label(done)
			for v, sum := range sums {
				VMOVUPD(sum, s.at(dst, v))
			}
			ADDQ(dstStride, dst)
		})
	})
}

// sparseDots takes four entries at a time, so that they share the adding of
// lanes. A single entry adds its lanes in the same order.
func sparseDots(s isa) {
	s.function("sparseDots", "func(out *float64, starts *int, indices *int32, left *float64, leftStride int, "+
		"right *float64, rightStride, rows, vectors int)")
	out, starts, indices := argument("out"), argument("starts"), argument("indices")
	left, stride := argument("left"), byteStride("rightStride")
	at := copyOf(Mem{Base: starts})
	dots := func(n int) (sums []reg.VecVirtual) {
		var rows []reg.Register
		for k := range n {
			rows = append(rows, sparseRow(Mem{Base: indices, Index: at, Scale: 4, Disp: 4 * k}, argumentAt("right"), stride))
			sums = append(sums, s.zero())
		}
		offset := GP64()
		MOVQ(U32(0), offset)
		countDown(argument("vectors"), 1, func() {
			shared := s.load(Mem{Base: left, Index: offset, Scale: 1})
			for k, row := range rows {
				VFMADD231PD(Mem{Base: row, Index: offset, Scale: 1}, shared, sums[k])
			}
			ADDQ(U8(s.bytes()), offset)
		})
		return sums
	}
	countDown(argumentAt("rows"), 1, func() {
		ADDQ(U8(8), starts)
		entries := copyOf(Mem{Base: starts})
		SUBQ(at, entries)
		countDown(entries, 4, func() {
			sums := dots(4)
			first, second, low, high := YMM(), YMM(), YMM(), YMM()
			VHADDPD(s.fold(sums[1]), s.fold(sums[0]), first)
			VHADDPD(s.fold(sums[3]), s.fold(sums[2]), second)
			VPERM2F128(U8(0x20), second, first, low)
			VPERM2F128(U8(0x31), second, first, high)
			VADDPD(high, low, low)
			VMOVUPD(low, Mem{Base: out, Index: at, Scale: 8})
			ADDQ(U8(4), at)
		})
		countDown(entries, 1, func() {
			VMOVSD(s.sum(dots(1)[0]), Mem{Base: out, Index: at, Scale: 8})
			INCQ(at)
		})
		ADDQ(byteStride("leftStride"), left)
	})
	leave()
}
