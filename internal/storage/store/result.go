package store

import (
	"bytes"
	"context"
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/storage/pack"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// The result message is a pack of one piece beside the packs of its arrays, for the sake of the checksum.
const resultName = "result"

// PutResult writes a result's message beside its arrays.
func (s *Store) PutResult(ctx context.Context, prefix string, result *pb.Result) error {
	data, err := proto.Marshal(result)
	if err != nil {
		return err
	}
	return s.PutPart(ctx, prefix+"/"+resultName, 0, []pack.Piece{{Name: resultName, Data: data}})
}

// Result reads a result's message.
func (s *Store) Result(ctx context.Context, prefix string) (*pb.Result, error) {
	p, err := s.OpenPack(ctx, prefix+"/"+resultName, 1)
	if err != nil {
		return nil, err
	}
	var data bytes.Buffer
	if err := p.Stream(&data, resultName); err != nil {
		return nil, err
	}
	result := &pb.Result{}
	if err := proto.Unmarshal(data.Bytes(), result); err != nil {
		return nil, fmt.Errorf("%s %w: %w", prefix, ErrDamaged, err)
	}
	if result.GetFormatVersion() > fit.FormatVersion {
		return nil, fmt.Errorf("the result has format %d: upgrade blockstep to read it", result.GetFormatVersion())
	}
	return result, nil
}
