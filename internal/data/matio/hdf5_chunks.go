package matio

import (
	"bytes"
	"cmp"
	"io"
	"math"
	"slices"

	"github.com/klauspost/compress/zlib"

	"github.com/blockstep/blockstep/internal/data/spool"
)

type chunkPlace struct{ at, bytes, skipped int64 }

// A chunkReader gives the bytes of a chunked array of up to two dimensions in order.
// It unpacks one band of chunks at a time, into a buffer that spills.
type chunkReader struct {
	f       *hdf5File
	config  spool.Config
	size    int // of a value
	filters []int64
	// The array is rows x cols, and a chunk height x width.
	rows, cols, height, width int
	places                    map[[2]int]chunkPlace

	band *spool.Buffer
	// The next byte is that at offset in row.
	row, offset int
}

func (c *chunkReader) index(tree int64, shape, chunk []int) {
	// Leading sizes of 1 are MATLAB's trailing ones.
	lead := max(0, len(shape)-2)
	if slices.ContainsFunc(slices.Concat(shape[:lead], chunk[:lead]), func(size int) bool { return size != 1 }) {
		c.f.unsupported("chunks of more than two dimensions")
		return
	}
	c.rows, c.height, c.cols, c.width = 1, 1, shape[len(shape)-1], chunk[len(shape)-1]
	if len(shape) > 1 {
		c.rows, c.height = shape[lead], chunk[lead]
	}
	if c.height > maxChunkBytes/c.size/c.width {
		c.f.fail(badf("the file has chunks larger than the limit of %d MiB", maxChunkBytes>>20))
		return
	}
	c.places = map[[2]int]chunkPlace{}
	var stored int64
	if tree >= 0 {
		c.f.walkTree(tree, int64(16+8*len(shape)), math.MaxInt64, func(key *record, at int64) {
			place := chunkPlace{at: at, bytes: key.number(4), skipped: key.number(4)}
			var corner [2]int
			for range shape {
				corner = [2]int{corner[1], int(key.number(8))}
			}
			c.places[corner], stored = place, stored+place.bytes
		})
	}
	const bestDeflate = 1032
	padded := float64(c.rows+c.height-1) * float64(c.cols+c.width-1) * float64(c.size)
	unwritten := min(maxUnwritten, cmp.Or(c.config.MaxEntries, maxUnwritten))
	if stored > c.f.file.Size() || padded > 4*bestDeflate*float64(stored)+float64(unwritten) {
		c.f.fail(errTruncated)
	}
}

func (c *chunkReader) chunkBytes() int { return c.height * c.width * c.size }

func (c *chunkReader) Read(p []byte) (int, error) {
	if c.row == c.rows || c.cols == 0 {
		return 0, io.EOF
	}
	if c.band == nil {
		c.band = spool.NewBuffer(c.config)
		for left := 0; left < c.cols; left += c.width {
			data, err := c.unpack([2]int{c.row, left})
			if err == nil {
				_, err = c.band.Write(data)
			}
			if err != nil {
				return 0, err
			}
		}
	}
	run := c.width * c.size
	within := c.offset % run
	n := min(len(p), run-within, c.cols*c.size-c.offset)
	if _, err := c.band.ReadAt(p[:n], int64(c.offset/run*c.chunkBytes()+c.row%c.height*run+within)); err != nil {
		return 0, err
	}
	c.offset += n
	if c.offset == c.cols*c.size {
		c.row, c.offset = c.row+1, 0
		if c.row%c.height == 0 {
			return n, c.Close()
		}
	}
	return n, nil
}

func (c *chunkReader) Close() error {
	if band := c.band; band != nil {
		c.band = nil
		return band.Close()
	}
	return nil
}

// unpack undoes a chunk's filters. One that was never written holds zeros.
func (c *chunkReader) unpack(corner [2]int) ([]byte, error) {
	place, written := c.places[corner]
	if !written {
		return make([]byte, c.chunkBytes()), nil
	}
	data := make([]byte, place.bytes)
	if _, err := c.f.file.ReadAt(data, place.at); err != nil {
		return nil, damaged(err)
	}
	for k, filter := range slices.Backward(c.filters) {
		switch {
		case place.skipped>>k&1 != 0:
		case filter == checksumFilter:
			if len(data) < 4 || fletcher32(data[:len(data)-4]) != [4]byte(data[len(data)-4:]) {
				return nil, damagedf("the checksum of a chunk is wrong")
			}
			data = data[:len(data)-4]
		case filter == deflateFilter:
			inflated, err := zlib.NewReader(bytes.NewReader(data))
			if err == nil {
				data, err = io.ReadAll(io.LimitReader(inflated, int64(c.chunkBytes())+8))
			}
			if err != nil {
				return nil, damaged(err)
			}
		case filter == lzfFilter:
			data = unpackLZF(data, c.chunkBytes()+8)
		case filter == shuffleFilter:
			count, plain := len(data)/c.size, slices.Clone(data)
			for at, b := range data[:count*c.size] {
				plain[at%count*c.size+at/count] = b
			}
			data = plain
		}
	}
	if len(data) != c.chunkBytes() {
		return nil, damagedf("a chunk has %d bytes, not %d", len(data), c.chunkBytes())
	}
	return data, nil
}

// unpackLZF undoes h5py's own compression, up to about limit bytes. It returns nil for a stream that is not valid.
func unpackLZF(packed []byte, limit int) (plain []byte) {
	for len(packed) > 1 && len(plain) <= limit {
		control := int(packed[0])
		length, used := control>>5, 2
		switch {
		case length == 0 && control+2 <= len(packed):
			plain, packed = append(plain, packed[1:control+2]...), packed[control+2:]
			continue
		case length == 7 && len(packed) > 2:
			length, used = length+int(packed[1]), 3
		case length == 0 || length == 7:
			return nil
		}
		from := len(plain) - (control&31)<<8 - int(packed[used-1]) - 1
		if from < 0 {
			return nil
		}
		for k := range length + 2 { // the run may overlap what it adds
			plain = append(plain, plain[from+k])
		}
		packed = packed[used:]
	}
	return plain
}

// fletcher32 returns HDF5's checksum as it is stored.
func fletcher32(data []byte) [4]byte {
	var low, high uint32
	for pair := range slices.Chunk(data, 2) {
		low += uint32(pair[0]) << 8
		if len(pair) == 2 {
			low += uint32(pair[1])
		}
		low = low&0xffff + low>>16
		high += low
		high = high&0xffff + high>>16
	}
	return [4]byte{byte(low), byte(low >> 8), byte(high), byte(high >> 8)}
}
