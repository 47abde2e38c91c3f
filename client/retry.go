package client

import (
	"context"
	"errors"
	"iter"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/connectivity"
	"google.golang.org/grpc/status"
)

const (
	firstContactPatience = 2 * time.Second
	defaultPatience      = 5 * time.Minute
	firstPause           = 20 * time.Millisecond
	longestPause         = 500 * time.Millisecond
)

// An outage paces the attempts of one call. Its zero value means that all is well.
type outage struct {
	since time.Time
	pause time.Duration
}

// backOff waits and returns nil if the call that met err is worth another
// attempt. Otherwise it returns the error for the caller.
func (c *Client) backOff(ctx context.Context, o *outage, err error) error {
	if c.conn.GetState() == connectivity.Ready {
		c.reached.Store(true)
	}
	if status.Code(err) != codes.Unavailable {
		return translate(err)
	}
	if o.since.IsZero() {
		o.since, o.pause = time.Now(), firstPause
	}
	patience := firstContactPatience
	if c.patience != nil {
		patience = *c.patience
	} else if c.reached.Load() {
		patience = defaultPatience
	}
	if time.Since(o.since) >= patience {
		return translate(err)
	}
	select {
	case <-ctx.Done():
		return errors.Join(ctx.Err(), translate(err))
	case <-time.After(o.pause):
		o.pause = min(2*o.pause, longestPause)
		return nil
	}
}

// retry repeats an attempt while the cluster is unavailable.
func (c *Client) retry(ctx context.Context, attempt func() error) error {
	var o outage
	for {
		err := attempt()
		if err == nil {
			c.reached.Store(true)
			return nil
		}
		if err := c.backOff(ctx, &o, err); err != nil {
			return err
		}
	}
}

type method[In, Out any] func(context.Context, In, ...grpc.CallOption) (Out, error)

// call makes a unary call that is safe to repeat.
func call[In, Out any](ctx context.Context, c *Client, m method[In, Out], request In) (response Out, err error) {
	err = c.retry(ctx, func() error {
		response, err = m(ctx, request)
		return err
	})
	return response, err
}

// remove makes a deleting call. Only the first attempt may find nothing: a later
// one may follow a deletion whose answer was lost.
func remove[In, Out any](ctx context.Context, c *Client, m method[In, Out], request In) error {
	repeated := false
	return c.retry(ctx, func() error {
		_, err := m(ctx, request)
		if repeated && status.Code(err) == codes.NotFound {
			return nil
		}
		repeated = c.reached.Load()
		return err
	})
}

// paged yields the items of every page, or an error and then nothing.
func paged[T any](page func(token string) (items []*T, next string, err error)) iter.Seq2[*T, error] {
	return func(yield func(*T, error) bool) {
		for token := ""; ; {
			items, next, err := page(token)
			if err != nil {
				yield(nil, err)
				return
			}
			for _, item := range items {
				if !yield(item, nil) {
					return
				}
			}
			if next == "" {
				return
			}
			token = next
		}
	}
}
