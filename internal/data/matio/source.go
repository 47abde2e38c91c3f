package matio

import (
	"bufio"
	"bytes"
	"cmp"
	"compress/bzip2"
	"context"
	"errors"
	"io"
	"os"
	"path"
	"strings"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/blockstep/blockstep/internal/data/spool"
)

const (
	maxDecompressed = 1 << 40
	// Past freeExpansion bytes, a file may be at most maxRatio times its compressed size.
	// Real data stays far below that, and a decompression bomb stops early.
	freeExpansion = 256 << 20
	maxRatio      = 1000
	maxLayers     = 2
	maxZstdWindow = 128 << 20

	sniffBytes = 64 << 10
)

// A source is a file's bytes, with any compression undone.
type source struct {
	*bufio.Reader
	ctx         context.Context
	config      spool.Config
	name        string
	compression string
	// file is set while the bytes are those of a regular file.
	file *io.SectionReader
	// err is the first failure to get the bytes.
	err      error
	consumed int64
	closers  []io.Closer
}

type readFunc func([]byte) (int, error)

func (f readFunc) Read(p []byte) (int, error) { return f(p) }

func newSource(ctx context.Context, file Source, config spool.Config) *source {
	s := &source{ctx: ctx, config: config, name: file.Name}
	if f, ok := file.R.(*os.File); ok {
		if info, err := f.Stat(); err == nil && info.IsDir() {
			s.err = badf("this is a directory: name a file in it")
		} else if err == nil && info.Mode().IsRegular() && info.Size() > 0 {
			if at, err := f.Seek(0, io.SeekCurrent); err == nil {
				s.file = io.NewSectionReader(f, at, info.Size()-at)
			}
		}
	}
	s.setStream(func(p []byte) (int, error) {
		n, err := file.R.Read(p)
		s.consumed += int64(n)
		return n, err
	})
	return s
}

// setStream reads from now on through read, and remembers how that fails.
func (s *source) setStream(read readFunc) {
	ended := false
	s.Reader = bufio.NewReaderSize(readFunc(func(p []byte) (int, error) {
		if s.err == nil {
			s.err = s.ctx.Err()
		}
		if s.err != nil {
			return 0, s.err
		} else if ended {
			return 0, io.EOF
		}
		n, err := read(p)
		// Only a bare io.EOF is a clean end.
		ended = err == io.EOF //nolint:errorlint // as io.Reader says
		if err != nil && !ended && s.err == nil {
			s.err = err
		}
		return n, err
	}), sniffBytes)
}

func (s *source) close() {
	for _, closer := range s.closers {
		_ = closer.Close()
	}
}

// head returns the first bytes without consuming them.
func (s *source) head() []byte {
	head, _ := s.Peek(sniffBytes)
	return head
}

// extension returns the name's extension in lower case, passing over those of compression.
func (s *source) extension() string { return path.Ext(bareName(s.name)) }

func bareName(name string) string {
	name = strings.ToLower(name)
	for _, suffix := range []string{".gz", ".bz2", ".zst", ".zstd"} {
		name = strings.TrimSuffix(name, suffix)
	}
	return name
}

func (s *source) decompress() error {
	for layer := 0; ; layer++ {
		name, inner, err := s.openLayer()
		if inner == nil || err != nil {
			return damaged(err)
		} else if layer == maxLayers {
			return badf("the file is compressed more than %d times over: unpack it first", maxLayers)
		}
		s.file, s.compression = nil, strings.TrimPrefix(s.compression+"+"+name, "+")
		limit := min(maxDecompressed, cmp.Or(max(0, s.config.MaxEntries), maxDecompressed))
		var size int64
		s.setStream(func(p []byte) (int, error) {
			n, err := inner.Read(p)
			size += int64(n)
			switch {
			case size > limit:
				return 0, badf("the file decompresses to more than the limit of %d bytes", limit)
			case size > freeExpansion && size/maxRatio > s.consumed:
				return 0, badf("the file decompresses to more than the limit of %d times its size: "+
					"if that is right, unpack it first", maxRatio)
			case err == io.EOF:
				return n, err
			}
			return n, damaged(err)
		})
	}
}

// openLayer returns a nil reader if the bytes are not compressed.
func (s *source) openLayer() (name string, inner io.Reader, err error) {
	head := s.head()
	starts := func(at int, magic string) bool { return len(head) >= at && bytes.HasPrefix(head[at:], []byte(magic)) }
	switch {
	case starts(0, "\x1f\x8b"):
		inner, err = gzip.NewReader(s.Reader)
		return "gzip", inner, err
	case starts(0, "BZh") && (starts(4, "1AY&SY") || starts(4, "\x17\x72\x45\x38\x50\x90")):
		return "bzip2", bzip2.NewReader(s.Reader), nil
	case starts(0, "\x28\xb5\x2f\xfd") || starts(1, "\x2a\x4d\x18") && head[0]>>4 == 5:
		decoder, err := zstd.NewReader(s.Reader, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxZstdWindow))
		if err != nil {
			return "", nil, err
		}
		s.closers = append(s.closers, decoder.IOReadCloser())
		return "zstd", decoder, nil
	}
	return "", nil, nil
}

// randomAccess returns the whole file. Nothing may have been consumed.
func (s *source) randomAccess() (*io.SectionReader, error) {
	if s.file == nil {
		buffer := spool.NewBuffer(s.config)
		s.closers = append(s.closers, buffer)
		if _, err := s.WriteTo(buffer); err != nil {
			return nil, err
		}
		s.file = io.NewSectionReader(buffer, 0, buffer.Size())
	}
	return io.NewSectionReader(s.file, 0, s.file.Size()), nil
}

// drain reads a stream to its end, where a decompressor tests its checksum.
func (s *source) drain() error {
	if s.file != nil {
		return s.err
	}
	_, err := s.WriteTo(io.Discard)
	return errors.Join(s.err, err)
}
