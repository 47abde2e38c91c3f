package matio

import (
	"cmp"
	"encoding/binary"
	"io"
	"math"
	"slices"

	"github.com/blockstep/blockstep/internal/data/spool"
	"github.com/blockstep/blockstep/internal/raw"
)

// chunkValues is how many binary numbers are converted at a time.
const chunkValues = 1 << 13

// A dtype is the binary form of a number, named as NumPy does.
type dtype struct {
	kind      byte // 'f', 'i' or 'u'
	size      int
	bigEndian bool
}

func (d dtype) valid() bool {
	if d.kind == 'f' {
		return d.size == 2 || d.size == 4 || d.size == 8 || d.size == 16
	}
	return (d.kind == 'i' || d.kind == 'u') && (d.size == 1 || d.size == 2 || d.size == 4 || d.size == 8)
}

// decode fills dst from src, which it may change.
func (d dtype) decode(dst []float64, src []byte) {
	if d.bigEndian {
		for number := range slices.Chunk(src, d.size) {
			slices.Reverse(number)
		}
	}
	le := binary.LittleEndian
	switch (dtype{kind: d.kind, size: d.size}) {
	case dtype{kind: 'f', size: 8}:
		copy(raw.Bytes(dst), src)
	case dtype{kind: 'f', size: 4}:
		for k := range dst {
			dst[k] = float64(math.Float32frombits(le.Uint32(src[4*k:])))
		}
	case dtype{kind: 'f', size: 2}:
		for k := range dst {
			dst[k] = halfFloat(le.Uint16(src[2*k:]))
		}
	case dtype{kind: 'f', size: 16}:
		for k := range dst {
			dst[k] = longDouble(le.Uint64(src[16*k:]), le.Uint16(src[16*k+8:]))
		}
	case dtype{kind: 'u', size: 1}:
		for k := range dst {
			dst[k] = float64(src[k])
		}
	case dtype{kind: 'i', size: 4}:
		for k := range dst {
			dst[k] = float64(int32(le.Uint32(src[4*k:])))
		}
	default:
		spare := 64 - 8*d.size
		for k := range dst {
			var word [8]byte
			copy(word[:], src[k*d.size:(k+1)*d.size])
			if bits := le.Uint64(word[:]); d.kind == 'u' {
				dst[k] = float64(bits)
			} else {
				dst[k] = float64(int64(bits<<spare) >> spare)
			}
		}
	}
}

func halfFloat(bits uint16) float64 {
	exponent, fraction := int(bits>>10&31), float64(bits&1023)
	value := math.Ldexp(1024+fraction, exponent-25)
	switch {
	case exponent == 0:
		value = math.Ldexp(fraction, -24)
	case exponent == 31 && fraction == 0:
		value = math.Inf(1)
	case exponent == 31:
		return missing
	}
	return math.Copysign(value, float64(int16(bits)))
}

// longDouble rounds an x87 extended number, NumPy's longdouble on x86-64.
func longDouble(mantissa uint64, head uint16) float64 {
	exponent := int(head & 0x7fff)
	if exponent == 0x7fff && mantissa<<1 != 0 || exponent != 0 && mantissa>>63 == 0 {
		return missing // NaN, or not an x87 number
	}
	return math.Copysign(math.Ldexp(float64(mantissa), exponent-16383-63), float64(int16(head)))
}

// A numberStream converts a run of binary numbers as it is read.
type numberStream struct {
	r      io.Reader
	dtype  dtype
	left   int
	bytes  []byte
	values []float64
}

// next returns up to so many numbers, and no more than a chunk. They are valid until the next call.
func (s *numberStream) next(most int) ([]float64, error) {
	n := min(most, s.left, chunkValues)
	if n > len(s.values) {
		s.bytes, s.values = make([]byte, n*s.dtype.size), make([]float64, n)
	}
	if _, err := io.ReadFull(s.r, s.bytes[:n*s.dtype.size]); err != nil {
		return nil, damaged(err)
	}
	s.dtype.decode(s.values[:n], s.bytes[:n*s.dtype.size])
	s.left -= n
	return s.values[:n], nil
}

// integers returns all that is left. Memory follows the bytes that arrive, not the count claimed.
func (s *numberStream) integers() (all []int, err error) {
	for s.left > 0 {
		values, err := s.next(chunkValues)
		if err != nil {
			return nil, err
		}
		for _, value := range values {
			if !isWhole(value) || math.Abs(value) > 1<<53 {
				return nil, damagedf("it has %g for a size or an index", value)
			}
			all = append(all, int(value))
		}
	}
	return all, nil
}

// denseGrid reads a whole array.
func (r *reader) denseGrid(s *numberStream, shape []int, columnMajor bool) (*spool.Grid, error) {
	rows, cols, err := flatten(shape)
	if err != nil {
		return nil, err
	} else if err := r.config.CheckShape(rows, cols, rows*cols); err != nil {
		return nil, err
	} else if s.left != rows*cols {
		return nil, damagedf("an array of shape %v has %d values", shape, s.left)
	}
	dense := spool.NewDense(r.config)
	defer dense.Close()
	dense.Reserve(s.left)
	for s.left > 0 {
		values, err := s.next(chunkValues)
		if err := cmp.Or(err, dense.Append(values...), r.ctx.Err()); err != nil {
			return nil, err
		}
	}
	if columnMajor {
		return dense.ByColumns(r.ctx, rows, cols)
	}
	return dense.ByRows(rows, cols)
}

// checkPointers checks the starts of the rows, or columns, of a compressed matrix.
func checkPointers(pointers []int, major, entries int) error {
	complete := major >= 0 && len(pointers) == major+1
	if !complete || pointers[0] != 0 || !slices.IsSorted(pointers) || pointers[major] > entries {
		return damagedf("the index pointers of a sparse matrix do not fit its shape and entries")
	}
	return nil
}

// index converts an index that was read as a number; -1 stands for one that cannot be.
func index(value float64) int32 {
	if i := int32(value); value >= 0 && value < spool.MaxSide && float64(i) == value {
		return i
	}
	return -1
}

// compressedGrid reads a matrix in compressed-row or compressed-column form.
func (r *reader) compressedGrid(
	rows, cols int, byColumns bool, pointers []int, indices, values *numberStream,
) (*spool.Grid, error) {
	major := rows
	if byColumns {
		major = cols
	}
	if err := checkPointers(pointers, major, min(indices.left, values.left)); err != nil {
		return nil, err
	}
	entries := pointers[major]
	if err := r.config.CheckShape(rows, cols, entries); err != nil {
		return nil, err
	}
	sparse := spool.NewSparse(r.config)
	defer sparse.Close()
	sparse.Reserve(entries)
	for at, line := 0, 0; at < entries; {
		minors, indexErr := indices.next(entries - at)
		chunk, err := values.next(entries - at)
		if err := cmp.Or(indexErr, err); err != nil {
			return nil, err
		}
		for k, value := range chunk {
			for at >= pointers[line+1] {
				line++
			}
			if byColumns {
				sparse.Add(index(minors[k]), int32(line), value)
			} else {
				sparse.Add(int32(line), index(minors[k]), value)
			}
			at++
		}
		if err := r.interrupted(sparse); err != nil {
			return nil, err
		}
	}
	return r.finishSparse(sparse, rows, cols)
}

// interrupted says why a long parse should stop.
func (r *reader) interrupted(sparse *spool.Sparse) error { return cmp.Or(sparse.Err(), r.ctx.Err()) }

// sparseGrid builds a grid of the entries that add gives.
func (r *reader) sparseGrid(rows, cols int, add func(*spool.Sparse) error) (*spool.Grid, error) {
	return spool.BuildSparse(r.ctx, r.config, spool.Layout{Rows: rows, Cols: cols, Duplicates: r.out.Rule}, add)
}

func (r *reader) finishSparse(sparse *spool.Sparse, rows, cols int) (*spool.Grid, error) {
	return sparse.Finish(r.ctx, spool.Layout{Rows: rows, Cols: cols, Duplicates: r.out.Rule})
}

// verified reads what is left of a compressed member, so that its checksum is tested. A failure closes the grid.
func verified(g *spool.Grid, err error, members ...io.Reader) (*spool.Grid, error) {
	for _, member := range members {
		if err == nil {
			_, err = io.Copy(io.Discard, io.LimitReader(member, freeExpansion))
			err = damaged(err)
		}
	}
	if err != nil {
		_ = g.Close()
		return nil, err
	}
	return g, nil
}

var errSparseParts = damagedf("the parts of its sparse matrix do not fit together")

// addTriples adds the entries of three parallel arrays, whose indices start at base.
func (r *reader) addTriples(sparse *spool.Sparse, rows, cols, values *numberStream, base float64) error {
	if rows.left != values.left || cols.left != values.left {
		return errSparseParts
	}
	sparse.Reserve(values.left)
	for values.left > 0 {
		i, rowErr := rows.next(chunkValues)
		j, colErr := cols.next(chunkValues)
		chunk, err := values.next(chunkValues)
		if err := cmp.Or(rowErr, colErr, err, r.interrupted(sparse)); err != nil {
			return err
		}
		for k, value := range chunk {
			sparse.Add(index(i[k]-base), index(j[k]-base), value)
		}
	}
	return nil
}
