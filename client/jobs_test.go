package client

import (
	"testing"

	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func TestAFileTakesTheModelsRuleForDuplicates(t *testing.T) {
	const sum, mean = pb.DuplicateRule_DUPLICATE_RULE_SUM, pb.DuplicateRule_DUPLICATE_RULE_MEAN
	complete := &pb.SubmitJobRequest{Model: &pb.SubmitJobRequest_Complete{Complete: &pb.Complete{}}}
	nmf := &pb.SubmitJobRequest{Model: &pb.SubmitJobRequest_Nmf{Nmf: &pb.Nmf{}}}
	for k, c := range []struct {
		data    Data
		request *pb.SubmitJobRequest
		want    pb.DuplicateRule
	}{
		{File{}, complete, mean},
		{&File{}, complete, mean},
		{File{Read: &pb.ReadOptions{Duplicates: sum}}, complete, sum},
		{File{}, nmf, 0},
		{File{}, &pb.SubmitJobRequest{}, 0},
	} {
		if got := forModel(c.data, c.request).(File).Read.GetDuplicates(); got != c.want {
			t.Errorf("case %d: got %v, want %v", k, got, c.want)
		}
	}
}
