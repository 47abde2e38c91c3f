package coordinator

import (
	"testing"

	"github.com/blockstep/blockstep/internal/control/clusterpb"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func TestAJobKeepsTheProcessorOfItsFirstTeam(t *testing.T) {
	for _, c := range []struct {
		levels []string
		want   processor
	}{
		{[]string{"avx512", "avx512"}, processor{"amd64", kernel.AVX512}},
		{[]string{"avx512", "avx2", "avx512"}, processor{"amd64", kernel.AVX2}},
		{[]string{"neon"}, processor{"arm64", kernel.NEON}},
		{[]string{"generic", "neon"}, processor{"arm64", kernel.Generic}},
	} {
		var team []*clusterpb.WorkerRecord
		for _, level := range c.levels {
			team = append(team, &clusterpb.WorkerRecord{Architecture: c.want.architecture, Kernel: level})
		}
		record := &clusterpb.JobRecord{Job: &pb.Job{}}
		beginEpoch(record, team)
		beginEpoch(record, team[:1])
		if got, err := processorOf(record); got != c.want || err != nil {
			t.Errorf("on %v the job keeps %v (%v), not %v", c.levels, got, err, c.want)
		}
	}
}
