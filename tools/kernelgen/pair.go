package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// pairKeep raises best to score, with the low bits of score replaced by its tag.
func pairKeep(best, score, mask reg.VecVirtual, tag Mem) {
	VANDPD(mask, score, score)
	VORPD(tag, score, score)
	VMAXPD(best, score, best)
}

// pairLargest returns a register whose first lane is the largest of v's. It spoils v.
func pairLargest(s isa, v reg.VecVirtual) reg.Register {
	if s == avx512 {
		high := YMM()
		VEXTRACTF64X4(U8(1), v, high)
		VMAXPD(high, v.AsY(), v.AsY())
	}
	high := XMM()
	VEXTRACTF128(U8(1), v.AsY(), high)
	VMAXPD(high, v.AsX(), v.AsX())
	VUNPCKHPD(v.AsX(), v.AsX(), high)
	VMAXSD(high, v.AsX(), v.AsX())
	return v.AsX()
}

// pairLoop runs body for each vector of n numbers, with a way to address it in any array.
func pairLoop(s isa, body func(in func(array reg.Register) Mem)) {
	at := GP64()
	MOVQ(U32(0), at)
	countDown(argument("n"), s.lanes, func() {
		body(func(array reg.Register) Mem { return Mem{Base: array, Index: at, Scale: 8} })
		ADDQ(U8(s.lanes), at)
	})
}

func pairStep(s isa) {
	s.function("pairStep",
		"func(slope, rise, ki, kj *float64, tags *uint64, mask uint64, step, near, least float64, n int) float64")
	slope, rise, ki, kj, tags := argument("slope"), argument("rise"), argument("ki"), argument("kj"), argument("tags")
	mask, step := s.broadcast(argumentAt("mask")), s.broadcast(argumentAt("step"))
	near, best := s.broadcast(argumentAt("near")), s.broadcast(argumentAt("least"))
	pairLoop(s, func(in func(reg.Register) Mem) {
		v, change := s.load(in(slope)), s.load(in(kj))
		VSUBPD(in(ki), change, change)
		VFMADD231PD(step, change, v)
		VMOVUPD(v, in(slope))
		VSUBPD(near, v, v)
		VADDPD(in(rise), v, v)
		pairKeep(best, v, mask, in(tags))
	})
	Store(pairLargest(s, best), ReturnIndex(0))
	leave()
}

func pairPartner(s isa) {
	s.function("pairPartner", "func(slope, fall, diagonal, ki *float64, tags *uint64, mask uint64, "+
		"top, kii, flattest float64, n int) (best, widest float64)")
	slope, fall, diagonal := argument("slope"), argument("fall"), argument("diagonal")
	ki, tags := argument("ki"), argument("tags")
	mask, top := s.broadcast(argumentAt("mask")), s.broadcast(argumentAt("top"))
	kii, flattest := s.broadcast(argumentAt("kii")), s.broadcast(argumentAt("flattest"))
	zero, best, widest := s.zero(), s.zero(), s.zero()
	pairLoop(s, func(in func(reg.Register) Mem) {
		gap, curvature, twice := s.vector(), s.vector(), s.load(in(ki))
		VSUBPD(in(slope), top, gap)
		VADDPD(in(fall), gap, gap)
		VMAXPD(zero, gap, gap)
		VMAXPD(widest, gap, widest)
		VADDPD(in(diagonal), kii, curvature)
		VADDPD(twice, twice, twice)
		VSUBPD(twice, curvature, curvature)
		VMAXPD(flattest, curvature, curvature)
		VMULPD(gap, gap, gap)
		VDIVPD(curvature, gap, gap)
		pairKeep(best, gap, mask, in(tags))
	})
	Store(pairLargest(s, best), ReturnIndex(0))
	Store(pairLargest(s, widest), ReturnIndex(1))
	leave()
}
