package table

import (
	"math"
	"testing"

	"github.com/google/go-cmp/cmp"
	"google.golang.org/protobuf/testing/protocmp"

	"github.com/blockstep/blockstep/blocks"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func TestDescribe(t *testing.T) {
	data := &Table{
		Data: &blocks.Block{Rows: 3, Cols: 4, Starts: []int{0, 2, 3, 5}, Indices: []int32{0, 1, 3, 2, 3},
			Values: []float64{2, 0, math.NaN(), -7, -1}},
		ColNames: []string{"a", "b", "c", "d"},
		Targets:  &blocks.Block{Rows: 3, Cols: 1, Values: []float64{0, 1, 1}},
	}
	want := &pb.Dataset{
		Rows: 3, Cols: 4, Sparse: true, HasColNames: true,
		Summary: &pb.Summary{
			Entries: 5, Nonzeros: 3, Missing: 1, Negative: 2, MaxAbs: 7,
			FirstMissing:  &pb.Cell{Row: 2, Col: 4, ColName: "d"},
			FirstNegative: &pb.Cell{Row: 3, Col: 3, Value: -7, ColName: "c"},
		},
		Targets: []*pb.Target{{}}, TargetSummary: &pb.Summary{Entries: 3, Nonzeros: 2, MaxAbs: 1},
	}
	if diff := cmp.Diff(want, data.Describe(), protocmp.Transform()); diff != "" {
		t.Error(diff)
	}

	inParts := &pb.Summary{}
	for i := range 3 {
		Summarize(inParts, data.Data.Slice(i, i+1), nil, data.ColNames)
	}
	if diff := cmp.Diff(want.GetSummary(), inParts, protocmp.Transform()); diff != "" {
		t.Errorf("block by block: %s", diff)
	}
}

func TestPlaceQuotesNames(t *testing.T) {
	if got := Place(&pb.Cell{Row: 3, Col: 2, ColName: "a\x1b"}); got != `row 3, column 2 ("a\x1b")` {
		t.Error(got)
	}
}
