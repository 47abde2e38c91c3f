package store

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"path"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
)

// A volume keeps objects as files below a directory.
type volume struct {
	dir  string
	root *atomic.Pointer[string]
}

func (v volume) path(key string) string { return filepath.Join(v.dir, filepath.FromSlash(key)) }

func (v volume) write(ctx context.Context, key string, body io.Reader, durable bool) error {
	err := v.makeFolder(path.Dir(key))
	if err == nil {
		err = v.writeFile(ctx, v.path(key), body, durable)
	}
	if errno, _ := errors.AsType[syscall.Errno](err); errno == syscall.ENOSPC || errno == syscall.EDQUOT ||
		errno == syscall.EFBIG {
		return fmt.Errorf("%w (%w)", ErrFull, errno)
	}
	for name := key; err == nil && durable && name != "."; {
		name = path.Dir(name)
		err = syncFolder(v.path(name))
	}
	return err
}

// makeFolder never makes the cluster's root again, and needs its marker.
// So it fails in the empty mount point of a volume that is away.
func (v volume) makeFolder(name string) error {
	if root := v.root.Load(); root == nil {
		return os.MkdirAll(v.path(name), 0o777)
	} else if name == *root || name == "." {
		_, err := os.Stat(v.path(markerKey(*root)))
		return err
	}
	if err := v.makeFolder(path.Dir(name)); err != nil {
		return err
	}
	if err := os.Mkdir(v.path(name), 0o777); !errors.Is(err, fs.ErrExist) {
		return err
	}
	return nil
}

// writeBuffers spares small objects, of which every job writes several, a large allocation each.
var writeBuffers = sync.Pool{New: func() any { return new([pipeBytes]byte) }}

// writeFile keeps its temporary file beside the target, where a rename is atomic.
func (volume) writeFile(ctx context.Context, name string, body io.Reader, durable bool) error {
	f, err := os.OpenFile(name+"."+rand.Text()+".tmp", os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	buffer := writeBuffers.Get().(*[pipeBytes]byte)
	defer writeBuffers.Put(buffer)
	// The wrapper hides the file's ReadFrom, which would ignore the buffer.
	_, err = io.CopyBuffer(struct{ io.Writer }{f}, body, buffer[:])
	if err == nil && durable {
		err = f.Sync()
	}
	err = cmp.Or(err, f.Close(), ctx.Err())
	if err == nil {
		err = os.Rename(f.Name(), name)
	}
	if err != nil {
		_ = os.Remove(f.Name())
	}
	return err
}

func syncFolder(name string) error {
	f, err := os.Open(name)
	if err != nil {
		return err
	}
	_ = f.Sync() // Some systems cannot sync a directory.
	return f.Close()
}

func (v volume) read(_ context.Context, key string, offset, length int64) (io.ReadCloser, stamp, error) {
	f, err := os.Open(v.path(key))
	if err != nil {
		return nil, stamp{}, err
	}
	info, err := f.Stat()
	if err != nil {
		return nil, stamp{}, errors.Join(err, f.Close())
	}
	if length < 0 {
		length = math.MaxInt64 - offset
	}
	return readCloser{io.NewSectionReader(f, offset, length), f}, stamp{size: info.Size()}, nil
}

type readCloser struct {
	io.Reader
	io.Closer
}

func (v volume) folders(_ context.Context, prefix string) (folders []string, err error) {
	entries, err := os.ReadDir(v.path(prefix))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	for _, entry := range entries {
		if entry.IsDir() {
			folders = append(folders, prefix+"/"+entry.Name())
		}
	}
	return folders, err
}

func (v volume) remove(_ context.Context, prefix string) error { return os.RemoveAll(v.path(prefix)) }

func (volume) Close() error { return nil }
