package svm

import "math/bits"

// A hashing spreads columns over a power of two of slots.
type hashing struct{ shift uint8 }

// fit returns a number of slots that is over one and a half times n, and hashes to those from now on.
func (h *hashing) fit(n int) int {
	width := max(1, bits.Len(uint(n+n/2)))
	h.shift = uint8(64 - width)
	return 1 << width
}

func (h hashing) hash(col int32) int {
	const golden = 0x9e3779b97f4a7c15
	return int(uint64(col) * golden >> (h.shift & 63))
}

// A columnTable gives each of some columns a slot. It is a hash table with open
// addressing; the inner loops cannot afford a map, nor wide data an array.
type columnTable struct {
	hashing
	keys []uint32 // a column plus 1, or 0
}

// reset empties the table, makes room for that many columns and returns the number of slots.
func (t *columnTable) reset(columns int) int {
	t.keys = make([]uint32, t.fit(columns))
	return len(t.keys)
}

// find returns a column's slot, or an unused one if the table lacks it.
func (t *columnTable) find(col int32) int {
	key, slot := uint32(col)+1, t.hash(col)
	for t.keys[slot] != key && t.keys[slot] != 0 {
		slot = (slot + 1) & (len(t.keys) - 1)
	}
	return slot
}

func (t *columnTable) add(col int32) int {
	slot := t.find(col)
	t.keys[slot] = uint32(col) + 1
	return slot
}
