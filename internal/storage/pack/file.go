package pack

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
)

// A pack file is, with little-endian numbers:
//
//	"BSPK", uint32 version, uint32 length of the index, uint32 CRC-32C of the index
//	the index: for each piece a uint16 length and its name, then its
//	           int64 index, int64 size and uint32 CRC-32C
//	the pieces' bytes, in the same order
const (
	magic   = "BSPK"
	version = 1
	// HeaderBytes is the size of the part before the index.
	HeaderBytes = 16
)

// ErrChecksum means that bytes are not those that were written.
var ErrChecksum = errors.New("its checksum does not match")

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// An Entry locates one piece in a pack file.
type Entry struct {
	Name         string
	Index        int
	Offset, Size int64
	checksum     uint32
}

type entryTail struct {
	Index, Size int64
	Checksum    uint32
}

// Write writes a pack file.
func Write(w io.Writer, pieces []Piece) error {
	var index []byte
	for _, piece := range pieces {
		index = append(binary.LittleEndian.AppendUint16(index, uint16(len(piece.Name))), piece.Name...)
		index = binary.LittleEndian.AppendUint64(index, uint64(piece.Index))
		index = binary.LittleEndian.AppendUint64(index, uint64(len(piece.Data)))
		index = binary.LittleEndian.AppendUint32(index, crc32.Checksum(piece.Data, castagnoli))
	}
	header := []byte(magic)
	for _, word := range []uint32{version, uint32(len(index)), crc32.Checksum(index, castagnoli)} {
		header = binary.LittleEndian.AppendUint32(header, word)
	}
	if _, err := w.Write(append(header, index...)); err != nil {
		return err
	}
	for _, piece := range pieces {
		if _, err := w.Write(piece.Data); err != nil {
			return err
		}
	}
	return nil
}

// ErrFormat means that a file is no pack of a known version, or is cut short.
var ErrFormat = errors.New("it is not a whole pack file")

// ReadIndex reads the start of a pack file of the given size.
func ReadIndex(r io.Reader, size int64) ([]Entry, error) {
	if size < HeaderBytes {
		return nil, ErrFormat
	}
	header := make([]byte, HeaderBytes)
	if _, err := io.ReadFull(r, header); err != nil {
		return nil, err
	}
	offset := HeaderBytes + int64(binary.LittleEndian.Uint32(header[8:]))
	if string(header[:4]) != magic || offset > size {
		return nil, ErrFormat
	}
	if v := binary.LittleEndian.Uint32(header[4:]); v != version {
		return nil, fmt.Errorf("%w of format %d, but of format %d: upgrade blockstep", ErrFormat, version, v)
	}
	index := make([]byte, offset-HeaderBytes)
	if _, err := io.ReadFull(r, index); err != nil {
		return nil, err
	}
	if crc32.Checksum(index, castagnoli) != binary.LittleEndian.Uint32(header[12:]) {
		return nil, ErrChecksum
	}
	var entries []Entry
	for rest := bytes.NewBuffer(index); rest.Len() > 2; {
		name := rest.Next(int(binary.LittleEndian.Uint16(rest.Next(2))))
		var tail entryTail
		if binary.Read(rest, binary.LittleEndian, &tail) != nil || tail.Size < 0 || tail.Size > size-offset {
			return nil, ErrFormat
		}
		entries = append(entries, Entry{string(name), int(tail.Index), offset, tail.Size, tail.Checksum})
		offset += tail.Size
	}
	return entries, nil
}

// Copy passes an entry's bytes from r to w through buffer, and then checks them.
func (e Entry) Copy(w io.Writer, r io.Reader, buffer []byte) error {
	var checksum uint32
	for left := e.Size; left > 0; {
		chunk := buffer[:min(left, int64(len(buffer)))]
		if _, err := io.ReadFull(r, chunk); err != nil {
			return err
		}
		// The last chunk is held back until it is known to be good.
		checksum = crc32.Update(checksum, castagnoli, chunk)
		left -= int64(len(chunk))
		if left == 0 && checksum != e.checksum {
			return ErrChecksum
		}
		if _, err := w.Write(chunk); err != nil {
			return err
		}
	}
	return nil
}
