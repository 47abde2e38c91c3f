package resultdir

import (
	"context"
	"errors"
	"os"
	"path/filepath"

	"google.golang.org/protobuf/encoding/protojson"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/matio"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/raw"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// Open reads a folder that Save wrote, in any format.
func Open(ctx context.Context, dir string) (*fit.Fit, error) {
	result, err := readResult(dir)
	if err != nil {
		return nil, err
	}
	if version := result.GetFormatVersion(); version > fit.FormatVersion {
		return nil, fault.Inputf("", "%s has format version %d, and this Blockstep reads up to %d: upgrade it",
			dir, version, fit.FormatVersion)
	}
	if err := checkNames(result, Formats[0]); err != nil {
		return nil, fault.Inputf("", "%s is damaged: %v", filepath.Join(dir, ResultFile), err)
	}
	f := &fit.Fit{Result: result, Data: make([][]byte, len(result.GetArrays()))}
	for k, array := range result.GetArrays() {
		f.Data[k], err = readArray(ctx, dir, array)
		if err != nil {
			return nil, err
		}
	}
	return f, nil
}

func readResult(dir string) (*pb.Result, error) {
	path := filepath.Join(dir, ResultFile)
	encoded, err := os.ReadFile(path)
	if err != nil {
		return nil, fault.Inputf("", "%s is not a result (%s: %v): name a folder that 'blockstep fit' wrote",
			dir, ResultFile, errors.Unwrap(err))
	}
	result := &pb.Result{}
	if err := (protojson.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(encoded, result); err != nil {
		return nil, fault.Inputf("", "%s is damaged (%v): fetch or fit it again", path, err)
	}
	if result.GetFormatVersion() == 0 || result.GetModel() == "" || len(result.GetArrays()) == 0 {
		return nil, fault.Inputf("", "%s is not a Blockstep result: name a folder that 'blockstep fit' wrote", path)
	}
	return result, nil
}

func readArray(ctx context.Context, dir string, array *pb.Array) ([]byte, error) {
	for _, format := range Formats {
		path := filepath.Join(dir, fileName(array, format))
		if absent(path) {
			continue
		}
		switch array.GetKind() {
		case pb.ArrayKind_ARRAY_KIND_DENSE:
			values, err := matio.ReadArray(ctx, path, shapeOf(array))
			return raw.Bytes(values), err
		case pb.ArrayKind_ARRAY_KIND_SPARSE:
			return readSparse(ctx, path, array)
		}
		data, err := os.ReadFile(path)
		if err == nil && array.GetKind() == pb.ArrayKind_ARRAY_KIND_FILE && int64(len(data)) != array.GetBytes() {
			return nil, fault.Inputf("", "%s has %d bytes, not the %d that the result describes: fetch or fit it again",
				path, len(data), array.GetBytes())
		}
		return data, err
	}
	return nil, fault.Inputf("", "%s lacks the file of its array %s: fetch or fit it again", dir, array.GetName())
}

func readSparse(ctx context.Context, path string, array *pb.Array) ([]byte, error) {
	if array.GetBytes() == 0 {
		return nil, nil // the reader refuses a matrix with nothing in it
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	t, err := matio.ReadTable(ctx, matio.Input{Data: matio.Source{Name: path, R: file}})
	if err != nil {
		return nil, err
	}
	if shape := shapeOf(array); len(shape) != 2 || t.Data.Rows != shape[0] || t.Data.Cols != shape[1] {
		return nil, fault.Inputf("", "%s does not have the shape that the result describes: fetch or fit it again", path)
	}
	return fit.EncodeSparse(t.Data), nil
}
