package matio

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"io"
	"os"
	"path"
	"strings"

	"github.com/blockstep/blockstep/internal/data/spool"
	"github.com/blockstep/blockstep/internal/parts"
)

const sniffBytes = 64 << 10

// A source is a file's bytes, with any compression undone.
type source struct {
	*bufio.Reader
	ctx         context.Context
	config      spool.Config
	name        string
	compression string
	// file is set while the bytes are those of a regular file.
	file *io.SectionReader
	// ranged is that file, if it is reached by requests.
	ranged *parts.Ranged
	// files is set for a folder, which has no bytes.
	files []parts.File
	// err is the first failure to get the bytes.
	err error
	// expansion is shared with the files inside. Only bytes from outside any archive count as packed.
	expansion *expansion
	inArchive bool
	consumed  int64
	closers   []io.Closer
}

type readFunc func([]byte) (int, error)

func (f readFunc) Read(p []byte) (int, error) { return f(p) }

func newSource(ctx context.Context, file Source, config spool.Config) *source {
	limit := min(maxDecompressed, cmp.Or(max(0, config.MaxEntries), maxDecompressed))
	s := &source{ctx: ctx, config: config, name: file.Name, expansion: &expansion{limit: limit}}
	switch f := file.R.(type) {
	case *parts.Folder:
		s.files = f.Files
	case *parts.Ranged:
		s.ranged, s.file = f, io.NewSectionReader(rangedAt{s}, 0, f.Size())
	case section:
		s.file = io.NewSectionReader(f, 0, f.Size())
	case *os.File:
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
		s.consume(int64(n))
		return n, err
	})
	return s
}

// rangedAt remembers a request's failure, which a parser would take for damage.
type rangedAt struct{ *source }

func (r rangedAt) ReadAt(p []byte, offset int64) (int, error) {
	n, err := r.ranged.ReadAt(p, offset)
	if err != io.EOF { //nolint:errorlint // as io.ReaderAt says
		r.err = cmp.Or(r.err, err)
	}
	return n, err
}

func (s *source) consume(n int64) {
	s.consumed += n
	if !s.inArchive {
		s.expansion.packed += n
	}
}

// open returns a file of this folder or archive. A failure shows when it is read.
func (s *source) open(file parts.File) *source {
	body, err := file.Open(s.ctx)
	inner := newSource(s.ctx, Source{Name: file.Name, R: body}, s.config)
	inner.expansion, inner.inArchive = s.expansion, s.files == nil
	if errors.Is(err, os.ErrPermission) || errors.Is(err, os.ErrNotExist) {
		inner.err = badf("%v", err)
	} else if err != nil {
		inner.err = err
	} else {
		inner.closers = append(inner.closers, body)
	}
	return inner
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

func (s *source) Close() error {
	for _, closer := range s.closers {
		_ = closer.Close()
	}
	return nil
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
	for _, suffix := range []string{".zip", ".gz", ".bz2", ".xz", ".zst", ".zstd"} {
		name = strings.TrimSuffix(name, suffix)
	}
	return name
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
		s.Reset(io.NewSectionReader(buffer, 0, buffer.Size())) // the first bytes can still be looked at
	} else if s.compression == "" {
		s.consume(s.file.Size() - s.consumed)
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

// blamingFile words the failures of a decompressor as faults in the file.
func blamingFile(from io.Reader) readFunc {
	return func(p []byte) (int, error) {
		n, err := from.Read(p)
		if err == io.EOF {
			return n, err
		}
		return n, damaged(err)
	}
}
