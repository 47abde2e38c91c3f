package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

const (
	ridgePanel = 8  // the most rows that eliminate takes; kernel's Lanes
	ridgeLine  = 64 // bytes in a cache line
)

// ridgeGather copies the rows of src that indices names, and prefetches those that ahead names.
func ridgeGather(s isa) {
	s.function("gather", "func(dst, src *float64, stride int, indices, ahead *int32, rows, lines int)")
	dst, src, stride := argument("dst"), argument("src"), byteStride("stride")
	indices, ahead := argument("indices"), argument("ahead")
	countDown(argument("rows"), 1, func() {
		now, later := sparseRow(Mem{Base: indices}, src, stride), sparseRow(Mem{Base: ahead}, src, stride)
		countDown(argument("lines"), 1, func() {
			PREFETCHT0(Mem{Base: later})
			for v := range ridgeLine / s.bytes() {
				VMOVUPD(s.load(s.at(now, v)), s.at(dst, v))
			}
			for _, pointer := range []reg.Register{dst, now, later} {
				ADDQ(U8(ridgeLine), pointer)
			}
		})
		ADDQ(U8(4), indices)
		ADDQ(U8(4), ahead)
	})
	leave()
}

// ridgeEliminate is Cholesky's method on a few rows that start at the diagonal.
// A row is scaled only after it has updated the others, so that the next pivot
// does not wait for a square root.
func ridgeEliminate(s isa) {
	s.function("eliminate", "func(a *float64, stride, rows, vectors int, floor, one float64)")
	specialise(argumentAt("rows"), ridgePanel, func(rows int) {
		a, stride := argument("a"), byteStride("stride")
		for j := range rows {
			pivot, inverse, root := XMM(), XMM(), XMM()
			VMOVSD(Mem{Base: a, Disp: 8 * j}, pivot)
			VMAXSD(argumentAt("floor"), pivot, pivot)
			VMOVSD(argumentAt("one"), inverse)
			VDIVSD(pivot, inverse, inverse)
			inverses := s.broadcast(inverse)
			var factors []reg.VecVirtual
			for i := j + 1; i < rows; i++ {
				factor := s.broadcast(Mem{Base: a, Disp: 8 * i})
				VMULPD(inverses, factor, factor)
				factors = append(factors, factor)
			}
			VSQRTSD(inverse, inverse, root)
			roots, column := s.broadcast(root), copyOf(a)
			countDown(argument("vectors"), 1, func() {
				top, place := s.load(Mem{Base: column}), copyOf(column)
				for _, factor := range factors {
					ADDQ(stride, place)
					below := s.load(Mem{Base: place})
					VFNMADD231PD(top, factor, below)
					VMOVUPD(below, Mem{Base: place})
				}
				VMULPD(roots, top, top)
				VMOVUPD(top, Mem{Base: column})
				ADDQ(U8(s.bytes()), column)
			})
			VMOVSD(root, Mem{Base: a, Disp: 8 * j})
			ADDQ(stride, a)
		}
	})
}
