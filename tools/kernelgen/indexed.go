package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// These kernels fill half-vectors with plain loads at both levels, because
// gather and scatter instructions are slow on many processors.
// indexedLoop runs body on count entries, size at a time, and moves both pointers along.
func indexedLoop(count, indices, values reg.Register, size int, body func()) {
	countDown(count, size, func() {
		body()
		ADDQ(U32(4*size), indices)
		ADDQ(U32(8*size), values)
	})
}

// indexedElement addresses the element of a vector that index number k names.
func indexedElement(vector, indices reg.Register, k int) Mem {
	index := GP64()
	MOVL(Mem{Base: indices, Disp: 4 * k}, index.As32())
	return Mem{Base: vector, Index: index, Scale: 8}
}

// indexedPair loads the elements that indices 2k and 2k+1 name, and returns their addresses too.
func indexedPair(vector, indices reg.Register, k int) (pair reg.VecVirtual, low, high Mem) {
	pair, low, high = XMM(), indexedElement(vector, indices, 2*k), indexedElement(vector, indices, 2*k+1)
	VMOVSD(low, pair)
	VMOVHPD(high, pair, pair)
	return pair, low, high
}

func indexedDot(s isa) {
	s.function("gatherDot", "func(indices *int32, values, x *float64, n int) float64")
	indices, values, x, n := argument("indices"), argument("values"), argument("x"), argument("n")
	var sums [vectorUnroll]reg.VecVirtual
	for k := range sums {
		sums[k] = XMM()
		VXORPD(sums[k], sums[k], sums[k])
	}
	indexedLoop(n, indices, values, 2*len(sums), func() {
		for k, sum := range sums {
			pair, _, _ := indexedPair(x, indices, k)
			VFMADD231PD(Mem{Base: values, Disp: 16 * k}, pair, sum)
		}
	})
	VADDPD(sums[1], sums[0], sums[0])
	VADDPD(sums[3], sums[2], sums[2])
	VADDPD(sums[2], sums[0], sums[0])
	VHADDPD(sums[0], sums[0], sums[0])
	indexedLoop(n, indices, values, 1, func() {
		value := XMM()
		VMOVSD(indexedElement(x, indices, 0), value)
		VFMADD231SD(Mem{Base: values}, value, sums[0])
	})
	Store(sums[0], ReturnIndex(0))
	RET()
}

func indexedAxpy(s isa) {
	s.function("scatterAxpy", "func(y *float64, alpha float64, indices *int32, values *float64, n int)")
	y, indices, values, n, alpha := argument("y"), argument("indices"), argument("values"), argument("n"), XMM()
	VMOVDDUP(argumentAt("alpha"), alpha)
	indexedLoop(n, indices, values, 4, func() {
		for k := range 2 {
			pair, low, high := indexedPair(y, indices, k)
			VFMADD231PD(Mem{Base: values, Disp: 16 * k}, alpha, pair)
			VMOVSD(pair, low)
			VMOVHPD(pair, high)
		}
	})
	indexedLoop(n, indices, values, 1, func() {
		sum, at := XMM(), indexedElement(y, indices, 0)
		VMOVSD(at, sum)
		VFMADD231SD(Mem{Base: values}, alpha, sum)
		VMOVSD(sum, at)
	})
	RET()
}
