package matio

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"unicode/utf8"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/raw"
)

type matElement struct {
	kind uint32
	data []byte
}

func writeMatHeader(w io.Writer) {
	fmt.Fprintf(w, "%-116s\x00\x00\x00\x00\x00\x00\x00\x00\x00\x01IM", "MATLAB 5.0 MAT-file, written by Blockstep")
}

func int32s(values ...int) []byte {
	return raw.Bytes(mapped(values, func(n int) int32 { return int32(n) }))
}

// writeMatArray writes an uncompressed array: its header, the elements, then the bytes of any cells.
func writeMatArray(w io.Writer, name string, class, capacity int, shape []int, cells []byte, body ...matElement) error {
	elements := []matElement{{miUint32, int32s(class, capacity)}, {miInt32, int32s(shape...)}, {miInt8, []byte(name)}}
	elements = append(elements, body...)
	size := len(cells)
	for _, e := range elements {
		size += 8 + (len(e.data)+7)&^7
	}
	if size > math.MaxInt32 {
		return fault.Inputf("", "%s takes %d bytes, and a MATLAB variable may take 2 GiB: use .npy, .npz or .mtx", name, size)
	}
	tag := func(kind uint32, size int) {
		_, _ = w.Write(binary.LittleEndian.AppendUint64(nil, uint64(size)<<32|uint64(kind)))
	}
	tag(miMatrix, size)
	for _, e := range elements {
		tag(e.kind, len(e.data))
		_, _ = w.Write(e.data)
		_, _ = w.Write(make([]byte, -len(e.data)&7))
	}
	_, _ = w.Write(cells)
	return nil
}

func writeMatBlock(w io.Writer, name string, b *blocks.Block) error {
	t, shape := b.Transpose(), []int{b.Rows, b.Cols}
	values := matElement{miDouble, raw.Bytes(t.Values)}
	if !b.Sparse() {
		return writeMatArray(w, name, mxDouble, 0, shape, nil, values)
	}
	return writeMatArray(w, name, mxSparse, max(1, len(t.Values)), shape, nil,
		matElement{miInt32, raw.Bytes(t.Indices)}, matElement{miInt32, int32s(t.Starts...)}, values)
}

// writeMatWords writes a column of cells, each a text.
func writeMatWords(w io.Writer, name string, words []string) error {
	var cells bytes.Buffer
	for _, word := range words {
		length, text := utf8.RuneCountInString(word), matElement{miUTF8, []byte(word)}
		if err := writeMatArray(&cells, "", mxChar, 0, []int{min(1, length), length}, nil, text); err != nil {
			return err
		}
	}
	return writeMatArray(w, name, mxCell, 0, []int{len(words), 1}, cells.Bytes())
}

// encodeMat writes the matrix as X, and its targets as y.
func encodeMat(w *bufio.Writer, t *table.Table) (err error) {
	writeMatHeader(w)
	for _, part := range append([]namedPart{{name: "X", numbers: t.Data}}, sideParts(t)...) {
		if part.numbers != nil {
			err = writeMatBlock(w, part.name, part.numbers)
		} else {
			err = writeMatWords(w, part.name, part.words)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
