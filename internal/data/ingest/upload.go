package ingest

import (
	"cmp"
	"context"
	"errors"
	"io"

	"google.golang.org/protobuf/proto"

	"github.com/blockstep/blockstep/internal/data/matio"
	"github.com/blockstep/blockstep/internal/data/spool"
	"github.com/blockstep/blockstep/internal/fault"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// Upload reads the parts of an UploadDataset call from recv, which ends with io.EOF.
// Any other error of recv is returned as it is.
func Upload(ctx context.Context, recv func() (*pb.UploadDatasetRequest, error), limits Limits) (*spool.Matrix, error) {
	s := &stream{recv: recv, limit: limits.MaxBytes}
	s.advance()
	header := s.part.GetHeader()
	if header == nil {
		return nil, cmp.Or(s.err, fault.Inputf("header", "an upload must begin with a header"))
	}
	s.advance()
	read := readNumbers
	if _, isFile := s.part.GetPart().(*pb.UploadDatasetRequest_File); isFile {
		read = readFile
	}
	m, err := read(ctx, s, header, limits)
	if err == nil && s.part != nil {
		err = fault.Inputf("part", "the upload's parts are out of order: send the header, then either file and "+
			"target_file (with a target_name in the header), or matrix, targets and names")
	}
	err = cmp.Or(s.err, err)
	if err != nil {
		if m != nil {
			_ = m.Close()
		}
		return nil, err
	}
	return m, nil
}

// A stream holds the part that comes next, which is nil at the end and after a failure.
type stream struct {
	recv         func() (*pb.UploadDatasetRequest, error)
	part         *pb.UploadDatasetRequest
	bytes, limit int64
	err          error
}

func (s *stream) advance() {
	part, err := s.recv()
	s.part = nil
	if err != nil {
		if !errors.Is(err, io.EOF) {
			s.err = err
		}
		return
	}
	if n := len(part.GetFile()) + len(part.GetTargetFile()); n > 0 {
		s.bytes += int64(n)
	} else if part.GetHeader() == nil {
		s.bytes += int64(proto.Size(part))
	}
	if s.limit > 0 && s.bytes > s.limit {
		s.err = fault.Inputf("file", "the upload is larger than this server's limit of %d bytes", s.limit)
		return
	}
	s.part = part
}

// A fileReader joins the file parts, or the target_file parts, that come next.
type fileReader struct {
	*stream
	targets bool
	offset  int
}

func (f *fileReader) Read(p []byte) (int, error) {
	for {
		_, isFile := f.part.GetPart().(*pb.UploadDatasetRequest_File)
		_, isTargets := f.part.GetPart().(*pb.UploadDatasetRequest_TargetFile)
		data := f.part.GetFile()
		if f.targets {
			data, isFile = f.part.GetTargetFile(), isTargets
		}
		if !isFile {
			return 0, cmp.Or(f.err, io.EOF)
		}
		if f.offset < len(data) {
			n := copy(p, data[f.offset:])
			f.offset += n
			return n, nil
		}
		f.offset = 0
		f.advance()
	}
}

func readFile(ctx context.Context, s *stream, header *pb.UploadHeader, limits Limits) (*spool.Matrix, error) {
	input := matio.Input{
		Data:    matio.Source{Name: header.GetName(), R: &fileReader{stream: s}},
		Options: header.GetRead(), TempDir: limits.TempDir, MaxBytes: limits.MaxBytes,
	}
	if header.GetTargetName() != "" {
		input.Targets = &matio.Source{Name: header.GetTargetName(), R: &fileReader{stream: s, targets: true}}
	}
	return matio.Read(ctx, input)
}

func readNumbers(ctx context.Context, s *stream, header *pb.UploadHeader, limits Limits) (*spool.Matrix, error) {
	b, err := newBuilder(header, limits)
	if err != nil {
		return nil, err
	}
	defer b.Close()
	for ; s.part != nil; s.advance() {
		switch part := s.part.GetPart().(type) {
		case *pb.UploadDatasetRequest_Matrix:
			err = b.addChunk(part.Matrix)
		case *pb.UploadDatasetRequest_Targets:
			err = b.addTargets(part.Targets)
		case *pb.UploadDatasetRequest_Names:
			err = b.addNames(part.Names)
		default:
			return nil, nil // the caller reports the part that is left
		}
		if err != nil {
			return nil, err
		}
	}
	if s.err != nil {
		return nil, s.err
	}
	return b.matrix(ctx)
}
