package matio

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"github.com/klauspost/compress/zip"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/raw"
)

// writeNpy writes a header and the bytes that follow it.
func writeNpy(w io.Writer, descr string, shape []int, body []byte) {
	sizes := strings.Join(mapped(shape, func(size int) string { return fmt.Sprintf("%d,", size) }), " ")
	text := fmt.Sprintf("{'descr': '%s', 'fortran_order': False, 'shape': (%s), }", descr, sizes)
	// NumPy aligns the values to 64 bytes.
	text += strings.Repeat(" ", -(len(npyMagic)+4+len(text)+1)&63) + "\n"
	_, _ = w.Write(append(binary.LittleEndian.AppendUint16([]byte(npyMagic+"\x01\x00"), uint16(len(text))), text...))
	_, _ = w.Write(body)
}

func writeNpyBlock(w io.Writer, b *blocks.Block) {
	writeNpy(w, "<f8", []int{b.Rows, b.Cols}, nil)
	buffer := make([]float64, b.Cols)
	for i := range b.Rows {
		_, _ = w.Write(raw.Bytes(denseRow(b, i, buffer)))
	}
}

func writeNpyWords(w io.Writer, words []string) {
	width := 1
	for _, word := range words {
		width = max(width, utf8.RuneCountInString(word))
	}
	writeNpy(w, fmt.Sprintf("<U%d", width), []int{len(words)}, nil)
	cell := make([]rune, width)
	for _, word := range words {
		clear(cell)
		copy(cell, []rune(word))
		_, _ = w.Write(raw.Bytes(cell))
	}
}

func encodeNpy(w *bufio.Writer, t *table.Table) error {
	if len(t.Text) == 1 && t.Data.Cols == 0 {
		writeNpyWords(w, t.Text[0].Values)
		return nil
	}
	if err := checkFilling(t.Data); err != nil {
		return err
	}
	writeNpyBlock(w, t.Data)
	return nil
}

// encodeNpz writes a dense matrix as the array X, and a sparse one as scipy.sparse.save_npz does.
func encodeNpz(w *bufio.Writer, t *table.Table) (err error) {
	archive := zip.NewWriter(w)
	member := func(name string) io.Writer {
		file, failure := archive.Create(name + ".npy")
		if failure != nil {
			err = failure
			return io.Discard
		}
		return file
	}
	if b := t.Data; b.Sparse() {
		writeNpy(member("format"), "|S3", nil, []byte("csr"))
		writeNpy(member("shape"), "<i8", []int{2}, raw.Bytes([]int{b.Rows, b.Cols}))
		writeNpy(member("indptr"), "<i8", []int{len(b.Starts)}, raw.Bytes(b.Starts))
		writeNpy(member("indices"), "<i4", []int{len(b.Indices)}, raw.Bytes(b.Indices))
		writeNpy(member("data"), "<f8", []int{len(b.Values)}, raw.Bytes(b.Values))
	} else {
		writeNpyBlock(member("X"), b)
	}
	for _, part := range sideParts(t) {
		if part.numbers != nil {
			writeNpyBlock(member(part.name), part.numbers)
		} else {
			writeNpyWords(member(part.name), part.words)
		}
	}
	if err != nil {
		return err
	}
	return archive.Close()
}
