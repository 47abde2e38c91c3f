package source

import (
	"context"
	"errors"
	"io"
	"net/url"

	"github.com/blockstep/blockstep/internal/storage/store"
)

// openObject takes the endpoint and region from the operator's prefix alone.
func openObject(ctx context.Context, prefix *url.URL, key string) (io.ReadCloser, error) {
	bucket, err := store.OpenBucket(ctx, &url.URL{Scheme: prefix.Scheme, Host: prefix.Host, RawQuery: prefix.RawQuery})
	if err != nil {
		return nil, err
	}
	r, err := bucket.NewReader(ctx, key, nil)
	if err != nil {
		_ = bucket.Close()
		return nil, err
	}
	return object{r, bucket}, nil
}

type object struct {
	io.ReadCloser
	bucket io.Closer
}

func (o object) Close() error { return errors.Join(o.ReadCloser.Close(), o.bucket.Close()) }
