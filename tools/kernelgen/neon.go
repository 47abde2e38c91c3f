package main

import (
	"fmt"
	"log"
	"slices"
	"strings"
)

// A neon writes a file of arm64 assembly, for which avo has no support. This
// file has its general registers and control flow, and neon_simd.go its vectors.
//
// Registers are handed out in order, and come back at the end of the scope,
// loop or branch that took them.
type neon struct {
	text              strings.Builder
	current           signature
	generals, vectors int // registers in use
	labels            int
}

// A general is an integer register.
type general string

// neonGenerals leaves out R18, which macOS and Windows reserve, the assembler's
// R27, the goroutine in R28, the frame pointer R29 and the link register R30.
var neonGenerals = []int{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 19, 20, 21, 22, 23, 24, 25, 26}

// op writes an instruction that Go's assembler knows.
func (n *neon) op(format string, operands ...any) {
	fmt.Fprintf(&n.text, "\t"+format+"\n", operands...)
}

// function writes the NEON version of an amd64 kernel.
func (n *neon) function(s signature, body func(*neon)) {
	n.current, n.labels = s, 0
	fmt.Fprintf(&n.text, "\n// func %s%s%s\nTEXT ·%[1]s%[2]s(SB), NOSPLIT, $0-%[4]d\n",
		s.name, neonSuffix, s.text, 8*len(s.slots()))
	n.scope(func() { body(n) })
	n.op("RET")
}

// scope runs body, and takes back the registers that it took.
func (n *neon) scope(body func()) {
	generals, vectors := n.generals, n.vectors
	body()
	n.generals, n.vectors = generals, vectors
}

// general returns a new integer register.
func (n *neon) general() general {
	n.generals++
	if n.generals > len(neonGenerals) {
		log.Fatalf("%s%s needs too many general registers", n.current.name, neonSuffix)
	}
	return general(fmt.Sprint("R", neonGenerals[n.generals-1]))
}

// slot addresses an argument or a result.
func (n *neon) slot(name string) string {
	at := slices.Index(n.current.slots(), name)
	if at < 0 {
		log.Fatalf("%s has no argument or result %s", n.current.name, name)
	}
	return fmt.Sprintf("%s+%d(FP)", name, 8*at)
}

// move returns a new register with the value of an operand, as the assembler spells it.
func (n *neon) move(operand string) general {
	r := n.general()
	n.op("MOVD %s, %s", operand, r)
	return r
}

func (n *neon) argument(name string) general { return n.move(n.slot(name)) }
func (n *neon) copyOf(r general) general     { return n.move(string(r)) }
func (n *neon) integer(value int) general    { return n.move(fmt.Sprint("$", value)) }

// byteStride loads an argument that counts float64s, as bytes.
func (n *neon) byteStride(name string) general {
	stride := n.argument(name)
	n.op("LSL $3, %s", stride)
	return stride
}

// advance moves pointers on by a constant.
func (n *neon) advance(bytes int, pointers ...general) {
	for _, pointer := range pointers {
		n.op("ADD $%d, %s", bytes, pointer)
	}
}

// step moves a pointer on by a register.
func (n *neon) step(pointer, stride general) { n.op("ADD %s, %s", stride, pointer) }

// namedRow returns the address of the row that the int32 at an operand names.
func (n *neon) namedRow(index string, first, stride general) general {
	row := n.general()
	n.op("MOVW %s, %s", index, row)
	n.op("MADD %s, %s, %s, %[3]s", stride, first, row)
	return row
}

func (n *neon) prefetch(pointer general) { n.op("PRFM (%s), PLDL1KEEP", pointer) }

func (n *neon) newLabel(purpose string) string {
	n.labels++
	return fmt.Sprint(purpose, n.labels)
}

func (n *neon) label(name string) { fmt.Fprintf(&n.text, "\n%s:\n", name) }

// repeat runs body count times, and spoils count.
func (n *neon) repeat(count general, body func()) {
	loop, done := n.newLabel("loop"), n.newLabel("done")
	n.op("CBZ %s, %s", count, done)
	n.label(loop)
	n.scope(body)
	n.op("SUB $1, %s", count)
	n.op("CBNZ %s, %s", count, loop)
	n.label(done)
}

// countDown runs body and takes step off count, for as long as count is at least step.
func (n *neon) countDown(count general, step int, body func()) {
	loop, done := n.newLabel("loop"), n.newLabel("done")
	n.op("SUBS $%d, %s", step, count)
	n.op("BLT %s", done)
	n.label(loop)
	n.scope(body)
	n.op("SUBS $%d, %s", step, count)
	n.op("BGE %s", loop)
	n.label(done)
	n.advance(step, count)
}

// along runs body on count numbers, size at a time, and moves the pointers along.
func (n *neon) along(count general, size int, pointers []general, body func()) {
	n.countDown(count, size, func() {
		body()
		n.advance(8*size, pointers...)
	})
}

// when runs body if a register equals value.
func (n *neon) when(r general, value int, body func()) {
	skip := n.newLabel("skip")
	n.op("CMP $%d, %s", value, r)
	n.op("BNE %s", skip)
	n.scope(body)
	n.label(skip)
}

// specialise emits body for each value of an argument from 1 to most, and returns from the function after it.
func (n *neon) specialise(name string, most int, body func(value int)) {
	r := n.argument(name)
	for value := 1; value <= most; value++ {
		n.when(r, value, func() {
			body(value)
			n.op("RET")
		})
	}
}
