package complete

import (
	"bytes"
	"os"
	"slices"
	"testing"

	"github.com/blockstep/blockstep/internal/data/matio"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/model/modeltest"
	"github.com/blockstep/blockstep/internal/testutil/realdata"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func readRatings(t *testing.T, text []byte, pairs bool) *table.Table {
	source, options := matio.Source{Name: "ratings.csv", R: bytes.NewReader(text)}, &pb.ReadOptions{Triplets: true}
	in, err := matio.ReadTable(t.Context(), matio.Input{Data: source, Options: options, Pairs: pairs})
	if err != nil {
		t.Fatal(err)
	}
	return in
}

// movieLens returns the ratings with every fifth line held out, and those lines as pairs.
func movieLens(t *testing.T) (train, test *table.Table) {
	content, err := os.ReadFile(realdata.Path(t, "real/ratings/ml-latest-small/ratings.csv"))
	if err != nil {
		t.Fatal(err)
	}
	var kept, held []byte
	for k, line := range slices.Collect(bytes.Lines(content)) {
		if k%5 == 0 {
			held = append(held, line...)
		}
		if k%5 != 0 || k == 0 {
			kept = append(kept, line...)
		}
	}
	return readRatings(t, kept, false), readRatings(t, held, true)
}

func TestMovieLens(t *testing.T) {
	train, test := movieLens(t)
	f := job(train, "", &pb.Complete{}).Fit(t)
	if rmse := predict(t, f, test, 0).Scores[0].Value; rmse > 0.845 || !f.Result.GetConverged() {
		t.Errorf("the test RMSE is %g after %v", rmse, f.Result.GetStopReason())
	}

	// Factors this wide take conjugate gradients, which the small tests do not reach.
	short := limited(job(train, "", &pb.Complete{Mu: 18}), 5)
	resumed, err := short.Run(t.Context(),
		modeltest.Epoch{Workers: 3, Threads: 1, Until: 4}, modeltest.Epoch{Workers: 2, Threads: 1})
	if err != nil {
		t.Fatal(err)
	}
	if !slices.EqualFunc(resumed.Data, short.Fit(t).Data, bytes.Equal) {
		t.Error("resuming on other workers changes the arrays")
	}
}

// Most of these books have one rating, and the hold-out's error creeps down all the way to the rank limit.
func TestItemsRatedOnceGetALowRank(t *testing.T) {
	content, err := os.ReadFile(realdata.Path(t, "real/ratings/book-crossing-head.csv"))
	if err != nil {
		t.Fatal(err)
	}
	f := job(readRatings(t, content, false), "", &pb.Complete{MaxRank: 32}).Fit(t)
	if rank := len(f.Result.GetComplete().GetSingularValues()); rank > 5 || !f.Result.GetConverged() {
		t.Errorf("the rank is %d after %v", rank, f.Result.GetStopReason())
	}
}
