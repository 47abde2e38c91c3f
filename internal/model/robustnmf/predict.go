package robustnmf

import (
	"context"
	"math"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	"github.com/blockstep/blockstep/internal/numeric/prox"
)

const (
	predictTol   = 1e-6
	predictSteps = 5000
	// startSweeps solve the least-squares problem that a prediction starts from.
	startSweeps = 50
	// predictRows are solved together: one strip, so a slow row holds up few others.
	predictRows = kernel.StripRows
)

// Predict returns the rows of W that fit new rows best under the fit's H and threshold.
func (family) Predict(ctx context.Context, f *fit.Fit, in *table.Table, opts model.PredictOptions) (*model.Prediction, error) {
	h, err := f.Dense("H")
	if err != nil {
		return nil, err
	}
	threshold := f.Result.GetRobustNmf().GetHuber()
	if !(threshold > 0) || h.Rows == 0 {
		return nil, model.Damaged(f)
	}
	prediction := &model.Prediction{}
	x, err := prediction.Columns(in.Data, h.Cols)
	if err != nil {
		return nil, err
	}
	summary := in.Describe().GetSummary()
	if err := model.RefuseMissing(summary, missingRemedy); err != nil {
		return nil, err
	}
	if summary.GetMaxAbs() > 1 {
		if err := model.RefuseScale(summary); err != nil {
			return nil, err
		}
	}

	g := collective.Alone(ctx, opts.Threads)
	defer g.Close()
	p := &predictor{level: opts.Kernel, threshold: threshold, h: g.EvenAxis(h.Cols).NewWholePanel(h.Rows), gram: kernel.NewMat(h.Rows, h.Rows)}
	w := table.Dense(x.Rows, h.Rows, make([]float64, x.Rows*h.Rows))
	unsettled := make([]int, g.Threads())
	err = g.Run(func() (err error) {
		kernel.Transpose(p.h.Mat, kernel.Mat{Rows: h.Rows, Cols: h.Cols, Stride: h.Cols, Data: h.Values})
		dist.Gram(p.level, p.gram, p.h)
		if p.lipschitz, err = lipschitz(p.gram); err != nil {
			return err
		}
		g.Parallel((x.Rows+predictRows-1)/predictRows, func(thread, k int) {
			lo, hi := k*predictRows, min((k+1)*predictRows, x.Rows)
			unsettled[thread] += p.solve(ctx, x.Slice(lo, hi), w.Data.Slice(lo, hi))
		})
		return nil
	})
	if err != nil {
		return nil, err
	}
	prediction.Table, w.RowNames, w.ColNames = w, in.RowNames, model.ComponentNames(h.Rows)
	for _, count := range unsettled[1:] {
		unsettled[0] += count
	}
	if unsettled[0] > 0 {
		prediction.Warn("%d rows had not converged after %d steps; their weights are approximate", unsettled[0], predictSteps)
	}
	return prediction, nil
}

type predictor struct {
	level                kernel.Level
	threshold, lipschitz float64
	h                    *collective.Panel // H'
	gram                 kernel.Mat
}

// solve fills out with the weights of some rows, and returns how many did not
// converge. Each row has its own inertia and its own stop, so its weights do
// not depend on the others.
func (p *predictor) solve(ctx context.Context, rows, out *blocks.Block) (unsettled int) {
	g := collective.Alone(ctx, 1)
	defer g.Close()
	rows.First = 0
	all := collective.Span{Hi: rows.Rows}
	w := newSide(p.level, g.NewAxis(blocks.Partition{Bounds: []int{0, rows.Rows}, Entries: []int64{0}}), rows, out.Cols)
	allowed, run, done := make([]float64, rows.Rows), make([]int, rows.Rows), make([]bool, rows.Rows)
	w.data.Clipped(p.threshold)
	for i := range allowed {
		allowed[i] = predictTol * predictTol * p.lipschitz * w.data.RowSum(i)
	}
	w.data.Huber(w.gradient, w.x, p.h, math.MaxFloat64)
	w.descend(all, p.gram, startSweeps)

	unsettled = rows.Rows
	for step := 0; step < predictSteps && unsettled > 0; step++ {
		w.data.Huber(w.gradient, w.x, p.h, p.threshold)
		for i := range done {
			if _, weights := out.Row(i); !done[i] {
				copy(weights, w.x.Row(i))
				if done[i] = prox.ProjectedSquares(weights, w.gradient.Row(i)) <= allowed[i]; done[i] {
					unsettled--
				}
			}
		}
		w.descend(all, p.gram, sweeps)
		for i := range run {
			x, stepped, gradient := w.x.Row(i), w.stepped.Row(i), w.gradient.Row(i)
			uphill := 0.0
			for k := range x {
				uphill += gradient[k] * (x[k] - stepped[k])
			}
			if uphill > 0 {
				run[i] = 0
			}
			carry(x, stepped, inertia(run[i]))
			run[i]++
		}
	}
	return unsettled
}
