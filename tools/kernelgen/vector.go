package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// vectorUnroll independent sums hide the latency of a multiply-add.
const vectorUnroll = 4

// vectorLoop runs body on count numbers, size at a time, and moves the pointers along.
func vectorLoop(count reg.Register, size int, pointers []reg.Register, body func()) {
	countDown(count, size, func() {
		body()
		for _, pointer := range pointers {
			ADDQ(U32(8*size), pointer)
		}
	})
}

func vectorDot(s isa) {
	s.function("dot", "func(x, y *float64, n int) float64")
	x, y, n := argument("x"), argument("y"), argument("n")
	both := []reg.Register{x, y}
	sums := s.zeros(vectorUnroll)
	for _, vectors := range []int{vectorUnroll, 1} {
		vectorLoop(n, vectors*s.lanes, both, func() {
			for v := range vectors {
				VFMADD231PD(s.at(y, v), s.load(s.at(x, v)), sums[v])
			}
		})
	}
	VADDPD(sums[1], sums[0], sums[0])
	VADDPD(sums[3], sums[2], sums[2])
	VADDPD(sums[2], sums[0], sums[0])
	total := s.sum(sums[0])
	vectorLoop(n, 1, both, func() {
		value := XMM()
		VMOVSD(Mem{Base: x}, value)
		VFMADD231SD(Mem{Base: y}, value, total)
	})
	VZEROUPPER()
	Store(total, ReturnIndex(0))
	RET()
}

func vectorAxpy(s isa) {
	s.function("axpy", "func(y *float64, alpha float64, x *float64, n int)")
	x, y, n, alpha := argument("x"), argument("y"), argument("n"), s.broadcast(argumentAt("alpha"))
	both := []reg.Register{x, y}
	for _, vectors := range []int{vectorUnroll, 1} {
		vectorLoop(n, vectors*s.lanes, both, func() {
			for v := range vectors {
				sum := s.load(s.at(y, v))
				VFMADD231PD(s.at(x, v), alpha, sum)
				VMOVUPD(sum, s.at(y, v))
			}
		})
	}
	vectorLoop(n, 1, both, func() {
		sum := XMM()
		VMOVSD(Mem{Base: y}, sum)
		VFMADD231SD(Mem{Base: x}, alpha.AsX(), sum)
		VMOVSD(sum, Mem{Base: y})
	})
	leave()
}
