package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// The values of kernel's update type.
const (
	updateOverwrite = iota
	updateAdd
	updateSubtract
)

// denseProduct updates dst with a b, for panels of b that are each some vectors
// wide and lie panelStep apart. It keeps a tile of dst in registers over the
// whole inner dimension.
func denseProduct(s isa) {
	s.function("product", "func(dst *float64, dstStride int, a *float64, rowStep, innerStep int, "+
		"b *float64, bStride, panelStep, rows, inner, panels, vectors, how int)")
	heights := map[int][]int{1: {8, 4, 2, 1}, 2: {8, 4, 2, 1}, 3: {8, 4, 2, 1}, 4: {6, 4, 2, 1}}
	if s == avx2 {
		heights = map[int][]int{1: {8, 4, 2, 1}, 2: {6, 4, 2, 1}, 3: {4, 2, 1}}
	}
	specialise(argumentAt("vectors"), len(heights), func(vectors int) {
		t := denseTile{
			isa: s, vectors: vectors, rowStep: byteStride("rowStep"), innerStep: byteStride("innerStep"),
			bStride: byteStride("bStride"),
		}
		countDown(argumentAt("panels"), 1, func() {
			t.dst, t.a = argument("dst"), argument("a")
			rows := argument("rows")
			for _, height := range heights[vectors] {
				countDown(rows, height, func() { t.emit(height) })
			}
			ADDQ(U32(vectors*s.bytes()), argumentAt("dst"))
			ADDQ(byteStride("panelStep"), argumentAt("b"))
		})
	})
}

type denseTile struct {
	isa
	vectors                     int
	dst, a                      reg.Register // at the tile's first row; emit moves them on
	rowStep, innerStep, bStride reg.Register
}

func (t denseTile) emit(height int) {
	sums := list(height, func(int) []reg.VecVirtual { return t.zeros(t.vectors) })
	each := func(row reg.Register, do func(sum reg.VecVirtual, place Mem)) {
		stride := byteStride("dstStride")
		for i := range sums {
			for v, sum := range sums[i] {
				do(sum, t.at(row, v))
			}
			ADDQ(stride, row)
		}
	}
	// dst - a b is 0 - ((0 - dst) + a b), which leaves the padding at +0.
	how := argumentAt("how")
	when(how, updateAdd, func() { each(copyOf(t.dst), func(sum reg.VecVirtual, place Mem) { VMOVUPD(place, sum) }) })
	when(how, updateSubtract, func() {
		each(copyOf(t.dst), func(sum reg.VecVirtual, place Mem) { VSUBPD(place, sum, sum) })
	})
	t.accumulate(sums)
	when(how, updateSubtract, func() {
		zero := t.zero()
		for i := range sums {
			for _, sum := range sums[i] {
				VSUBPD(sum, zero, sum)
			}
		}
	})
	each(t.dst, func(sum reg.VecVirtual, place Mem) { VMOVUPD(sum, place) })
	step := GP64()
	IMUL3Q(U8(height), t.rowStep, step)
	ADDQ(step, t.a)
}

func (t denseTile) accumulate(sums [][]reg.VecVirtual) {
	// One pointer reaches three rows of a.
	bases := []reg.Register{copyOf(t.a)}
	for 3*len(bases) < len(sums) {
		next := GP64()
		LEAQ(Mem{Base: bases[len(bases)-1], Index: t.rowStep, Scale: 2}, next)
		ADDQ(t.rowStep, next)
		bases = append(bases, next)
	}
	b, inner, loop := argument("b"), argument("inner"), newLabel("inner")
	Label(loop)
	row := t.loadRun(b, t.vectors)
	for i := range sums {
		place := Mem{Base: bases[i/3]}
		if i%3 > 0 {
			place.Index, place.Scale = t.rowStep, uint8(i%3)
		}
		factor := t.broadcast(place)
		for v, sum := range sums[i] {
			VFMADD231PD(row[v], factor, sum)
		}
	}
	for _, base := range bases {
		ADDQ(t.innerStep, base)
	}
	ADDQ(t.bStride, b)
	DECQ(inner)
	JNE(LabelRef(loop))
}

// densePack copies rows of src so that each panel's rows are adjacent. It reads src in order.
func densePack(s isa) {
	s.function("pack", "func(dst, src *float64, stride, rows, panels, vectors int)")
	specialise(argumentAt("vectors"), 4, func(vectors int) {
		dst, src, stride, rows, panelBytes := argument("dst"), argument("src"), byteStride("stride"), argument("rows"), GP64()
		IMUL3Q(U32(vectors*s.bytes()), rows, panelBytes)
		countDown(rows, 1, func() {
			to, from := copyOf(dst), copyOf(src)
			countDown(argument("panels"), 1, func() {
				for v := range vectors {
					VMOVUPD(s.load(s.at(from, v)), s.at(to, v))
				}
				ADDQ(U32(vectors*s.bytes()), from)
				ADDQ(panelBytes, to)
			})
			ADDQ(U32(vectors*s.bytes()), dst)
			ADDQ(stride, src)
		})
	})
}

// denseTranspose transposes src in squares of one vector's width; rows and cols are multiples of that.
func denseTranspose(s isa) {
	s.function("transpose", "func(dst *float64, dstStride int, src *float64, srcStride, rows, cols int)")
	dst, dstStride, src, srcStride := argument("dst"), byteStride("dstStride"), argument("src"), byteStride("srcStride")
	countDown(argument("rows"), s.lanes, func() {
		to, corner := copyOf(dst), copyOf(src)
		countDown(argument("cols"), s.lanes, func() {
			from := copyOf(corner)
			var square []reg.VecVirtual
			for range s.lanes {
				square = append(square, s.load(Mem{Base: from}))
				ADDQ(srcStride, from)
			}
			for _, column := range transposeSquare(s, square) {
				VMOVUPD(column, Mem{Base: to})
				ADDQ(dstStride, to)
			}
			ADDQ(U32(s.bytes()), corner)
		})
		ADDQ(U32(s.bytes()), dst)
		LEAQ(Mem{Base: src, Index: srcStride, Scale: uint8(s.lanes)}, src)
	})
	leave()
}

// transposeSquare interleaves rows that are 1, 2 and then 4 apart.
func transposeSquare(s isa, rows []reg.VecVirtual) []reg.VecVirtual {
	for gap := 1; gap < s.lanes; gap *= 2 {
		for i := range rows {
			if i&gap != 0 {
				continue
			}
			first, second, even, odd := rows[i], rows[i+gap], s.vector(), s.vector()
			switch {
			case gap == 1:
				VUNPCKLPD(second, first, even)
				VUNPCKHPD(second, first, odd)
			case s == avx2:
				VPERM2F128(U8(0x20), second, first, even)
				VPERM2F128(U8(0x31), second, first, odd)
			default:
				VSHUFF64X2(U8(0x88), second, first, even)
				VSHUFF64X2(U8(0xdd), second, first, odd)
			}
			rows[i], rows[i+gap] = even, odd
		}
	}
	return rows
}
