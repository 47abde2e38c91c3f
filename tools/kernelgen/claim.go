package main

import (
	. "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/ir"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// claim prefetches cache lines for writing.
func claim(s isa) {
	s.function("claim", "func(x *float64, lines int)")
	Load(Param("x"), reg.RAX)
	countDown(Load(Param("lines"), reg.RCX), 1, func() {
		for _, code := range []U8{0x0f, 0x0d, 0x08} { // PREFETCHW (AX), which Go's assembler lacks
			Instruction(&ir.Instruction{Opcode: "BYTE", Operands: []Op{code}})
		}
		ADDQ(U8(ridgeLine), reg.RAX)
	})
	RET()
}
