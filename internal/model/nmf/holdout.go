package nmf

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/validation"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// mostlyZero is the share of nonzero cells below which a hold-out thins the matrix.
const mostlyZero = 0.25

// thins reports how a hold-out hides cells. Usually they become missing. But in
// a matrix of mostly zeros, all of which count, a mask would cost far more than
// the data, and would let a component that rests on one column grow without
// bound in the rows that lack it. There hidden cells become zeros instead, and
// the others grow to keep the expected value, so the fit needs no mask at all.
func thins(p *pb.Nmf, data *pb.Dataset) bool {
	cells := float64(data.GetRows()) * float64(data.GetCols())
	return p.GetHoldout() > 0 && !p.GetMissing() && float64(data.GetSummary().GetNonzeros()) < mostlyZero*cells
}

// masks reports whether some cells are left out of the objective.
func masks(p *pb.Nmf, data *pb.Dataset) bool {
	return p.GetMissing() || p.GetHoldout() > 0 && !thins(p, data)
}

// A holdout is the cells that the fit does not see.
type holdout struct {
	share float64
	// entries holds those of this worker's rows.
	entries *dist.Shard
	// zeros counts all the data's zeros if it is thinned. Hiding one would change
	// nothing, so each is scored, with the weight of share.
	zeros float64
	// cells counts the hidden ones, and norm is their |A|^2.
	cells, norm float64
}

// holdOut hides the same cells in both copies of the data. It is collective.
func holdOut(env *model.Env, params *pb.Nmf) (*holdout, error) {
	data, nonzeros := env.Dataset, env.Dataset.GetSummary().GetNonzeros()
	o, thin := &holdout{share: params.GetHoldout()}, thins(params, data)
	for _, shard := range []*dist.Shard{env.Rows, env.Cols} {
		if thin && nonzeros < data.GetSummary().GetEntries() {
			shard.Block = shard.Block.Compress(func(value float64) bool { return value != 0 })
		} else if !thin && !params.GetMissing() {
			shard.Block = shard.Block.Dense()
		}
	}
	o.entries, _ = validation.HoldOut(env, streamHoldout, o.share)
	o.cells = o.entries.Axis.SumOne(func(_ int, block collective.Span) float64 {
		return float64(len(valuesOf(o.entries, block)))
	})
	if o.cells == 0 {
		return nil, fault.Inputf("nmf.holdout",
			"the matrix has so few entries that a share of %g holds out none: raise --holdout, or give one --rank", o.share)
	}
	o.norm = squaredNorm(env.Kernel, o.entries)
	if thin {
		floats.Scale(1/(1-o.share), env.Rows.Block.Values)
		floats.Scale(1/(1-o.share), env.Cols.Block.Values)
		o.zeros = float64(data.GetRows())*float64(data.GetCols()) - float64(nonzeros)
		o.cells += o.share * o.zeros
	}
	return o, nil
}

// score returns the mean squared error on the hidden cells. It is collective.
func (o *holdout) score(w, h *factor) validation.Score {
	h.x.Share()
	misfit, fourthPowers, fitOnHidden := compare(o.entries, w, h)
	deviation := math.Sqrt(max(0, fourthPowers-misfit*misfit/o.cells))
	if o.zeros > 0 {
		// The misfit at the zeros is the fit on all cells, less that on the others.
		_, _, fitOnKept := compare(w.data.Shard, w, h)
		fit := w.level.Dot(w.sums.gram().Data, h.sums.gram().Data)
		misfit += o.share * max(0, fit-fitOnHidden-fitOnKept)
	}
	return validation.Score{Mean: misfit / o.cells, StandardError: deviation / o.cells}
}

func (o *holdout) relativeError(s validation.Score) float64 {
	return math.Sqrt(ratio(s.Mean*o.cells, o.norm))
}

// compare sums the second and fourth powers of A - W H, and the squares of W H, on the entries of a sparse shard.
func compare(entries *dist.Shard, w, h *factor) (misfit, fourthPowers, fit float64) {
	fitted := make([]float64, len(entries.Block.Values))
	var total [3]float64
	entries.Axis.Sum(total[:], func(_ int, s collective.Span, part []float64) {
		a := entries.CSR(s)
		w.level.SparseDots(fitted, a, w.x.At(s), h.x.Mat)
		for at := a.Starts[0]; at < a.Starts[a.Rows]; at++ {
			square := (a.Values[at] - fitted[at]) * (a.Values[at] - fitted[at])
			part[0], part[1], part[2] = part[0]+square, part[1]+square*square, part[2]+fitted[at]*fitted[at]
		}
	})
	return total[0], total[1], total[2]
}

// warnUnlessBetter compares a held-out score with that of the column means, which are a fit of rank 1.
func (a *matrix) warnUnlessBetter(out *model.Output, env *model.Env, score validation.Score) {
	p := &problem{group: env.Group, level: env.Kernel, rank: 1}
	ones, means := p.newFactors(a.rows, a.cols)
	first, _ := a.cols.Axis.Own()
	dist.EachRow(ones.x, func(_ int, row []float64) { row[0] = 1 })
	dist.EachRow(means.x, func(j int, row []float64) { row[0] = a.means[j-first] })
	ones.share()
	means.share()
	trivial := a.holdout.relativeError(a.holdout.score(ones, means))
	out.WarnUnlessBetter(a.holdout.relativeError(score), trivial, "the column means", "try other ranks, or add --l2")
}
