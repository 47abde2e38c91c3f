package client

import (
	"context"
	"strings"

	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

const (
	// chunkBytes leaves room under 1 MiB for a message's framing.
	chunkBytes = 1<<20 - 1<<10
	// bufferBytes moves a chunk in a few system calls.
	bufferBytes = 256 << 10
)

// Data is something to upload: a File, a Matrix or a Block.
type Data interface {
	// parts sends the header and all that follows it.
	parts(send sender) error
	// repeatable reports whether parts can run again after sending more than the header.
	repeatable() bool
}

type sender func(*pb.UploadDatasetRequest) error

func (send sender) header(h *pb.UploadHeader) error {
	h.Name, h.TargetName = strings.ToValidUTF8(h.GetName(), "?"), strings.ToValidUTF8(h.GetTargetName(), "?")
	return send(&pb.UploadDatasetRequest{Part: &pb.UploadDatasetRequest_Header{Header: h}})
}

// Upload stores a data set until it is deleted. created is false if an upload
// of the same name, content and reading had made it already.
func (c *Client) Upload(ctx context.Context, data Data) (dataset *pb.Dataset, created bool, err error) {
	return c.upload(ctx, data, false)
}

// UploadTemporary stores a data set for one job. It goes when that job ends, or after
// an hour without one. A failed job that could be tried again keeps it.
func (c *Client) UploadTemporary(ctx context.Context, data Data) (*pb.Dataset, error) {
	dataset, _, err := c.upload(ctx, data, true)
	return dataset, err
}

func (c *Client) upload(ctx context.Context, data Data, temporary bool) (_ *pb.Dataset, created bool, err error) {
	if data == nil {
		return nil, false, invalid("there is no data to upload")
	}
	parts := func(send func(*pb.UploadDatasetRequest) error) error {
		return data.parts(func(part *pb.UploadDatasetRequest) error {
			if header := part.GetHeader(); header != nil {
				header.Temporary = temporary
			}
			return send(part)
		})
	}
	response, err := callInParts(ctx, c, c.datasets.UploadDataset, data.repeatable(), parts)
	return response.GetDataset(), response.GetCreated(), err
}
