package nmf

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/model"
)

// Each row's problem is convex, so predict can afford to solve it closely.
const (
	predictTol    = 1e-8
	predictSweeps = 10_000
)

// Predict returns the W that minimises the fit's objective for the new rows, with H fixed.
func (family) Predict(
	ctx context.Context, f *fit.Fit, in *table.Table, opts model.PredictOptions,
) (*model.Prediction, error) {
	params, summary := f.Result.GetParameters().GetNmf(), in.Describe().GetSummary()
	h, err := f.Dense("H")
	switch {
	case err != nil:
		return nil, err
	case h.Rows != int(params.GetRank()) || h.Rows == 0:
		return nil, model.Damaged(f)
	case math.IsInf(summary.GetMaxAbs(), 0):
		return nil, fault.Inputf("input", "the input has an infinite entry: remove it")
	}
	if err := refuseEntries(params, summary, "fill it in, or use a fit made with --missing"); err != nil {
		return nil, err
	}
	prediction := &model.Prediction{}
	fitted, err := prediction.Columns(in.Data, h.Cols)
	if err != nil {
		return nil, err
	}
	group := collective.Alone(ctx, opts.Threads)
	defer group.Close()
	err = group.Run(func() error {
		p := newProblem(group, opts.Kernel, params, f.Result.GetDataset())
		return p.project(prediction, clone(dist.Cut(group, fitted)), h, params.GetMissing())
	})
	if err != nil {
		return nil, err
	}
	prediction.Table.RowNames = in.RowNames
	return prediction, nil
}

// project solves for W on a lone worker.
func (p *problem) project(prediction *model.Prediction, data *dist.Shard, given *blocks.Block, missing bool) error {
	rescale(data, p.unit)
	cols := p.group.EvenAxis(given.Cols)
	w, h := p.newFactors(newShard(data, missing), &shard{Shard: &dist.Shard{Axis: cols}, halo: cols.FullHalo()})
	if err := h.load("H", given.Transpose()); err != nil {
		return err
	}
	h.share()
	if _, empty := w.data.countObserved(); empty > 0 {
		prediction.Warn("%d rows have no observed entry, so their W is zero", empty)
	}
	if unsolved := w.solve(predictTol, predictSweeps); unsolved > 0 {
		prediction.Warn("%d rows had not converged after %d sweeps: "+
			"some components are nearly alike, so a lower --rank may suit", unsolved, predictSweeps)
	}
	relative := w.relativeMisfit()
	if math.IsNaN(relative) {
		return fault.Inputf("input", "the values are too large for float64 beside those of the fit; scale the data down")
	}
	prediction.Scores = []model.Score{{Name: "relative_error", Value: relative}}

	values := make([]float64, 0, data.Axis.Len()*p.rank)
	for i := range data.Axis.Len() {
		values = append(values, w.x.Row(i)...)
	}
	floats.Scale(p.unit, values)
	prediction.Table = table.Dense(data.Axis.Len(), p.rank, values)
	prediction.Table.ColNames = model.ComponentNames(p.rank)
	return nil
}

// relativeMisfit returns |A - W H| / |A| on the observed entries.
func (f *factor) relativeMisfit() float64 {
	norm := f.data.squaredNorm(f.level)
	change := f.data.Axis.SumOne(func(thread int, block collective.Span) (total float64) {
		for b := range f.batches(thread, block) {
			x := f.x.At(b.rows)
			objective, _ := b.measure(x)
			total += 2*(objective-f.l1*sum(x.Data)) - f.l2*f.level.Dot(x.Data, x.Data)
		}
		return total
	})
	return math.Sqrt(ratio(max(0, norm+change), norm))
}
