package matio

import (
	"bufio"
	"bytes"
	"cmp"
	"compress/bzip2"
	"errors"
	"io"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/ulikunitz/xz"
)

const (
	maxDecompressed = 1 << 40
	// Past freeExpansion bytes, an input may be at most maxRatio times its compressed size.
	// Real data stays far below that, and a decompression bomb stops early.
	freeExpansion = 256 << 20
	maxRatio      = 1000
	maxLayers     = 2
	maxZstdWindow = 128 << 20
)

// An expansion counts the bytes of a whole input, over all its parts and layers of compression.
type expansion struct{ packed, unpacked, limit int64 }

func (e expansion) check() error {
	switch {
	case e.unpacked > e.limit:
		return badf("the file decompresses to more than the limit of %d bytes (%s): split it, or ask for a higher limit",
			e.limit, humanize.IBytes(uint64(e.limit)))
	case e.unpacked > freeExpansion && e.unpacked/maxRatio > e.packed:
		return badf("the file decompresses to more than the limit of %d times its size: "+
			"if that is right, unpack it first", maxRatio)
	}
	return nil
}

// A codec undoes one kind of compression.
type codec struct {
	name string
	open func(io.Reader) (io.ReadCloser, error)
}

// codecOf returns nil if the bytes are not compressed.
func codecOf(head []byte) *codec {
	starts := func(at int, magic string) bool { return len(head) >= at && startsWithAny(head[at:], magic) }
	switch {
	case starts(0, "\x1f\x8b"):
		return &codec{"gzip", func(r io.Reader) (io.ReadCloser, error) { return gzip.NewReader(r) }}
	case starts(0, "BZh") && (starts(4, "1AY&SY") || starts(4, "\x17\x72\x45\x38\x50\x90")):
		return &codec{"bzip2", func(r io.Reader) (io.ReadCloser, error) { return io.NopCloser(bzip2.NewReader(r)), nil }}
	case starts(0, "\x28\xb5\x2f\xfd") || starts(1, "\x2a\x4d\x18") && head[0]>>4 == 5:
		return &codec{"zstd", openZstd}
	case starts(0, "\xfd7zXZ\x00"):
		return &codec{"xz", openXz}
	}
	return nil
}

func openZstd(r io.Reader) (io.ReadCloser, error) {
	decoder, err := zstd.NewReader(r, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxZstdWindow))
	if err != nil {
		return nil, err
	}
	return decoder.IOReadCloser(), nil
}

// openXz also looks for the stream's footer, since the library takes a cut between blocks for the end.
func openXz(r io.Reader) (io.ReadCloser, error) {
	var last [2]byte // of those that are not padding
	decoder, err := xz.NewReader(bufio.NewReader(readFunc(func(p []byte) (int, error) {
		n, err := r.Read(p)
		filled := bytes.TrimRight(p[:n], "\x00")
		for _, b := range filled[max(0, len(filled)-2):] {
			last = [2]byte{last[1], b}
		}
		return n, err
	})))
	return io.NopCloser(readFunc(func(p []byte) (int, error) {
		n, err := decoder.Read(p)
		switch {
		case errors.Is(err, io.EOF) && string(last[:]) != "YZ":
			err = io.ErrUnexpectedEOF
		case err != nil && strings.Contains(err.Error(), "filter"):
			err = badf("the file uses an xz filter that is unsupported: unpack it first")
		}
		return n, err
	})), err
}

func (s *source) decompress() error {
	for layer := 0; ; layer++ {
		c := codecOf(s.head())
		if c == nil {
			return nil
		} else if layer == maxLayers {
			return badf("the file is compressed more than %d times over: unpack it first", maxLayers)
		} else if err := s.addLayer(c); err != nil {
			return damaged(err)
		}
	}
}

func (s *source) addLayer(c *codec) error {
	// A bomb reaches the limit within these bytes.
	const enough, suspect = freeExpansion / maxRatio, 8 << 20
	start, err := io.ReadAll(io.LimitReader(s.Reader, enough))
	if err != nil {
		return err
	}
	unread := bytes.NewReader(start)
	inner, err := c.open(io.MultiReader(unread, s.Reader))
	if err != nil {
		return err
	}
	s.closers = append(s.closers, inner)
	s.file, s.compression = nil, strings.TrimPrefix(s.compression+"+"+c.name, "+")
	size, read := 0, blamingFile(inner)
	s.setStream(func(p []byte) (int, error) {
		n, err := read(p)
		size, s.expansion.unpacked = size+n, s.expansion.unpacked+int64(n)
		refusal := s.expansion.check()
		if size >= suspect && size-n < suspect && unread.Len() > len(start)-enough/8 {
			refusal = cmp.Or(refusal, c.rehearse(start, s.expansion.limit))
		}
		if refusal != nil {
			return 0, refusal
		}
		return n, err
	})
	return nil
}

// rehearse unpacks a file's first bytes without parsing them, which finds a bomb many times sooner.
func (c *codec) rehearse(start []byte, limit int64) error {
	e := expansion{packed: int64(len(start)), limit: limit}
	inner, err := c.open(bytes.NewReader(start))
	if err != nil {
		return nil // the real reading reports it
	}
	defer inner.Close()
	for err == nil && e.check() == nil {
		var n int64
		n, err = io.CopyN(io.Discard, inner, 1<<20)
		e.unpacked += n
	}
	return e.check()
}
