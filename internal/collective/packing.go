package collective

import (
	"encoding/binary"
	"math"
	"math/bits"

	"github.com/blockstep/blockstep/internal/kernel"
)

// A packed row travels without its zeros, which are most of a nonnegative factor:
// for every 64 numbers, a word with a bit for each that is not +0, and then those.
const (
	wordBytes = 8
	wordBits  = 64
)

// worthPacking judges by a few rows whether packing would save a third of the bytes.
func worthPacking(x kernel.Mat) bool {
	const samples = 4
	var plain, packed int
	for i := 0; i < x.Rows; i += 1 + x.Rows/samples {
		plain, packed = plain+x.Cols, packed+1+x.Cols/wordBits
		for _, value := range x.Row(i) {
			if value != 0 {
				packed++
			}
		}
	}
	return 3*packed < 2*plain
}

func sendPacked(p *peer, row []float64) {
	for len(row) > 0 {
		n := min(len(row), wordBits)
		p.wrote(pack(p.room(packedBytes), row[:n]))
		row = row[n:]
	}
}

// packedBytes is the room that pack needs.
const packedBytes = wordBytes * (1 + wordBits)

// pack writes up to 64 values and returns how many bytes they take. It has no
// branch on a value, which no processor could predict: a zero is written over.
func pack(out []byte, values []float64) int {
	kept := (*[packedBytes - wordBytes]byte)(out[wordBytes:])
	var mask, count uint64
	for _, value := range values {
		word := math.Float64bits(value)
		binary.LittleEndian.PutUint64(kept[count%wordBits*wordBytes:], word)
		_, nonzero := bits.Sub64(0, word, 0)
		mask, count = 2*mask+nonzero, count+nonzero
	}
	binary.LittleEndian.PutUint64(out, bits.Reverse64(mask)>>(wordBits-len(values)))
	return int(wordBytes * (1 + count))
}

func receivePacked(p *peer, row []float64) {
	clear(row)
	for first := 0; first < len(row); first += wordBits {
		mask := uint64(p.receiveInt())
		kept := p.In.next(p.ctx, wordBytes*bits.OnesCount64(mask))
		for ; len(kept) >= wordBytes; mask, kept = mask&(mask-1), kept[wordBytes:] {
			row[first+bits.TrailingZeros64(mask)] = math.Float64frombits(binary.LittleEndian.Uint64(kept))
		}
	}
}
