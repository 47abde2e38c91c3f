package testcluster

import (
	"bytes"
	"testing"

	"github.com/google/go-cmp/cmp"
	"google.golang.org/protobuf/testing/protocmp"

	"github.com/blockstep/blockstep/client"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// SameResult demands equal arrays, byte for byte, and equal messages apart from
// the fields that say where and when the job ran.
func SameResult(tb testing.TB, want, got *client.Result) {
	tb.Helper()
	diff := cmp.Diff(want.Result, got.Result, protocmp.Transform(),
		protocmp.IgnoreFields(&pb.Result{}, "job_id", "solve_seconds", "workers"),
		protocmp.IgnoreFields(&pb.Dataset{}, "create_time"),
		protocmp.IgnoreFields(&pb.SubmitJobRequest{}, "request_id"),
		protocmp.IgnoreFields(&pb.Options{}, "workers", "threads", "checkpoint_every"))
	if diff != "" {
		tb.Fatalf("the results differ:\n%.3000s", diff)
	}
	for k, array := range want.GetArrays() {
		if !bytes.Equal(want.Data[k], got.Data[k]) {
			tb.Fatalf("the array %s differs", array.GetName())
		}
	}
}
