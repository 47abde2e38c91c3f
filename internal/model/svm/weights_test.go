package svm

import (
	"testing"

	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/modeltest"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// weighed returns dense data with a second target of weights, and the same with each row repeated that often.
func weighed(data *table.Table, weight func(row int) float64) (weighted, repeated *table.Table) {
	var both, values, targets []float64
	for i, target := range data.Targets.Values {
		both = append(both, target, weight(i))
		for range int(weight(i)) {
			_, row := data.Data.Row(i)
			values, targets = append(values, row...), append(targets, target)
		}
	}
	return &table.Table{Data: data.Data, Targets: table.Dense(data.Data.Rows, 2, both).Data},
		labelled(data.Data.Cols, values, targets...)
}

func TestAWeightIsARepeatedRow(t *testing.T) {
	classes, numbers := rings(t, 90, 3), wave(90, 10, 1)
	classes.Data = classes.Data.Dense()
	for _, kind := range []pb.SvmKernel{linear, rbf} {
		for data, newJob := range map[*table.Table]func(*table.Table, bool) modeltest.Job{
			classes: func(d *table.Table, w bool) modeltest.Job { return job(d, &pb.Svm{Kernel: kind, Weighted: w}) },
			numbers: func(d *table.Table, w bool) modeltest.Job { return regression(d, &pb.Svr{Kernel: kind, Weighted: w}) },
		} {
			weighted, repeated := weighed(data, func(row int) float64 { return float64(row % 4) })
			var figures [][]float64
			for _, j := range []modeltest.Job{newJob(weighted, true), newJob(repeated, false)} {
				j.Request.Options.Tol = new(1e-8)
				f := j.Fit(t)
				p, err := j.Model.Predict(t.Context(), f, data, model.PredictOptions{Decision: data == classes})
				if err != nil || !f.Result.GetConverged() {
					t.Fatalf("%v: stopped by %v, and predicted with %v", kind, f.Result.GetStopReason(), err)
				}
				figures = append(figures, append(p.Table.Data.Values, f.Result.GetObjective()))
			}
			mustBeNear(t, kind.String(), figures[0], figures[1], 1e-5)
		}
	}
}

func TestWeights(t *testing.T) {
	data := rings(t, 60, 2)
	data.Data = data.Data.Dense()
	with := func(weight func(row int) float64, p *pb.Svm) modeltest.Job {
		weighted, _ := weighed(data, weight)
		p.Weighted = true
		return job(weighted, p)
	}
	uneven := func(row int) float64 { return float64(row%5) / 3 }
	with(uneven, &pb.Svm{Probability: true}).SameBits(t)
	with(uneven, &pb.Svm{Costs: []float64{1, 2}}).MustBeRefused(t, "does not heed")
	with(func(row int) float64 { return float64(1 - row) }, &pb.Svm{}).MustBeRefused(t, "the weight of row 3 is -1")
	with(func(int) float64 { return 0 }, &pb.Svm{}).MustBeRefused(t, "every weight is 0")
	oneClass := func(row int) float64 { return float64(int(data.Targets.Values[row]) % 2) }
	with(oneClass, &pb.Svm{}).MustBeRefused(t, "every row of the class")
	job(data, &pb.Svm{Weighted: true}).MustBeRefused(t, "two target columns")
}
