package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// The layout of kernel.shuffles, with which AVX2 does what AVX-512 has instructions for.
const (
	shuffleShift = 6  // an entry has 64 bytes
	spreadAt     = 32 // and its second half unpacks
)

// eachGroup emits a kernel that runs body on every eight numbers of the listed rows,
// and returns how far body moved stream.
func eachGroup(s isa, name string, body func(group Mem, stream, shuffles, zero reg.Register)) {
	s.function(name, "func(stream *byte, x *float64, stride int, rows *int32, count, groups int, shuffles *int32) int")
	stream, stride, rows := argument("stream"), byteStride("stride"), argument("rows")
	shuffles, zero := argument("shuffles"), s.zero()
	countDown(argument("count"), 1, func() {
		group := GP64()
		MOVLQSX(Mem{Base: rows}, group)
		IMULQ(stride, group)
		ADDQ(argumentAt("x"), group)
		countDown(argument("groups"), 1, func() {
			body(Mem{Base: group}, stream, shuffles, zero)
			ADDQ(U8(64), group)
		})
		ADDQ(U8(4), rows)
	})
	SUBQ(argumentAt("stream"), stream)
	Store(stream, ReturnIndex(0))
	leave()
}

// skipKept moves stream past a number for each bit of mask.
func skipKept(stream reg.Register, mask reg.GPVirtual) {
	count := GP64()
	POPCNTQ(mask, count)
	LEAQ(Mem{Base: stream, Index: count, Scale: 8}, stream)
}

// shuffleFor loads one half of the table's entry for a mask of four bits.
func shuffleFor(shuffles reg.Register, mask reg.GPVirtual, half int) reg.VecVirtual {
	entry := copyOf(mask)
	SHLQ(U8(shuffleShift), entry)
	return avx2.load(Mem{Base: shuffles, Index: entry, Scale: 1, Disp: half})
}

func packRows(s isa) {
	eachGroup(s, "packRows", func(group Mem, stream, shuffles, zero reg.Register) {
		head, masks := copyOf(stream), []reg.GPVirtual{}
		INCQ(stream)
		for at := 0; at < 64; at += s.bytes() {
			values, mask := s.load(group.Offset(at)), GP64()
			if s == avx512 {
				kept := K()
				VPTESTMQ(values, values, kept)
				KMOVB(kept, mask.As32())
				VCOMPRESSPD_Z(values, kept, values)
			} else {
				zeros := s.vector()
				VPCMPEQQ(zero, values, zeros)
				VMOVMSKPD(zeros, mask.As32())
				XORQ(U8(15), mask)
				VPERMPS(values, shuffleFor(shuffles, mask, 0), values)
			}
			VMOVUPD(values, Mem{Base: stream})
			skipKept(stream, mask)
			masks = append(masks, mask)
		}
		if s == avx2 {
			SHLQ(U8(4), masks[1])
			ORQ(masks[1], masks[0])
		}
		MOVB(masks[0].As8(), Mem{Base: head})
	})
}

func unpackRows(s isa) {
	eachGroup(s, "unpackRows", func(group Mem, stream, shuffles, zero reg.Register) {
		low := GP64()
		MOVBQZX(Mem{Base: stream}, low)
		INCQ(stream)
		if s == avx512 {
			values, kept := s.load(Mem{Base: stream}), K()
			KMOVB(low.As32(), kept)
			VEXPANDPD_Z(values, kept, values)
			VMOVUPD(values, group)
			skipKept(stream, low)
			return
		}
		high := GP64()
		MOVQ(low, high)
		SHRQ(U8(4), high)
		ANDQ(U8(15), low)
		for half, mask := range []reg.GPVirtual{low, high} {
			values, order := s.vector(), shuffleFor(shuffles, mask, spreadAt)
			VPERMPS(Mem{Base: stream}, order, values)
			VBLENDVPD(order, zero, values, values)
			VMOVUPD(values, group.Offset(half*s.bytes()))
			skipKept(stream, mask)
		}
	})
}
