package client

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/parts"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// A File is a file in any format that Blockstep reads; the server parses it.
type File struct {
	// Path is opened unless Reader is set. Its last element names the data set,
	// and its extension helps where the content does not show the format. It may be a
	// folder or a glob, whose files are read in the order of their names as one matrix.
	Path string
	// Reader gives the bytes. After a broken connection the upload starts
	// again only if it is an io.Seeker.
	Reader io.Reader
	// Read settles what the file leaves open; it may be nil.
	Read *pb.ReadOptions
	// TargetPath and TargetReader give a second file, of responses or labels, in the same way.
	TargetPath   string
	TargetReader io.Reader
}

func (f File) repeatable() bool {
	again := func(path string, r io.Reader) bool {
		if r != nil {
			_, seekable := position(r)
			return seekable
		}
		info, err := os.Stat(path)
		return err != nil || info.Mode().IsRegular() || info.IsDir()
	}
	return again(f.Path, f.Reader) && again(f.TargetPath, f.TargetReader)
}

func position(r io.Reader) (at int64, seekable bool) {
	seeker, ok := r.(io.Seeker)
	if !ok {
		return 0, false
	}
	at, err := seeker.Seek(0, io.SeekCurrent)
	return at, err == nil
}

func open(path string) (io.ReadCloser, error) {
	file, err := parts.Open(path)
	if fault.IsInput(err) {
		return nil, invalid("%v", err)
	}
	return file, err
}

func (f File) parts(send sender) error {
	for _, r := range []io.Reader{f.Reader, f.TargetReader} {
		if at, seekable := position(r); seekable {
			defer r.(io.Seeker).Seek(at, io.SeekStart) //nolint:errcheck // It has just sought.
		}
	}
	header := &pb.UploadHeader{Name: filepath.Base(cmp.Or(f.Path, "upload")), Read: f.Read}
	if f.Reader == nil {
		file, err := open(f.Path)
		if err != nil {
			return err
		}
		defer file.Close()
		f.Reader = file
	}
	if f.TargetReader == nil && f.TargetPath != "" {
		file, err := open(f.TargetPath)
		if err != nil {
			return err
		}
		defer file.Close()
		f.TargetReader = file
	}
	if f.TargetReader != nil {
		header.TargetName = filepath.Base(cmp.Or(f.TargetPath, "targets"))
	}
	if err := send.header(header); err != nil {
		return err
	}
	err := sendBytes(f.Reader, header.GetName(), func(chunk []byte) error {
		return send(&pb.UploadDatasetRequest{Part: &pb.UploadDatasetRequest_File{File: chunk}})
	})
	if err != nil || f.TargetReader == nil {
		return err
	}
	return sendBytes(f.TargetReader, header.GetTargetName(), func(chunk []byte) error {
		return send(&pb.UploadDatasetRequest{Part: &pb.UploadDatasetRequest_TargetFile{TargetFile: chunk}})
	})
}

// sendBytes sends at least one chunk, so that an empty file is still a file.
func sendBytes(r io.Reader, name string, send func([]byte) error) error {
	// Small chunks first let the server start on a file while the rest is read.
	var chunk []byte
	for size, first := 64<<10, true; ; size, first = min(2*size, chunkBytes), false {
		if len(chunk) < size { // gRPC has encoded the last one by now
			chunk = make([]byte, size)
		}
		n := 0
		var err error
		// io.ReadFull would hide a source's own io.ErrUnexpectedEOF, as from a cut download.
		for n < size && err == nil {
			var more int
			more, err = r.Read(chunk[n:])
			n += more
		}
		if err != nil && err != io.EOF {
			return fmt.Errorf("reading %s: %w", name, err)
		}
		if n > 0 || first {
			if err := send(chunk[:n]); err != nil {
				return err
			}
		}
		if err != nil {
			return nil
		}
	}
}
