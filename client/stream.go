package client

import (
	"cmp"
	"context"
	"errors"
	"io"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// watch visits the messages of a stream until visit wants no more, and opens it again after an outage.
// what names the thing that is watched.
func watch[In, Out any](
	ctx context.Context, c *Client, what string, open method[In, grpc.ServerStreamingClient[Out]], request In,
	visit func(*Out) (more bool),
) error {
	var o outage
	watchOnce := func() error {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		stream, err := open(ctx, request)
		if err != nil {
			return err
		}
		for {
			response, err := stream.Recv()
			if errors.Is(err, io.EOF) {
				return status.Errorf(codes.Unavailable, "the watch ended before the %s did", what)
			} else if err != nil {
				return err
			}
			c.reached.Store(true)
			o = outage{}
			if !visit(response) {
				return nil
			}
		}
	}
	for err := watchOnce(); err != nil; err = watchOnce() {
		if err := c.backOff(ctx, &o, err); err != nil {
			return err
		}
	}
	return nil
}

// errRefused stands for the server's answer, which only CloseAndRecv gives.
var errRefused = errors.New("the server ended the upload")

type streamingMethod[In, Out any] func(context.Context, ...grpc.CallOption) (grpc.ClientStreamingClient[In, Out], error)

// callInParts makes a call whose request is what parts sends. It starts again after an outage if that is repeatable.
func callInParts[In, Out any](
	ctx context.Context, c *Client, open streamingMethod[In, Out], repeatable bool, parts func(send func(*In) error) error,
) (response *Out, err error) {
	var final error
	err = c.retry(ctx, func() error {
		// Cancelling tells the server that a stream cut short is not a whole file.
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		stream, err := open(ctx)
		if err != nil {
			return err
		}
		err = parts(func(part *In) error {
			err := stream.Send(part)
			if errors.Is(err, io.EOF) {
				return errRefused
			}
			return err
		})
		if err == nil || errors.Is(err, errRefused) {
			response, err = stream.CloseAndRecv()
		}
		if !repeatable {
			final, err = translate(err), nil
		}
		return err
	})
	return response, cmp.Or(err, final)
}
