package conformance_test

import (
	"testing"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/e2e/conformance"
	"github.com/blockstep/blockstep/internal/model/lasso/lassotest"
	"github.com/blockstep/blockstep/internal/model/modeltest"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func lassoCase(
	t *testing.T, name string, rows, cols int32, density float64, req *pb.SubmitJobRequest,
) conformance.Case {
	problem := modeltest.Generate(t, &pb.Generator{Kind: "regression", Rows: rows, Cols: cols, Density: &density})
	certificate := func(t *testing.T, f *fit.Fit) float64 { return lassotest.Verify(t, problem.Table, f).Certificate }
	return conformance.Case{Name: name, Request: req, Data: problem.Table, Certificate: certificate}
}

func TestLasso(t *testing.T) {
	lasso := func(p *pb.Lasso) *pb.SubmitJobRequest {
		return &pb.SubmitJobRequest{Model: &pb.SubmitJobRequest_Lasso{Lasso: p}}
	}
	nonnegative := &pb.SubmitJobRequest{
		Model: &pb.SubmitJobRequest_LeastSquares{LeastSquares: &pb.LeastSquares{Lower: []float64{0}}},
	}

	// The weights travel as a data set of their own, and the audit takes them as a second target.
	weighted := lassoCase(t, "tall path with weights", 300, 20, 1, lasso(&pb.Lasso{PathLength: 10, Cv: new(int32(3))}))
	var weights, both []float64
	for i, y := range weighted.Data.Targets.Values {
		weights, both = append(weights, float64(i%4)), append(both, y, float64(i%4))
	}
	weighted.Extras = []*table.Table{table.Dense(len(weights), 1, weights)}
	weighted.Bind = func(req *pb.SubmitJobRequest, ids []string) { req.GetLasso().WeightsDatasetId = ids[0] }
	weighted.Certificate = func(t *testing.T, f *fit.Fit) float64 {
		data := &table.Table{Data: weighted.Data.Data, Targets: table.Dense(len(weights), 2, both).Data}
		return lassotest.Verify(t, data, f).Certificate
	}

	conformance.Run(t, weighted,
		lassoCase(t, "wide elastic net path", 80, 300, 0.2,
			lasso(&pb.Lasso{PathLength: 8, Cv: new(int32(2)), L1Ratio: new(0.8), Upper: []float64{1}})),
		lassoCase(t, "non-negative least squares", 400, 200, 0.1, nonnegative),
	)
}
