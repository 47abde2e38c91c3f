package coordinator

import (
	"bufio"
	"context"
	"slices"
	"strings"

	"google.golang.org/grpc/codes"

	"github.com/blockstep/blockstep/internal/control/clusterpb"
	"github.com/blockstep/blockstep/internal/control/wire"
	"github.com/blockstep/blockstep/internal/plain"
	"github.com/blockstep/blockstep/internal/raw"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// arrayChunkBytes is small because a client holds several pieces at once, each in several copies.
const arrayChunkBytes = wire.ChunkBytes / 8

func (l *leader) findResultPack(ctx context.Context, id string) (*clusterpb.Pack, error) {
	j, err := l.findJob(ctx, id)
	if err != nil {
		return nil, err
	}
	record := j.stored()
	if job := record.GetJob(); record.GetResult() == nil {
		// A replaced leader does not know that the job has finished since.
		if err := l.term.Confirm(ctx); err != nil {
			return nil, err
		}
		why := "wait for it with `blockstep jobs watch`"
		if ended(job) {
			why = job.GetMessage()
		}
		return nil, refusal(codes.FailedPrecondition, "NO_RESULT", "job %s has no result; its state is %s: %s",
			id, plain.Enum(job.GetState()), why)
	}
	return record.GetResult(), nil
}

func (l *leader) findResult(ctx context.Context, id string) (*pb.Result, *clusterpb.Pack, error) {
	written, err := l.findResultPack(ctx, id)
	if err != nil {
		return nil, nil, err
	}
	result, err := l.store.Result(ctx, written.GetPrefix())
	return result, written, err
}

func (api) GetResult(ctx context.Context, req *pb.GetResultRequest) (*pb.GetResultResponse, error) {
	result, _, err := leaderOf(ctx).findResult(ctx, req.GetId())
	return &pb.GetResultResponse{Result: result}, err
}

func (api) ReadArray(req *pb.ReadArrayRequest, stream pb.JobService_ReadArrayServer) error {
	ctx := stream.Context()
	l := leaderOf(ctx)
	result, written, err := l.findResult(ctx, req.GetId())
	if err != nil {
		return err
	}
	var names []string
	for _, array := range result.GetArrays() {
		names = append(names, array.GetName())
	}
	at := slices.Index(names, req.GetName())
	if at < 0 {
		return refusal(codes.NotFound, "ARRAY_NOT_FOUND", "the result has no array %q: it has %s",
			req.GetName(), strings.Join(names, ", "))
	}
	arrays, err := l.store.OpenPack(ctx, written.GetPrefix(), int(written.GetParts()))
	if err != nil {
		return err
	}
	array := result.GetArrays()[at]
	asValues := array.GetKind() == pb.ArrayKind_ARRAY_KIND_DENSE && !req.GetRaw()
	sender := &arraySender{stream: stream, unsent: array, asValues: asValues}
	buffered := bufio.NewWriterSize(sender, int(min(arrayChunkBytes, array.GetBytes()+8)/8*8))
	if err := arrays.Stream(buffered, req.GetName()); err != nil {
		return err
	}
	if err := buffered.Flush(); err != nil || sender.unsent == nil {
		return err
	}
	return sender.send(nil)
}

// arraySender turns writes of whole numbers into messages.
type arraySender struct {
	stream   pb.JobService_ReadArrayServer
	unsent   *pb.Array
	asValues bool
}

func (s *arraySender) Write(p []byte) (int, error) {
	for chunk := range slices.Chunk(p, arrayChunkBytes) {
		if err := s.send(chunk); err != nil {
			return 0, err
		}
	}
	return len(p), nil
}

func (s *arraySender) send(chunk []byte) error {
	response := &pb.ReadArrayResponse{Array: s.unsent, Data: chunk}
	s.unsent = nil
	if s.asValues {
		response.Values, response.Data = raw.Decode[float64](chunk), nil
	}
	return s.stream.Send(response)
}
