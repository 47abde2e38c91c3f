package client

import (
	"context"
	"errors"
	"io"
	"strings"

	"golang.org/x/sync/errgroup"
	"gonum.org/v1/gonum/mat"
	"google.golang.org/grpc/codes"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/fit"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// A Result is what a job found: the API's message and the arrays that it lists.
type Result struct {
	*pb.Result
	// Data[k] holds the bytes of Arrays[k], laid out as its kind says.
	Data [][]byte
}

// Describe returns a succeeded job's result without the contents of its arrays.
func (c *Client) Describe(ctx context.Context, id string) (*pb.Result, error) {
	response, err := call(ctx, c, c.jobs.GetResult, &pb.GetResultRequest{Id: id})
	return response.GetResult(), err
}

// Fetch returns a succeeded job's result with all its arrays.
func (c *Client) Fetch(ctx context.Context, id string) (*Result, error) {
	message, err := c.Describe(ctx, id)
	if err != nil {
		return nil, err
	}
	result := &Result{Result: message, Data: make([][]byte, len(message.GetArrays()))}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(4)
	for k, array := range message.GetArrays() {
		group.Go(func() error {
			return c.retry(ctx, func() (err error) {
				result.Data[k], err = c.readArray(ctx, id, array)
				return err
			})
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	return result, nil
}

func (c *Client) readArray(ctx context.Context, id string, array *pb.Array) ([]byte, error) {
	const trustedBytes = 1 << 30 // beyond this, memory is taken only as bytes arrive
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := c.jobs.ReadArray(ctx, &pb.ReadArrayRequest{Id: id, Name: array.GetName(), Raw: true})
	if err != nil {
		return nil, err
	}
	data := make([]byte, 0, max(0, min(array.GetBytes(), trustedBytes)))
	for {
		response, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		data = append(data, response.GetData()...)
	}
	if got, want := int64(len(data)), array.GetBytes(); got != want {
		return nil, errorf(codes.DataLoss, "the array %q arrived with %d of its %d bytes", array.GetName(), got, want)
	}
	return data, nil
}

func (r *Result) fit() *fit.Fit { return &fit.Fit{Result: r.Result, Data: r.Data} }

func (r *Result) index(name string) (int, error) {
	var names []string
	for k, array := range r.GetArrays() {
		if array.GetName() == name {
			return k, nil
		}
		names = append(names, array.GetName())
	}
	return 0, errorf(codes.NotFound, "this result has no array %q: it has %s", name, strings.Join(names, ", "))
}

// Block returns a copy of a numeric array, dense or sparse as it is stored. The
// first index gives the rows, and the others together the columns.
func (r *Result) Block(name string) (*blocks.Block, error) {
	k, err := r.index(name)
	if err != nil {
		return nil, err
	}
	if r.GetArrays()[k].GetKind() == pb.ArrayKind_ARRAY_KIND_SPARSE {
		return r.fit().Sparse(name)
	}
	return r.fit().Dense(name)
}

// Matrix returns a copy of a numeric array as a gonum matrix; a vector is one column.
func (r *Result) Matrix(name string) (*mat.Dense, error) {
	b, err := r.Block(name)
	if err != nil {
		return nil, err
	}
	if b.Rows == 0 || b.Cols == 0 {
		return &mat.Dense{}, nil
	}
	return mat.NewDense(b.Rows, b.Cols, b.Dense().Values), nil
}

// Names returns a list of names, such as "row_names" or "col_names".
func (r *Result) Names(name string) ([]string, error) {
	if _, err := r.index(name); err != nil {
		return nil, err
	}
	return r.fit().Names(name)
}

// Bytes returns an array's own bytes, such as those of a model file.
func (r *Result) Bytes(name string) ([]byte, error) {
	k, err := r.index(name)
	if err != nil {
		return nil, err
	}
	return r.Data[k], nil
}
