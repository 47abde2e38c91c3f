package predict

import (
	"math"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/matio"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/catalog"
	"github.com/blockstep/blockstep/internal/model/modeltest"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func input(text string, options *pb.ReadOptions) matio.Input {
	return matio.Input{Data: matio.Source{Name: "input", R: strings.NewReader(text)}, Options: options}
}

func train(t *testing.T, request *pb.SubmitJobRequest, text string, options *pb.ReadOptions) *fit.Fit {
	data, err := matio.ReadTable(t.Context(), input(text, options))
	if err != nil {
		t.Fatal(err)
	}
	m, err := catalog.For(request)
	if err != nil {
		t.Fatal(err)
	}
	return modeltest.Job{Model: m, Request: request, Data: data}.Fit(t)
}

func leastSquares() *pb.SubmitJobRequest {
	return &pb.SubmitJobRequest{Model: &pb.SubmitJobRequest_LeastSquares{LeastSquares: &pb.LeastSquares{}}}
}

func apply(t *testing.T, f *fit.Fit, text string) (*model.Prediction, error) {
	rows, err := Read(t.Context(), f, input(text, nil))
	if err != nil {
		return nil, err
	}
	return Apply(t.Context(), f, rows, model.PredictOptions{})
}

func mustPredict(t *testing.T, f *fit.Fit, text string, want ...float64) *model.Prediction {
	t.Helper()
	got, err := apply(t, f, text)
	if err != nil {
		t.Fatalf("%q: %v", text, err)
	}
	if _, first := got.Table.Data.Transpose().Row(0); !floats.EqualApprox(first, want, 1e-3) {
		t.Errorf("%q gives %v, want %v", text, first, want)
	}
	return got
}

// In all the training files, y = a + 10 b + 100 c.
const named = "a,b,c,y\n1,0,0,1\n0,1,0,10\n0,0,1,100\n1,1,1,111\n0,0,0,0\n"

func TestColumnsAreMatchedByName(t *testing.T) {
	f := train(t, leastSquares(), named, &pb.ReadOptions{Target: []string{"y"}})
	mustPredict(t, f, "c,note,a,b\n3,hello,1,2\n", 321)
	if got := mustPredict(t, f, "y,b,a,c\n321,2,1,3\n1,0,1,0\n", 321, 1); len(got.Scores) == 0 {
		t.Error("the true values were not scored")
	}
	if got := mustPredict(t, f, "1,2,3\n", 321); len(got.Warnings) != 1 {
		t.Errorf("unnamed columns gave the warnings %q", got.Warnings)
	}
	if _, err := apply(t, f, "a,b,z\n1,2,3\n"); !fault.IsInput(err) || !strings.Contains(err.Error(), `"c"`) {
		t.Errorf("got %v", err)
	}
}

func TestUnnamedFileKeepsItsTargetColumn(t *testing.T) {
	_, rows, _ := strings.Cut(named, "\n")
	f := train(t, leastSquares(), rows, &pb.ReadOptions{Target: []string{"4"}})
	mustPredict(t, f, "1,2,3,0\n", 321)
	mustPredict(t, f, "1,2,3\n", 321)
}

func TestTablesInMemoryAreAligned(t *testing.T) {
	f := train(t, leastSquares(), named, &pb.ReadOptions{Target: []string{"y"}})
	dense := table.Dense(1, 4, []float64{3, 9, 2, 1}).Data
	for _, data := range []*blocks.Block{dense, dense.Compress(func(float64) bool { return true })} {
		shuffled := &table.Table{Data: data, ColNames: []string{"c", "z", "b", "a"}}
		got, err := Apply(t.Context(), f, shuffled, model.PredictOptions{})
		if err != nil || math.Abs(got.Table.Data.Values[0]-321) > 1e-3 || len(got.Warnings) != 1 {
			t.Errorf("got %+v, %v", got, err)
		}
	}
	lacking := &table.Table{Data: dense, ColNames: []string{"c", "z", "b", "b"}}
	if _, err := Apply(t.Context(), f, lacking, model.PredictOptions{}); !fault.IsInput(err) {
		t.Errorf("a missing column gave %v", err)
	}
}

func TestLibsvmBaseIsNeverGuessedAgain(t *testing.T) {
	f := train(t, leastSquares(), "1 0:1\n10 1:1\n100 2:1\n111 0:1 1:1 2:1\n0\n", nil)
	mustPredict(t, f, "0 1:2\n", 20)
	mustPredict(t, f, "0 2:1 7:5\n", 100)
}

func TestTripletsFollowTheTrainingData(t *testing.T) {
	const counts = "ann,x,1\nann,y,2\nbob,x,3\nbob,y,6\ncy,x,2\ncy,y,4\n"
	triplets := &pb.ReadOptions{Triplets: true}
	nmf := train(t, &pb.SubmitJobRequest{Model: &pb.SubmitJobRequest_Nmf{Nmf: &pb.Nmf{Rank: 1}}}, counts, triplets)
	h, err := nmf.Dense("H")
	if err != nil {
		t.Fatal(err)
	}
	mustPredict(t, nmf, "dee,y,5\ndee,unseen,1\n", 5*h.Values[1]/floats.Dot(h.Values, h.Values))

	exact := &pb.Complete{Exact: true, Center: pb.CompleteCenter_COMPLETE_CENTER_NONE}
	completed := train(t, &pb.SubmitJobRequest{Model: &pb.SubmitJobRequest_Complete{Complete: exact}}, counts, triplets)
	mustPredict(t, completed, "cy,y\nann,x\ncy,y\n", 4, 1, 4)
}

func TestMeasurementsKeepTheirTarget(t *testing.T) {
	const measured = "y,a,b\n1,1,0\n10,0,1\n"
	shaped := &pb.Complete{Shape: &pb.CompleteShape{Rows: 2, Cols: 1}}
	request := &pb.SubmitJobRequest{Model: &pb.SubmitJobRequest_Complete{Complete: shaped}}
	request.Options = &pb.Options{Method: "fpc"}
	f := train(t, request, measured, &pb.ReadOptions{Target: []string{"y"}})
	if got := mustPredict(t, f, measured, 1, 10); len(got.Scores) == 0 {
		t.Error("the true values were not scored")
	}
}

// The RBF kernel counts a new feature in its distances, so a row far out along one is left with the intercept.
func TestARegressionCountsNewFeaturesOfALibsvmFile(t *testing.T) {
	f := train(t, &pb.SubmitJobRequest{Model: &pb.SubmitJobRequest_Svr{Svr: &pb.Svr{}}}, "1 1:1\n5 1:2\n2 1:3\n", nil)
	mustPredict(t, f, "0 1:2 2:100\n", f.Result.GetSvr().GetIntercept())
}
