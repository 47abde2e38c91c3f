package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// An isa is an instruction set, so that a kernel is written once for both.
type isa struct {
	suffix    string // ends the names of its functions
	lanes     int    // float64s in a vector
	registers int
}

var (
	avx2   = isa{suffix: "AVX2", lanes: 4, registers: 16}
	avx512 = isa{suffix: "AVX512", lanes: 8, registers: 32}
)

// bytes returns the size of a vector.
func (s isa) bytes() int { return 8 * s.lanes }

// function begins this instruction set's version of a kernel.
func (s isa) function(name, signature string) { TEXT(name+s.suffix, NOSPLIT, signature) }

// vector returns a new register.
func (s isa) vector() reg.VecVirtual {
	if s == avx512 {
		return ZMM()
	}
	return YMM()
}

// zero returns a new register of zeros.
func (s isa) zero() reg.VecVirtual {
	v := s.vector()
	VXORPD(v, v, v)
	return v
}

// list returns what item makes of each index below n.
func list[T any](n int, item func(k int) T) (items []T) {
	for k := range n {
		items = append(items, item(k))
	}
	return items
}

// zeros returns n new registers of zeros.
func (s isa) zeros(n int) []reg.VecVirtual {
	return list(n, func(int) reg.VecVirtual { return s.zero() })
}

// loadRun returns n new registers that hold the first vectors from a pointer.
func (s isa) loadRun(pointer reg.Register, n int) []reg.VecVirtual {
	return list(n, func(v int) reg.VecVirtual { return s.load(s.at(pointer, v)) })
}

// load returns a new register that holds a vector from memory.
func (s isa) load(from Mem) reg.VecVirtual {
	v := s.vector()
	VMOVUPD(from, v)
	return v
}

// broadcast returns a new register with one number in every lane.
func (s isa) broadcast(from Op) reg.VecVirtual {
	v := s.vector()
	VBROADCASTSD(from, v)
	return v
}

// at addresses vector number n from a pointer.
func (s isa) at(pointer reg.Register, n int) Mem { return Mem{Base: pointer, Disp: n * s.bytes()} }

// fold adds the halves of a vector until four lanes are left, in place.
func (s isa) fold(v reg.VecVirtual) reg.Register {
	if s == avx512 {
		high := YMM()
		VEXTRACTF64X4(U8(1), v, high)
		VADDPD(high, v.AsY(), v.AsY())
	}
	return v.AsY()
}

// sum returns a register whose first lane is the sum of v's. It spoils v.
func (s isa) sum(v reg.VecVirtual) reg.Register {
	four, high := s.fold(v), XMM()
	VHADDPD(four, four, four)
	VEXTRACTF128(U8(1), four, high)
	VADDSD(high, v.AsX(), v.AsX())
	return v.AsX()
}

// argument returns a new register that holds an integer or pointer argument.
func argument(name string) reg.Register { return Load(Param(name), GP64()) }

// argumentAt addresses an argument where it lies, which spares a register.
func argumentAt(name string) Mem {
	place, err := Param(name).Resolve()
	if err != nil {
		panic(err)
	}
	return place.Addr
}

// byteStride loads an argument that counts float64s, as bytes.
func byteStride(name string) reg.Register {
	stride := argument(name)
	SHLQ(U8(3), stride)
	return stride
}

// copyOf returns a new register with the value of a register or of memory.
func copyOf(value Op) reg.Register {
	r := GP64()
	MOVQ(value, r)
	return r
}

var labels int

// newLabel returns a name that no other label of the file has.
func newLabel(purpose string) string {
	labels++
	return fmt.Sprintf("%s%d", purpose, labels)
}

// countDown runs body and takes step off count, for as long as count is at least step.
func countDown(count Op, step int, body func()) {
	loop, done := newLabel("loop"), newLabel("done")
	CMPQ(count, U32(step))
	JL(LabelRef(done))
	Label(loop)
	body()
	SUBQ(U32(step), count)
	CMPQ(count, U32(step))
	JGE(LabelRef(loop))
	Label(done)
}

// when runs body if value equals n.
func when(value Op, n int, body func()) {
	skip := newLabel("skip")
	CMPQ(value, U32(n))
	JNE(LabelRef(skip))
	body()
	Label(skip)
}

// specialise emits body for each value from 1 to most, and returns from the function after it.
func specialise(value Op, most int, body func(n int)) {
	for n := 1; n <= most; n++ {
		when(value, n, func() {
			body(n)
			leave()
		})
	}
	RET()
}

// leave returns, and spares the caller's SSE code the cost of dirty upper lanes.
func leave() {
	VZEROUPPER()
	RET()
}
