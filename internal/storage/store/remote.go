package store

import (
	"context"
	"net/url"
	"strings"

	"gocloud.dev/blob"
	"gocloud.dev/blob/s3blob"

	"github.com/blockstep/blockstep/internal/fault"
)

// OpenBucket opens s3://BUCKET/FOLDER with gocloud's parameters, such as region,
// endpoint and use_path_style. Keys come from the AWS SDK's usual places.
func OpenBucket(ctx context.Context, u *url.URL) (*blob.Bucket, error) {
	if u.Scheme != s3blob.Scheme {
		return nil, fault.Inputf("", "a store cannot be on %s://: use file:///path or s3://bucket", u.Scheme)
	}
	// The SDK repeats URLs in its errors, so none may hold a secret.
	if u.User != nil || strings.Contains(u.Query().Get("endpoint"), "@") {
		return nil, fault.Inputf("", "an S3 URL cannot hold keys: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
	}
	bucket, err := new(s3blob.URLOpener).OpenBucketURL(ctx, u)
	if err != nil {
		return nil, fault.Inputf("", "the S3 URL: %s", strings.ReplaceAll(err.Error(), u.String(), u.Host))
	}
	if folder := strings.Trim(u.Path, "/"); folder != "" {
		bucket = blob.PrefixedBucket(bucket, folder+"/")
	}
	return bucket, nil
}
