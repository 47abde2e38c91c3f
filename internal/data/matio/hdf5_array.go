package matio

import (
	"bufio"
	"bytes"
	"io"
	"slices"

	"github.com/blockstep/blockstep/internal/data/spool"
)

const (
	maxChunkBytes = 256 << 20
	// maxUnwritten bounds the bytes of an array that the file does not hold, and that read as zeros.
	maxUnwritten = 1 << 30

	deflateFilter  = 1
	shuffleFilter  = 2
	checksumFilter = 3
	lzfFilter      = 32000
)

// shape returns an array's sizes, the fastest last.
func (o *hdf5Object) shape() []int { return sizesOf(o.message(hdf5Dataspace)) }

func sizesOf(space *record) (sizes []int) {
	version, rank := space.number(1), space.number(1)
	space.take(2)
	if version == 1 {
		space.take(4)
	}
	for range rank {
		sizes = append(sizes, int(space.number(8)))
	}
	return sizes
}

// dtype is not valid unless the array holds real numbers. MATLAB stores complex ones as records.
func (o *hdf5Object) dtype() (d dtype, isRecord bool) {
	t := o.message(hdf5Datatype)
	class, bits := t.number(1)&0xf, t.number(3)
	d = dtype{size: int(t.number(4)), bigEndian: bits&1 != 0}
	switch {
	case class == 0 && bits&8 != 0:
		d.kind = 'i'
	case class == 0, class == hdf5Enum && d.size == 1: // h5py's booleans
		d.kind = 'u'
	case class == 1 && d.size <= 8:
		d.kind = 'f'
	}
	return d, class == hdf5Compound
}

func (o *hdf5Object) holdsNumbers() bool {
	d, _ := o.dtype()
	return d.valid()
}

func (o *hdf5Object) filters() (ids []int64) {
	m := o.message(hdf5Filters)
	if m.rest == nil {
		return nil
	}
	version, count := m.number(1), m.number(1)
	if version != 1 {
		o.f.unsupported("filters of a later version")
	}
	m.take(6)
	for range count {
		id, nameBytes := m.number(2), m.number(2)
		m.take(2)
		values := m.number(2)
		m.take(nameBytes + 4*(values+values%2))
		ids = append(ids, id)
		if (id < deflateFilter || id > checksumFilter) && id != lzfFilter {
			o.f.unsupported("compression other than gzip and lzf")
		}
	}
	return ids
}

// hdf5Numbers returns an array's values, the last index running fastest.
func (r *reader) hdf5Numbers(o *hdf5Object) (*numberStream, error) {
	d, _ := o.dtype()
	if !d.valid() {
		o.f.unsupported("values that are no real numbers")
		return nil, o.f.err
	}
	content, count, err := r.hdf5Bytes(o, d.size)
	return &numberStream{r: content, dtype: d, left: count}, err
}

// hdf5Bytes returns the bytes of an array whose values have this size, and the number of values.
func (r *reader) hdf5Bytes(o *hdf5Object, size int) (content io.Reader, count int, err error) {
	f, shape := o.f, o.shape()
	rows, cols, err := flatten(shape)
	if err != nil {
		return nil, 0, err
	}
	count = rows * cols
	if count > spool.MaxEntries {
		f.malformed("array")
	}

	const compact, contiguous, chunked = 0, 1, 2
	layout := o.message(hdf5Layout)
	var class, rank, at int64
	version := layout.number(1)
	if version < 3 {
		rank, class = layout.number(1), layout.number(1)
		layout.take(5)
	} else {
		class = layout.number(1)
	}
	if version >= 3 && class == chunked {
		rank = layout.number(1)
	}
	if class != compact {
		at = layout.number(8)
	}
	var chunk []int
	for range rank {
		chunk = append(chunk, int(layout.number(4)))
	}
	switch {
	case version > 3 || class > chunked:
		f.unsupported("array layouts of a later version")
	case class == compact:
		content = bytes.NewReader(layout.take(layout.number(2 + 2*int64(btoi(version < 3)))).rest)
	case class == contiguous:
		if count > 0 && (at < 0 || int64(count*size) > f.file.Size()-at) {
			f.fail(errTruncated)
		}
		content = bufio.NewReader(io.NewSectionReader(f.file, max(at, 0), int64(count*size)))
	case len(chunk) != len(shape)+1 || len(shape) == 0 || slices.Min(chunk) == 0:
		f.malformed("layout")
	case f.err == nil:
		c := &chunkReader{f: f, config: r.config, size: size, filters: o.filters()}
		c.index(at, shape, chunk[:len(shape)])
		r.src.closers = append(r.src.closers, c)
		content = c
	}
	return content, count, f.err
}
