package blocks

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"

	"github.com/blockstep/blockstep/internal/raw"
)

// A block file is little-endian throughout:
//
//	"BSBK", then as uint32 the version, 1 if sparse, First, Rows and Cols, then as uint64 the entries
//	if sparse, an int32 length for each row and an int32 index for each entry
//	a float64 for each entry
//	the CRC-32C of all the above
const (
	fileMagic   = "BSBK"
	fileVersion = 1
)

// ErrDamaged reports a block file that is cut short, altered, or not the one expected.
var ErrDamaged = errors.New("is damaged")

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func fileHeader(sparse bool, first, rows, cols, entries int) []byte {
	layout := 0
	if sparse {
		layout = 1
	}
	header := []byte(fileMagic)
	for _, field := range []int{fileVersion, layout, first, rows, cols} {
		header = binary.LittleEndian.AppendUint32(header, uint32(field))
	}
	return binary.LittleEndian.AppendUint64(header, uint64(entries))
}

// WriteTo writes the block as a block file.
func (b *Block) WriteTo(w io.Writer) (written int64, err error) {
	var lengths []int32
	if b.Sparse() {
		lengths = make([]int32, b.Rows)
		for i := range lengths {
			lengths[i] = int32(b.Starts[i+1] - b.Starts[i])
		}
	}
	parts := [][]byte{
		fileHeader(b.Sparse(), b.First, b.Rows, b.Cols, len(b.Values)),
		raw.Bytes(lengths), raw.Bytes(b.Indices), raw.Bytes(b.Values),
	}
	var sum uint32
	for _, part := range parts {
		sum = crc32.Update(sum, castagnoli, part)
	}
	for _, part := range append(parts, binary.LittleEndian.AppendUint32(nil, sum)) {
		n, err := w.Write(part)
		written += int64(n)
		if err != nil {
			return written, err
		}
	}
	return written, nil
}

// Read joins blocks first to end-1 of a matrix, reading their files straight into
// the result. It calls open for each in turn, and takes just that file's bytes from the reader.
func (p Partition) Read(first, end, cols int, sparse bool, open func(block int) (io.Reader, error)) (*Block, error) {
	if first < 0 || first > end || end > p.Blocks() {
		return nil, fmt.Errorf("blocks %d to %d are not among the %d of the partition", first, end-1, p.Blocks())
	}
	var entries int64
	for _, n := range p.Entries[first:end] {
		entries += n
	}
	b := &Block{First: p.Bounds[first], Rows: p.Bounds[end] - p.Bounds[first], Cols: cols}
	b.Values = make([]float64, entries)
	if sparse {
		b.Starts, b.Indices = make([]int, b.Rows+1), make([]int32, entries)
	}
	at := 0
	for k := first; k < end; k++ {
		r, err := open(k)
		if err == nil {
			err = b.fill(r, p.Bounds[k]-b.First, p.Bounds[k+1]-b.First, at, at+int(p.Entries[k]))
		}
		if err != nil {
			return nil, fmt.Errorf("block %d: %w", k, err)
		}
		at += int(p.Entries[k])
	}
	return b, nil
}

// fill reads the file of rows lo to hi-1, which hold entries from to to-1.
func (b *Block) fill(r io.Reader, lo, hi, from, to int) error {
	var sum uint32
	read := func(parts ...[]byte) error {
		for _, part := range parts {
			if _, err := io.ReadFull(r, part); errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
				return fmt.Errorf("its file %w: it ends early", ErrDamaged)
			} else if err != nil {
				return err
			}
			sum = crc32.Update(sum, castagnoli, part)
		}
		return nil
	}

	want := fileHeader(b.Sparse(), b.First+lo, hi-lo, b.Cols, to-from)
	header := make([]byte, len(want))
	if err := read(header); err != nil {
		return err
	}
	if version := binary.LittleEndian.Uint32(header[4:]); string(header[:4]) == fileMagic && version != fileVersion {
		return fmt.Errorf("its file %w, or from a newer Blockstep: it has format version %d, not %d", ErrDamaged, version,
			fileVersion)
	} else if string(header) != string(want) {
		return fmt.Errorf("its file %w: the header does not match the partition", ErrDamaged)
	}

	var lengths, indices []int32
	if b.Sparse() {
		lengths, indices = make([]int32, hi-lo), b.Indices[from:to]
	}
	if err := read(raw.Bytes(lengths), raw.Bytes(indices), raw.Bytes(b.Values[from:to])); err != nil {
		return err
	}
	computed, stored := sum, make([]byte, 4)
	if err := read(stored); err != nil {
		return err
	}
	if binary.LittleEndian.Uint32(stored) != computed {
		return fmt.Errorf("its file %w: the checksum is wrong", ErrDamaged)
	}
	if b.Sparse() && !b.setStarts(lo, lengths, to) {
		return fmt.Errorf("its file %w: the indices are out of order or out of range", ErrDamaged)
	}
	return nil
}

// setStarts also checks the indices, because the kernels follow them without a bounds check.
func (b *Block) setStarts(lo int, lengths []int32, to int) bool {
	at := b.Starts[lo]
	for i, length := range lengths {
		if length < 0 || at+int(length) > to {
			return false
		}
		previous := int32(-1)
		for _, j := range b.Indices[at : at+int(length)] {
			if j <= previous {
				return false
			}
			previous = j
		}
		if int(previous) >= b.Cols {
			return false
		}
		at += int(length)
		b.Starts[lo+i+1] = at
	}
	return at == to
}
