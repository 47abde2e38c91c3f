// Package fakes3 is an S3-compatible server in memory, for tests.
package fakes3

import (
	"net/http"
	"net/http/httptest"
	"os"
	"testing"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"
)

// Bucket is the one that it has.
const Bucket = "blockstep"

// Handler serves an empty bucket.
func Handler() (http.Handler, error) {
	backend := s3mem.New()
	return gofakes3.New(backend).Server(), backend.CreateBucket(Bucket)
}

// Parameters returns the query of a URL that reaches the server at endpoint.
func Parameters(endpoint string) string {
	return "?region=us-east-1&use_path_style=true&endpoint=" + endpoint
}

// Start serves on loopback for one test, and returns the query of its URLs. It
// gives the AWS SDK static keys, and keeps it from looking for any others.
func Start(t *testing.T) (parameters string) {
	t.Helper()
	t.Setenv("AWS_ACCESS_KEY_ID", "test")
	t.Setenv("AWS_SECRET_ACCESS_KEY", "test")
	t.Setenv("AWS_EC2_METADATA_DISABLED", "true")
	t.Setenv("AWS_PROFILE", "")
	t.Setenv("AWS_CONFIG_FILE", os.DevNull)
	t.Setenv("AWS_SHARED_CREDENTIALS_FILE", os.DevNull)
	handler, err := Handler()
	if err != nil {
		t.Fatal(err)
	}
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return Parameters(server.URL)
}
