package coordinator

import (
	"cmp"
	"context"
	"errors"

	"google.golang.org/grpc/codes"

	"github.com/blockstep/blockstep/internal/control/clusterpb"
	"github.com/blockstep/blockstep/internal/data/ingest"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func (api) UploadDataset(stream pb.DatasetService_UploadDatasetServer) error {
	ctx := stream.Context()
	l := leaderOf(ctx)
	var header *pb.UploadHeader
	matrix, err := ingest.Upload(ctx, func() (*pb.UploadDatasetRequest, error) {
		part, err := stream.Recv()
		header = cmp.Or(header, part.GetHeader())
		return part, err
	}, l.ingestLimits())
	if err != nil {
		return err
	}
	info, created, err := l.addDataset(ctx, matrix, uploadLifetime(header.GetTemporary()))
	if err != nil {
		return err
	}
	l.unpin([]string{info.GetId()})
	return stream.SendAndClose(&pb.UploadDatasetResponse{Dataset: info, Created: created})
}

func (api) ImportDataset(ctx context.Context, req *pb.ImportDatasetRequest) (*pb.ImportDatasetResponse, error) {
	l := leaderOf(ctx)
	info, created, err := l.importNow(ctx, req.GetUrl(), req.GetRead(), uploadLifetime(req.GetTemporary()))
	if err != nil {
		return nil, err
	}
	l.unpin([]string{info.GetId()})
	return &pb.ImportDatasetResponse{Dataset: info, Created: created}, nil
}

func (api) GetDataset(ctx context.Context, req *pb.GetDatasetRequest) (*pb.GetDatasetResponse, error) {
	records, err := leaderOf(ctx).findDatasets(ctx, []string{req.GetId()})
	if err != nil {
		return nil, err
	}
	return &pb.GetDatasetResponse{Dataset: records[0].GetDataset()}, nil
}

func (api) ListDatasets(ctx context.Context, req *pb.ListDatasetsRequest) (*pb.ListDatasetsResponse, error) {
	position := func(r *clusterpb.DatasetRecord) string {
		return pagePosition(r.GetDataset().GetCreateTime(), r.GetDataset().GetId())
	}
	records := visible(ctx, leaderOf(ctx).allDatasets(), datasetOwner)
	listed, next, err := page(records, req, position, (*clusterpb.DatasetRecord).GetDataset)
	return &pb.ListDatasetsResponse{Datasets: listed, NextPageToken: next}, err
}

func (api) DeleteDataset(ctx context.Context, req *pb.DeleteDatasetRequest) (*pb.DeleteDatasetResponse, error) {
	l := leaderOf(ctx)
	records, err := l.findDatasets(ctx, []string{req.GetId()})
	if err != nil {
		return nil, err
	}
	err = l.deleteDataset(ctx, records[0])
	if errors.Is(err, errDatasetInUse) {
		return nil, refusal(codes.FailedPrecondition, "DATASET_IN_USE", "%v %s: wait for the job, or cancel it",
			err, req.GetId())
	}
	return &pb.DeleteDatasetResponse{}, err
}
