package local

import (
	"context"
	"errors"

	"google.golang.org/grpc/codes"

	"github.com/blockstep/blockstep/client"
	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/result/resultdir"
)

// SaveOptions adjust Save.
type SaveOptions struct {
	// Format is that of the dense arrays: npy, csv, mtx or mat. Empty means npy.
	Format string
	// Force replaces an earlier result. A folder that holds anything else is never replaced.
	Force bool
}

// Save writes a result as the folder that `blockstep fit` writes, report included.
// The folder appears whole or not at all.
func Save(ctx context.Context, dir string, result *client.Result, options SaveOptions) error {
	if err := resultdir.Check(dir, options.Force); err != nil {
		return asClientError(err)
	}
	saving := resultdir.Options{Format: options.Format, Force: options.Force}
	return asClientError(resultdir.Save(ctx, dir, fitOf(result), saving))
}

// Open reads a folder that Save or `blockstep fit` wrote.
func Open(ctx context.Context, dir string) (*client.Result, error) {
	f, err := resultdir.Open(ctx, dir)
	if err != nil {
		return nil, asClientError(err)
	}
	return &client.Result{Result: f.Result, Data: f.Data}, nil
}

func fitOf(result *client.Result) *fit.Fit { return &fit.Fit{Result: result.Result, Data: result.Data} }

// asClientError gives bad input the error that a cluster would, which matches client.ErrInvalid.
func asClientError(err error) error {
	if bad, ok := errors.AsType[*fault.Input](err); ok {
		return &client.Error{Code: codes.InvalidArgument, Message: err.Error(), Field: bad.Field}
	}
	return err
}
