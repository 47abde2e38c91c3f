package nmf_test

import (
	"testing"

	"github.com/blockstep/blockstep/internal/model/modeltest"
	"github.com/blockstep/blockstep/internal/testutil/realdata"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// scikit-learn's default fit ends at a relative error of 0.8263.
func TestTDT2(t *testing.T) {
	data := modeltest.Read(t, realdata.Path(t, "real/cai/TDT2.mat"))
	result := job(data.Data, &pb.Nmf{Rank: 30}, nil).Fit(t).Result
	if !result.GetConverged() || result.GetRelativeError() > 0.828 || result.GetIterations() > 60 {
		t.Errorf("the relative error is %v after %d iterations; warnings: %v",
			result.GetRelativeError(), result.GetIterations(), result.GetWarnings())
	}
}
