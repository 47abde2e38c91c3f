package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// halsGroup columns get their residuals from one pass over the tile; kernel has the same constant.
const halsGroup = 4

// halsSweep sweeps a transposed tile, whose lanes are rows of the factor. For
// each group of columns it forms cross - gram x at the speed of a product. It
// then updates the columns in turn, each correcting the residuals of those
// after it from the group's square of coefficients: one over the diagonal, and
// gram's entries to the right of that.
func halsSweep(s isa) {
	s.function("sweep", "func(x, cross, gram *float64, gramStride int, squares *float64, rank, groups, vectors int)")
	most := 4
	if s == avx2 {
		most = 3
	}
	specialise(argumentAt("vectors"), most, func(vectors int) {
		x, cross, gram, squares := argument("x"), argument("cross"), argument("gram"), argument("squares")
		gramStride := byteStride("gramStride")
		countDown(argument("groups"), 1, func() {
			var residuals [halsGroup][]reg.VecVirtual
			for k := range residuals {
				residuals[k] = list(vectors, func(v int) reg.VecVirtual { return s.load(s.at(cross, k*vectors+v)) })
			}
			column, entry := argument("x"), copyOf(gram)
			countDown(argument("rank"), 1, func() {
				values := s.loadRun(column, vectors)
				for k := range residuals {
					weight := s.broadcast(Mem{Base: entry, Disp: 8 * k})
					for v, value := range values {
						VFNMADD231PD(value, weight, residuals[k][v])
					}
				}
				ADDQ(U32(vectors*s.bytes()), column)
				ADDQ(gramStride, entry)
			})
			halsUpdateGroup(s, x, squares, residuals)
			ADDQ(U32(halsGroup*vectors*s.bytes()), x)
			ADDQ(U32(halsGroup*vectors*s.bytes()), cross)
			ADDQ(U32(8*halsGroup), gram)
			ADDQ(U32(8*halsGroup*halsGroup), squares)
		})
	})
}

func halsUpdateGroup(s isa, x, square reg.Register, residuals [halsGroup][]reg.VecVirtual) {
	zero := s.zero()
	for k, changes := range residuals {
		coefficient := func(j int) reg.VecVirtual { return s.broadcast(Mem{Base: square, Disp: 8 * (k*halsGroup + j)}) }
		inverse := coefficient(k)
		for v, value := range changes {
			place := s.at(x, k*len(changes)+v)
			old := s.load(place)
			VFMADD213PD(old, inverse, value)
			VMAXPD(value, zero, value) // in this order, a NaN survives
			VMOVUPD(value, place)
			VSUBPD(old, value, value)
		}
		for later := k + 1; later < halsGroup; later++ {
			weight := coefficient(later)
			for v, change := range changes {
				VFNMADD231PD(change, weight, residuals[later][v])
			}
		}
	}
}

// halsExtrapolate takes n as a multiple of the vector's width.
func halsExtrapolate(s isa) {
	s.function("extrapolate", "func(dst, now, before *float64, beta float64, n int)")
	dst, now, before := argument("dst"), argument("now"), argument("before")
	beta, zero := s.broadcast(argumentAt("beta")), s.zero()
	vectorLoop(argument("n"), s.lanes, []reg.Register{dst, now, before}, func() {
		value, ahead := s.load(Mem{Base: now}), s.vector()
		VSUBPD(Mem{Base: before}, value, ahead)
		VMOVUPD(value, Mem{Base: before})
		VFMADD213PD(value, beta, ahead)
		VMAXPD(ahead, zero, ahead)
		VMOVUPD(ahead, Mem{Base: dst})
	})
	leave()
}

// halsStepNorm sums min(x root, -descent/root)^2 over rows that are a multiple of 8 wide.
func halsStepNorm(s isa) {
	s.function("stepNorm", "func(x, descent, root, inverse *float64, rows, width int) float64")
	x, descent, total, zero := argument("x"), argument("descent"), s.zero(), s.zero()
	countDown(argument("rows"), 1, func() {
		root, inverse, sum := argument("root"), argument("inverse"), s.zero()
		vectorLoop(argument("width"), s.lanes, []reg.Register{x, descent, root, inverse}, func() {
			room, step := s.load(Mem{Base: x}), s.load(Mem{Base: descent})
			VMULPD(Mem{Base: root}, room, room)
			VFNMADD132PD(Mem{Base: inverse}, zero, step)
			VMINPD(step, room, step)
			VFMADD231PD(step, step, sum)
		})
		VADDPD(sum, total, total)
	})
	result := s.sum(total)
	VZEROUPPER()
	Store(result, ReturnIndex(0))
	RET()
}
