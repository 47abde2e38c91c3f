package kernel

import (
	"encoding/binary"
	"math"
	"math/bits"
)

// A packed row has no zeros: for each group of eight numbers, padding included, it
// has a byte with a bit for each that is not +0, and then those. Every level writes the same bytes.
const packedGroup = 8

// PackedBytes returns the most that a packed row takes.
func PackedBytes(cols int) int { return Pad(cols) / packedGroup * (1 + 8*packedGroup) }

// Pack writes the listed rows of a padded matrix to out, and returns how many bytes
// they take. out needs PackedBytes for each row, and may be spoilt that far.
//
// Pack and Unpack trust that every listed row is in the matrix.
func (l Level) Pack(out []byte, x Mat, rows []int32) (n int) {
	x.mustBePadded()
	out = out[:len(rows)*PackedBytes(x.Cols)]
	if l.x86() && len(out) > 0 {
		return l.packRowsAsm(&out[0], &x.Data[0], x.Stride, &rows[0], len(rows), Pad(x.Cols)/packedGroup,
			&shuffles[0].squeeze[0])
	}
	for _, i := range rows {
		for row := x.Data[int(i)*x.Stride:][:Pad(x.Cols)]; len(row) > 0; row = row[packedGroup:] {
			kept := (*[8 * packedGroup]byte)(out[n+1:])
			var mask, count uint64
			for k, value := range (*[packedGroup]float64)(row) {
				// No processor could predict a branch here, so a zero is written and then written over.
				binary.LittleEndian.PutUint64(kept[8*(count%packedGroup):], math.Float64bits(value))
				_, nonzero := bits.Sub64(0, math.Float64bits(value), 0)
				mask, count = mask|nonzero<<k, count+nonzero
			}
			out[n], n = byte(mask), n+1+8*int(count)
		}
	}
	return n
}

// Unpack is the reverse of Pack. It too needs PackedBytes for each row, though it may use fewer.
func (l Level) Unpack(x Mat, rows []int32, in []byte) (n int) {
	x.mustBePadded()
	in = in[:len(rows)*PackedBytes(x.Cols)]
	if l.x86() && len(in) > 0 {
		return l.unpackRowsAsm(&in[0], &x.Data[0], x.Stride, &rows[0], len(rows), Pad(x.Cols)/packedGroup,
			&shuffles[0].squeeze[0])
	}
	for _, i := range rows {
		row := x.Data[int(i)*x.Stride:][:Pad(x.Cols)]
		for clear(row); len(row) > 0; row = row[packedGroup:] {
			mask := in[n]
			for n++; mask != 0; mask, n = mask&(mask-1), n+8 {
				row[bits.TrailingZeros8(mask)] = math.Float64frombits(binary.LittleEndian.Uint64(in[n:]))
			}
		}
	}
	return n
}

// ReadPacked reads exactly one packed row into row, which has PackedBytes, from a source of unknown length.
func ReadPacked(row []byte, read func(into []byte)) {
	for range len(row) / PackedBytes(packedGroup) {
		read(row[:1])
		end := 1 + 8*bits.OnesCount8(row[0])
		read(row[1:end])
		row = row[end:]
	}
}

// shuffles gives AVX2, for each mask of four numbers, the halves of numbers that
// pack them and that unpack them. A negative one stands for zero.
var shuffles = func() (table [16]struct{ squeeze, spread [8]int32 }) {
	for mask := range table {
		kept := int32(0)
		for half := range int32(8) {
			table[mask].spread[half] = -1
			if mask>>(half/2)&1 == 1 {
				table[mask].squeeze[kept], table[mask].spread[half] = half, kept
				kept++
			}
		}
	}
	return table
}()
