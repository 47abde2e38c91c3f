package local_test

import (
	"math"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/client"
	"github.com/blockstep/blockstep/internal/testutil/testcluster"
	"github.com/blockstep/blockstep/local"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func fitted(t *testing.T, data client.Data, request *pb.SubmitJobRequest) *client.Result {
	cluster, err := local.Start(t.Context(), local.Config{})
	testcluster.Check(t, err)
	defer cluster.Close()
	result, err := cluster.Fit(t.Context(), data, request)
	testcluster.Check(t, err)
	return result
}

func predicted(t *testing.T, result *client.Result, rows client.Data, options local.PredictOptions) *local.Prediction {
	prediction, err := local.Predict(t.Context(), result, rows, options)
	testcluster.Check(t, err)
	return prediction
}

func TestAMatrixTakesARuleForItsHoles(t *testing.T) {
	// y = 1 + 2 x, also at the mean of x.
	x, y := mat.NewDense(4, 1, []float64{1, 2, math.NaN(), 6}), mat.NewDense(4, 1, []float64{3, 5, 7, 13})
	request := &pb.SubmitJobRequest{Model: &pb.SubmitJobRequest_LeastSquares{LeastSquares: &pb.LeastSquares{}}}

	dropped := fitted(t, client.Matrix{X: x, Y: y, Na: pb.MissingRule_MISSING_RULE_DROP}, request)
	got := predicted(t, dropped, client.Matrix{X: x}, local.PredictOptions{}).Values
	if dropped.GetDataset().GetRows() != 3 || !math.IsNaN(got.At(2, 0)) || !(math.Abs(got.At(3, 0)-13) < 1e-9) {
		t.Errorf("%d rows were fitted, which predict %v", dropped.GetDataset().GetRows(), got.RawMatrix().Data)
	}

	filled := fitted(t, client.Matrix{X: x, Y: y, Na: pb.MissingRule_MISSING_RULE_MEAN}, request)
	prediction := predicted(t, filled, client.Matrix{X: x}, local.PredictOptions{})
	if !mat.EqualApprox(prediction.Values, y, 1e-9) || !strings.Contains(strings.Join(prediction.Warnings, ""), "filled") {
		t.Errorf("got %v, and the warnings %q", prediction.Values.RawMatrix().Data, prediction.Warnings)
	}
	if !math.IsNaN(x.At(2, 0)) {
		t.Error("the caller's matrix was changed")
	}
}

func TestPredictTakesSparseEntriesInAnyOrder(t *testing.T) {
	result := fitted(t, client.Matrix{
		X: mat.NewDense(4, 2, []float64{0, 1, 1, 0, 2, 3, 3, 2}), Y: mat.NewDense(4, 1, []float64{1, 2, 3, 5}),
	}, &pb.SubmitJobRequest{Model: &pb.SubmitJobRequest_Svr{Svr: &pb.Svr{}}})
	of := func(indices []int32, values ...float64) float64 {
		row := &blocks.Block{Rows: 1, Cols: 2, Starts: []int{0, len(values)}, Indices: indices, Values: values}
		return predicted(t, result, client.Block{X: row}, local.PredictOptions{}).Values.At(0, 0)
	}
	if want, got := of([]int32{0, 1}, 2, 3), of([]int32{1, 0, 1}, 1, 2, 2); got != want {
		t.Errorf("got %v, and %v with the entries in order", got, want)
	}
}

func TestPredictFoldsInANewRow(t *testing.T) {
	plays := &client.File{Path: "plays.triplets.csv", Reader: strings.NewReader(
		"user,item,count\nann,a,1\nann,b,1\nbo,a,1\nbo,b,1\ncy,c,1\ncy,d,1\ndi,c,1\ndi,d,1\n")}
	result := fitted(t, plays, &pb.SubmitJobRequest{
		Model: &pb.SubmitJobRequest_Implicit{Implicit: &pb.Implicit{Rank: 2, Alpha: new(5.0), Lambda: 0.1}},
	})
	newcomer := &client.File{Reader: strings.NewReader("user,item,count\neve,c,1\n")}
	best := predicted(t, result, newcomer, local.PredictOptions{Top: 1, FoldIn: true})
	if !slices.ContainsFunc(best.Text, func(c local.TextColumn) bool { return slices.Equal(c.Values, []string{"d"}) }) {
		t.Errorf("got %v, want the item d", best.Text)
	}
}
