package coordinator

import (
	"cmp"
	"context"
	"errors"
	"io"

	"google.golang.org/grpc/codes"

	"github.com/blockstep/blockstep/internal/control/clusterpb"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/plain"
	"github.com/blockstep/blockstep/internal/result/serving"
	"github.com/blockstep/blockstep/internal/task"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func (api) Predict(ctx context.Context, req *pb.PredictRequest) (*pb.PredictResponse, error) {
	l := leaderOf(ctx)
	written, err := l.findResultPack(ctx, req.GetId())
	if err != nil {
		return nil, err
	}
	fitted, err := l.models.Get(ctx, l.store, written.GetPrefix(), int(written.GetParts()))
	if errors.Is(err, serving.ErrTooLarge) {
		return nil, refusal(codes.FailedPrecondition, "TOO_LARGE", "%v: raise the server's --model-cache, "+
			"or have the workers predict, with `blockstep predict --server`", err)
	} else if err != nil {
		return nil, err
	}
	return serving.Answer(ctx, fitted, req)
}

func (api) StartPrediction(stream pb.TaskService_StartPredictionServer) error {
	ctx := stream.Context()
	l := leaderOf(ctx)
	first, err := stream.Recv()
	header := first.GetHeader()
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	} else if header == nil {
		return fault.Inputf("header", "a prediction must begin with a header")
	}
	started, err := l.startTask(ctx, header.GetRequestId(), func(r *clusterpb.TaskRecord) (err error) {
		r.Task.Url, r.Task.Read, r.Task.Prediction = header.GetUrl(), header.GetRead(), header.GetPrediction()
		r.Result, err = l.admitPrediction(ctx, header)
		if err != nil {
			return err
		}
		r.Uploads, err = task.Receive(ctx, l.store, r.GetScratchPrefix(), header, stream.Recv, l.config.MaxUploadBytes)
		for _, upload := range r.GetUploads() {
			r.StoredBytes += upload.GetBytes()
		}
		return err
	})
	if err != nil {
		return err
	}
	return stream.SendAndClose(&pb.StartPredictionResponse{Task: started})
}

// admitPrediction refuses what it can before any input is read, and returns the fit to apply.
func (l *leader) admitPrediction(ctx context.Context, header *pb.PredictionHeader) (*clusterpb.Pack, error) {
	if url := header.GetUrl(); url != "" {
		if err := l.checkTaskURL(url); err != nil {
			return nil, err
		}
	}
	if url := header.GetPrediction().GetOutputUrl(); url != "" {
		if err := l.outputURLs.Check(url); err != nil {
			return nil, err
		}
	}
	return l.findResultPack(ctx, header.GetPrediction().GetJobId())
}

func (api) ReadPredictions(req *pb.ReadPredictionsRequest, stream pb.TaskService_ReadPredictionsServer) error {
	ctx := stream.Context()
	l := leaderOf(ctx)
	t, err := l.findTask(ctx, req.GetId())
	if err != nil {
		return err
	}
	record, _ := t.now()
	if now := record.GetTask(); record.GetPredictions() == nil {
		// A replaced leader does not know that the task has finished since.
		return cmp.Or(l.term.Confirm(ctx), refusal(codes.FailedPrecondition, "NO_RESULT",
			"task %s keeps no predictions; its state is %s: only a prediction without an output folder does, "+
				"once it has succeeded", t.id, plain.Enum(now.GetState())))
	}
	return task.EachPredictions(ctx, l.store, record.GetPredictions(), func(rows *pb.Predictions) error {
		return stream.Send(&pb.ReadPredictionsResponse{Predictions: rows})
	})
}
