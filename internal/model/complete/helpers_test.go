package complete

import (
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/generate"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/model/complete/completetest"
	"github.com/blockstep/blockstep/internal/model/modeltest"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func job(data *table.Table, method string, p *pb.Complete) modeltest.Job {
	req := &pb.SubmitJobRequest{Options: &pb.Options{Method: method}, Model: &pb.SubmitJobRequest_Complete{Complete: p}}
	return modeltest.Job{Model: Model(), Data: data, Request: req}
}

func limited(j modeltest.Job, iterations int32) modeltest.Job {
	j.Request.Options.MaxIter = &iterations
	return j
}

func holes(tb testing.TB, rows, cols, rank int32, density, noise float64) *generate.Problem {
	spec := &pb.Generator{Kind: "holes", Rows: rows, Cols: cols, Rank: rank, Density: &density, Noise: &noise}
	return modeltest.Generate(tb, spec)
}

// recoveryError returns |X - truth| / |truth|.
func recoveryError(tb testing.TB, p *generate.Problem, f *fit.Fit) float64 {
	truth := completetest.Dense(p.Truth[0].Table.Data)
	if len(p.Truth) == 2 {
		left := truth
		truth = &mat.Dense{}
		truth.Mul(left, completetest.Dense(p.Truth[1].Table.Data).T())
	}
	x := completetest.Matrix(tb, f)
	x.Sub(x, truth)
	return mat.Norm(x, 2) / mat.Norm(truth, 2)
}
