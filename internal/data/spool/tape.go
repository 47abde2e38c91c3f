package spool

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"unsafe"
)

type element interface {
	byte | int32 | float64 | entry
}

func sizeOf[T element]() int { return int(unsafe.Sizeof(*new(T))) }

func bytesOf[T element](values []T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(values))), len(values)*sizeOf[T]())
}

// A tape is a growing array. Its first stored elements are in a file, and the
// rest in memory. The first failure sticks in err, and later writes are dropped.
type tape[T element] struct {
	config Config
	file   *os.File
	stored int
	tail   []T
	err    error
}

func (t *tape[T]) len() int { return t.stored + len(t.tail) }

// limit is the number of elements that stay in memory.
func (t *tape[T]) limit() int { return max(1, t.config.memory()/sizeOf[T]()) }

// reserve makes room for n elements in all, as far as the limit allows.
func (t *tape[T]) reserve(n int) {
	if n = min(n, t.limit()); t.file == nil && n > cap(t.tail) {
		t.tail = append(make([]T, 0, n), t.tail...)
	}
}

// makeRoom is called when the tail is full.
func (t *tape[T]) makeRoom() {
	if t.file == nil && len(t.tail) < t.limit() && t.err == nil {
		t.reserve(max(256, 4*len(t.tail)))
		return
	}
	if t.err == nil {
		t.err = t.config.checkEntries(t.len())
	}
	t.writeAt(t.tail, t.stored)
	t.stored += len(t.tail)
	// From here on the tail is only a write buffer, which does best in cache.
	if size := min(t.limit(), 1<<16); cap(t.tail) != size {
		t.tail = make([]T, size)
	}
	t.tail = t.tail[:0]
}

func (t *tape[T]) append(values []T) {
	for len(values) > 0 {
		if len(t.tail) == cap(t.tail) {
			t.makeRoom()
		}
		n := min(len(values), cap(t.tail)-len(t.tail))
		t.tail, values = append(t.tail, values[:n]...), values[n:]
	}
}

// writeAt writes straight to the file. The caller keeps stored up to date.
func (t *tape[T]) writeAt(values []T, at int) {
	if t.err != nil {
		return
	}
	var err error
	if t.file == nil {
		if t.file, err = os.CreateTemp(t.config.TempDir, "blockstep-spool-"); err == nil {
			// Where an open file can be removed, not even a crash leaves it behind.
			_ = os.Remove(t.file.Name())
		}
	}
	if err == nil {
		_, err = t.file.WriteAt(bytesOf(values), int64(at*sizeOf[T]()))
	}
	if err != nil {
		t.err = fmt.Errorf("write a temporary file: %w", err)
	}
}

func (t *tape[T]) readAt(values []T, at int) error {
	if t.err != nil {
		return t.err
	}
	if n := min(len(values), t.stored-at); n > 0 {
		if _, err := t.file.ReadAt(bytesOf(values[:n]), int64(at*sizeOf[T]())); err != nil {
			return fmt.Errorf("read a temporary file: %w", err)
		}
		values, at = values[n:], at+n
	}
	if len(values) > 0 {
		copy(values, t.tail[at-t.stored:])
	}
	return nil
}

// slice returns elements from to to-1, without a copy if they are in memory, and otherwise in the buffer.
func (t *tape[T]) slice(from, to int, buffer *[]T) ([]T, error) {
	if from >= t.stored {
		return t.tail[from-t.stored : to-t.stored : to-t.stored], t.err
	}
	*buffer = slices.Grow((*buffer)[:0], to-from)[:to-from]
	return *buffer, t.readAt(*buffer, from)
}

// scan visits elements from to to-1 in pieces, which visit must not keep.
func (t *tape[T]) scan(from, to int, visit func([]T) error) error {
	if t.err != nil {
		return t.err
	} else if from >= t.stored {
		return visit(t.tail[from-t.stored : to-t.stored])
	}
	buffer := make([]T, min(to-from, 1<<16))
	for ; from < to; from += len(buffer) {
		piece := buffer[:min(len(buffer), to-from)]
		if err := t.readAt(piece, from); err != nil {
			return err
		}
		if err := visit(piece); err != nil {
			return err
		}
	}
	return nil
}

func (t *tape[T]) close() (err error) {
	if t.file != nil {
		err = t.file.Close()
		_ = os.Remove(t.file.Name())
	}
	*t = tape[T]{config: t.config, err: errClosed}
	return err
}

var errClosed = errors.New("the spooled matrix is closed")

// A Buffer keeps a stream's bytes for random access.
type Buffer struct{ bytes tape[byte] }

// NewBuffer returns an empty buffer, which the caller closes.
func NewBuffer(config Config) *Buffer { return &Buffer{tape[byte]{config: config}} }

func (b *Buffer) Write(p []byte) (int, error) {
	if b.bytes.append(p); b.bytes.err != nil {
		return 0, b.bytes.err
	}
	return len(p), nil
}

func (b *Buffer) ReadAt(p []byte, offset int64) (int, error) {
	if offset < 0 || offset >= b.Size() {
		return 0, io.EOF
	}
	n := int(min(int64(len(p)), b.Size()-offset))
	if err := b.bytes.readAt(p[:n], int(offset)); err != nil {
		return 0, err
	} else if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

// Size returns the number of bytes written.
func (b *Buffer) Size() int64 { return int64(b.bytes.len()) }

// Close releases the bytes.
func (b *Buffer) Close() error { return b.bytes.close() }
