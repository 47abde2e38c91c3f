package matio

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"io"
	"strings"
	"unicode/utf16"

	"github.com/klauspost/compress/zlib"

	"github.com/blockstep/blockstep/internal/data/spool"
)

// The element types, array classes and flags of MATLAB's level 5 format, which v6 and v7 share.
const (
	matHeaderBytes = 128

	miInt8       = 1
	miInt32      = 5
	miUint32     = 6
	miDouble     = 9
	miInt64      = 12
	miMatrix     = 14
	miCompressed = 15
	miUTF8       = 16
	miUTF16      = 17

	mxCell   = 1
	mxChar   = 4
	mxSparse = 5
	mxDouble = 6
	mxInt64  = 14
	mxUint64 = 15
	mxOpaque = 17

	mxLogicalFlag = 0x200
	mxComplexFlag = 0x800

	maxVariables = 1 << 16
)

var (
	mat5Types = map[uint32]dtype{
		1: {kind: 'i', size: 1}, 2: {kind: 'u', size: 1}, 3: {kind: 'i', size: 2}, 4: {kind: 'u', size: 2},
		5: {kind: 'i', size: 4}, 6: {kind: 'u', size: 4}, 7: {kind: 'f', size: 4}, 9: {kind: 'f', size: 8},
		12: {kind: 'i', size: 8}, 13: {kind: 'u', size: 8},
		miUTF8: {kind: 'u', size: 1}, miUTF16: {kind: 'u', size: 2}, 18: {kind: 'u', size: 4},
	}
	mat5Classes = strings.Fields("unknown cell struct object char sparse double single " +
		"int8 uint8 int16 uint16 int32 uint32 int64 uint64 function object")
)

func isMat5(head []byte) bool {
	if len(head) < matHeaderBytes {
		return startsWithAny(head, "MATLAB 5.0 MAT-file", "MATLAB 7.3 MAT-file")
	}
	return startsWithAny(head[124:], "\x00\x01IM", "\x01\x00MI", "\x00\x02IM", "\x02\x00MI")
}

func (r *reader) readMat() error {
	variables, err := r.matVariables()
	if err != nil {
		return err
	}
	return r.readVariables(variables)
}

func (r *reader) matVariables() ([]variable, error) {
	head := bytes.Clone(r.src.head())
	file, err := r.src.randomAccess()
	switch {
	case err != nil:
		return nil, err
	case !isMat5(head) && isMat4(head):
		return r.mat4Variables(file)
	case !isMat5(head):
		return nil, badf("this is not a MATLAB file: it lacks the header")
	case len(head) < matHeaderBytes:
		return nil, errTruncated
	case head[124] == 2 || head[125] == 2:
		return r.mat73Variables(file)
	}
	return r.mat5Variables(file, head[126] == 'M')
}

// A mat5Stream reads the elements of one array in turn.
type mat5Stream struct {
	r         io.Reader
	bigEndian bool
	// body is what is left of the element before, and padding follows it.
	body    *io.LimitedReader
	padding int64
}

func (s *mat5Stream) uint32() (word uint32, err error) {
	var order binary.ByteOrder = binary.LittleEndian
	if s.bigEndian {
		order = binary.BigEndian
	}
	err = binary.Read(s.r, order, &word)
	return word, damaged(err)
}

// element moves to the next element, whose bytes s.body then gives.
func (s *mat5Stream) element() (kind uint32, err error) {
	if s.body != nil {
		if _, err := io.CopyN(io.Discard, s.r, s.body.N+s.padding); err != nil {
			return 0, damaged(err)
		}
	}
	kind, err = s.uint32()
	if err != nil {
		return 0, err
	}
	if size := int64(kind >> 16); size > 4 {
		return 0, damagedf("a small element claims %d bytes", size)
	} else if size > 0 {
		s.body, s.padding = &io.LimitedReader{R: s.r, N: size}, 4-size
		return kind & 0xffff, nil
	}
	size, err := s.uint32()
	s.body, s.padding = &io.LimitedReader{R: s.r, N: int64(size)}, -int64(size)&7
	return kind, err
}

// values returns the element's body as numbers, or nil if its type holds none.
func (s *mat5Stream) values(kind uint32) *numberStream {
	d, known := mat5Types[kind]
	if !known {
		return nil
	}
	d.bigEndian = s.bigEndian
	return &numberStream{r: s.body, dtype: d, left: int(s.body.N) / d.size}
}

func (s *mat5Stream) numbers() (*numberStream, error) {
	kind, err := s.element()
	if err != nil {
		return nil, err
	} else if numbers := s.values(kind); numbers != nil {
		return numbers, nil
	}
	return nil, damagedf("an element of type %d stands where numbers should", kind)
}

// integers reads an element of at most so many whole numbers.
func (s *mat5Stream) integers(most int) ([]int, error) {
	numbers, err := s.numbers()
	if err != nil {
		return nil, err
	} else if numbers.left > most {
		return nil, damagedf("an element has %d values, where %d is the most", numbers.left, most)
	}
	return numbers.integers()
}

// A mat5Array is an array whose header has been read, and whose values come next.
type mat5Array struct {
	mat5Stream
	class, flags int
	shape        []int
	name         string
}

// array reads the header of the array that is the next element. It returns nil for one without content.
func (s *mat5Stream) array() (*mat5Array, error) {
	kind, err := s.element()
	if err != nil || s.body.N == 0 {
		return nil, err
	} else if kind != miMatrix {
		return nil, damagedf("an element of type %d stands where an array should", kind)
	}
	a := &mat5Array{mat5Stream: mat5Stream{r: s.body, bigEndian: s.bigEndian}}
	flags, err := a.integers(2)
	if err != nil {
		return nil, err
	} else if len(flags) == 0 {
		return nil, damagedf("an array has no class")
	}
	a.flags, a.class = flags[0], flags[0]&0xff
	if a.class >= len(mat5Classes) {
		a.class = 0
	}
	if a.class != mxOpaque {
		a.shape, err = a.integers(64)
		if err != nil {
			return nil, err
		} else if len(a.shape) < 2 {
			return nil, damagedf("an array has %d dimensions", len(a.shape))
		}
	}
	name, err := a.integers(4096)
	a.name = string(mapped(name, func(c int) rune { return rune(byte(c)) }))
	return a, err
}

func (r *reader) mat5Variables(file *io.SectionReader, bigEndian bool) (variables []variable, err error) {
	for at, count := int64(matHeaderBytes), 0; at < file.Size(); count++ {
		outer := &mat5Stream{r: io.NewSectionReader(file, at, 8), bigEndian: bigEndian}
		kind, err := outer.element()
		if err != nil {
			return nil, err
		}
		start, size := at, outer.body.N
		at += 8 + size
		if at > file.Size() {
			return nil, errTruncated
		} else if count == maxVariables {
			return nil, badf("the file has more than the limit of %d variables", maxVariables)
		} else if size == 0 {
			continue
		}
		// open also returns the stream whose end holds the checksum.
		open := func() (*mat5Array, io.Reader, error) {
			s := &mat5Stream{r: bufio.NewReader(io.NewSectionReader(file, start, 8+size)), bigEndian: bigEndian}
			if kind == miCompressed {
				deflated := io.NewSectionReader(file, start+8, size)
				inflated, err := zlib.NewReader(bufio.NewReaderSize(deflated, int(min(size, 64<<10))))
				if err != nil {
					return nil, nil, damaged(err)
				}
				s.r = inflated
			}
			a, err := s.array()
			return a, s.r, err
		}
		if a, _, err := open(); err != nil {
			return nil, err
		} else if a != nil && a.name != "" {
			variables = append(variables, r.mat5Variable(a, open))
		}
	}
	return variables, nil
}

func (r *reader) mat5Variable(a *mat5Array, open func() (*mat5Array, io.Reader, error)) variable {
	v := variable{name: a.name, shape: a.shape, kind: mat5Classes[a.class], columnMajor: true}
	v.complex = a.flags&mxComplexFlag != 0
	switch {
	case a.class >= mxSparse && a.class <= mxUint64:
		v.numbers = func() (*spool.Grid, error) {
			a, stream, err := open()
			if err != nil {
				return nil, err
			}
			g, err := r.mat5Grid(a)
			return verified(g, err, stream)
		}
	case a.class == mxChar || a.class == mxCell:
		v.words = func() ([]string, error) {
			a, _, err := open()
			if err != nil {
				return nil, err
			} else if a.class == mxChar {
				return a.lines()
			}
			return a.cells()
		}
	}
	return v
}

func (r *reader) mat5Grid(a *mat5Array) (*spool.Grid, error) {
	first, err := a.numbers()
	if err != nil {
		return nil, err
	} else if a.class != mxSparse {
		return r.denseGrid(first, a.shape, true)
	}
	// The row indices come before the pointers that give them meaning.
	held := spool.NewBuffer(r.config)
	defer held.Close()
	if _, err := io.Copy(held, blamingFile(first.r)); err != nil {
		return nil, err
	}
	first.r = io.NewSectionReader(held, 0, held.Size())
	rows, cols, err := flatten(a.shape)
	if err == nil {
		err = r.config.CheckShape(rows, cols, first.left)
	}
	if err != nil {
		return nil, err
	}
	pointers, err := a.integers(cols + 1)
	if err != nil {
		return nil, err
	}
	values, err := a.numbers()
	if err != nil {
		return nil, err
	}
	if a.flags&mxLogicalFlag != 0 && len(pointers) > cols && values.left < pointers[cols] {
		// MATLAB tags the bytes of a logical matrix as doubles.
		values.dtype, values.left = dtype{kind: 'u', size: 1}, int(a.body.N)
	}
	return r.compressedGrid(rows, cols, true, pointers, first, values)
}

// lines returns the rows of a character array, without their padding.
func (a *mat5Array) lines() ([]string, error) {
	kind, err := a.element()
	if err != nil {
		return nil, err
	} else if a.values(kind) == nil {
		return nil, damagedf("text has the element type %d", kind)
	}
	codes, err := a.values(kind).integers()
	if err != nil {
		return nil, err
	}
	if kind == miUTF8 {
		text := string(mapped(codes, func(code int) byte { return byte(code) }))
		if a.shape[0] == 1 {
			return []string{strings.ToValidUTF8(text, "?")}, nil
		}
		codes = mapped([]rune(text), func(c rune) int { return int(c) })
	}
	return charRows(codes, a.shape[0]), nil
}

// charRows splits the UTF-16 codes of a column-major character matrix.
func charRows(codes []int, rows int) (lines []string) {
	for i := range min(rows, len(codes)) {
		var units []uint16
		for k := i; k < len(codes); k += rows {
			if codes[k] > 0xffff {
				units = utf16.AppendRune(units, rune(codes[k]))
			} else {
				units = append(units, uint16(codes[k]))
			}
		}
		lines = append(lines, string(utf16.Decode(units)))
		if rows > 1 {
			lines[i] = strings.TrimRight(lines[i], " ")
		}
	}
	return lines
}

// cells returns the texts of a cell array that holds nothing else.
func (a *mat5Array) cells() (words []string, err error) {
	rows, cols, err := flatten(a.shape)
	if err != nil {
		return nil, err
	}
	for range rows * cols {
		cell, err := a.array()
		if err != nil {
			return nil, err
		}
		var lines []string
		if cell != nil && cell.class == mxChar && cell.shape[0] <= 1 {
			lines, err = cell.lines()
			if err != nil {
				return nil, err
			}
		} else if cell != nil {
			return nil, badf("the variable %s is not numeric, nor a list of texts", quote(a.name))
		}
		words = append(words, strings.Join(lines, ""))
	}
	return words, nil
}
