package quantile

import (
	"cmp"
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/prox"
)

// roundingSlack, relative to a row's quantiles, is a difference that is neither a crossing nor a miss.
const roundingSlack = 1e-12

// A predictor is a stored fit, checked.
type predictor struct {
	taus []float64
	// rising lists the levels from the lowest up.
	rising []int
	// levels and responses are names.
	levels, responses []string
	// slopes has a row for each term, and a column for each response and level, responses first.
	slopes *blocks.Block
}

// Predict gives a column for each response and level, such as "foodexp_q0.9".
func (family) Predict(
	ctx context.Context, f *fit.Fit, in *table.Table, _ model.PredictOptions,
) (*model.Prediction, error) {
	p, err := loadPredictor(f)
	if err != nil {
		return nil, err
	}
	prediction := &model.Prediction{}
	x, err := prediction.Columns(in.Data, p.slopes.Rows-1)
	if err != nil {
		return nil, err
	}
	if err := model.RefuseMissing(in.Describe().GetSummary(), "fill it in, or remove its row"); err != nil {
		return nil, err
	}
	out := table.Dense(x.Rows, p.slopes.Cols, make([]float64, x.Rows*p.slopes.Cols))
	out.RowNames, prediction.Table = in.RowNames, out
	for _, response := range p.responses {
		for _, level := range p.levels {
			out.ColNames = append(out.ColNames, response+"_q"+level)
		}
	}
	crossings, scratch := 0, make([]float64, len(p.taus))
	for i := range x.Rows {
		if i%1024 == 0 && ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		_, row := out.Data.Row(i)
		p.apply(x, i, row)
		for quantiles := range slices.Chunk(row, len(p.taus)) {
			if p.uncross(quantiles, scratch) {
				crossings++
			}
		}
	}
	if crossings > 0 {
		pairs := x.Rows * len(p.responses)
		prediction.Warn("quantiles crossed, and were sorted, for %d of %d (row, response) pairs", crossings, pairs)
	}
	if f.Result.GetParameters().GetQuantile().GetWeighted() {
		in = withoutWeights(in, len(p.responses))
	}
	scores, err := p.score(out.Data, in)
	if err != nil {
		return nil, err
	}
	prediction.Scores = append(scores, model.Score{Name: "crossings", Value: float64(crossings)})
	return prediction, nil
}

// withoutWeights leaves out a target that follows the responses.
func withoutWeights(in *table.Table, responses int) *table.Table {
	if in.Targets == nil || in.Targets.Cols != responses+1 {
		return in
	}
	rest := *in
	rest.Targets = &blocks.Block{Rows: in.Targets.Rows, Cols: responses}
	rest.TargetInfo = in.TargetInfo[:min(responses, len(in.TargetInfo))]
	for row := range slices.Chunk(in.Targets.Values, responses+1) {
		rest.Targets.Values = append(rest.Targets.Values, row[:responses]...)
	}
	return &rest
}

func loadPredictor(f *fit.Fit) (*predictor, error) {
	coef, errCoef := f.Dense(coefArray)
	levels, errLevels := f.Names(levelNames)
	responses, errResponses := f.Names(responseNames)
	if err := cmp.Or(errCoef, errLevels, errResponses); err != nil {
		return nil, err
	}
	taus, shape := f.Result.GetParameters().GetQuantile().GetTaus(), f.Array(coefArray).GetShape()
	b, m := len(taus), len(responses)
	if len(shape) != 3 || slices.Min(shape) < 1 || int(shape[0]) != b || len(levels) != b || int(shape[2]) != m {
		return nil, model.Damaged(f)
	}
	p := newPredictor(taus, coef, m)
	p.levels, p.responses = levels, responses
	return p, nil
}

func newPredictor(taus []float64, coef *blocks.Block, responses int) *predictor {
	// Transposing levels x (terms x responses) gives terms x (responses x levels).
	slopes := &blocks.Block{Rows: coef.Cols / responses, Cols: responses * len(taus), Values: coef.Transpose().Values}
	p := &predictor{taus: taus, slopes: slopes, rising: make([]int, len(taus))}
	floats.Argsort(slices.Clone(taus), p.rising)
	return p
}

func (p *predictor) apply(x *blocks.Block, i int, row []float64) {
	_, intercepts := p.slopes.Row(0)
	copy(row, intercepts)
	indices, values := x.Row(i)
	for j, value := range values {
		if x.Sparse() {
			j = int(indices[j])
		}
		_, slopes := p.slopes.Row(j + 1)
		floats.AddScaled(row, value, slopes)
	}
}

// uncross makes one response's quantiles rise with the level, and reports whether they crossed.
func (p *predictor) uncross(quantiles, sorted []float64) (crossed bool) {
	for place, l := range p.rising {
		sorted[place] = quantiles[l]
	}
	if slices.IsSorted(sorted) {
		return false
	}
	slices.Sort(sorted)
	slack := roundingSlack * max(math.Abs(sorted[0]), math.Abs(sorted[len(sorted)-1]))
	for place, l := range p.rising {
		crossed = crossed || math.Abs(quantiles[l]-sorted[place]) > slack
		quantiles[l] = sorted[place]
	}
	return crossed
}

// score returns the mean pinball loss and, for each level, the share of true
// values at or below the prediction. It leaves missing true values out.
func (p *predictor) score(predicted *blocks.Block, in *table.Table) ([]model.Score, error) {
	if in.Targets == nil {
		return nil, nil
	}
	responses, err := p.matchTargets(in)
	if err != nil {
		return nil, err
	}
	b := len(p.taus)
	loss, known, covered := 0.0, 0.0, make([]float64, b)
	for i := range predicted.Rows {
		_, row := predicted.Row(i)
		_, truths := in.Targets.Row(i)
		for k, truth := range truths {
			if math.IsNaN(truth) {
				continue
			}
			known++
			for l, quantile := range row[responses[k]*b:][:b] {
				loss += prox.CheckLoss(truth-quantile, p.taus[l])
				if truth <= quantile+roundingSlack*math.Abs(quantile) {
					covered[l]++
				}
			}
		}
	}
	if known == 0 {
		return nil, nil
	}
	scores := []model.Score{{Name: "pinball_loss", Value: loss / (known * float64(b))}}
	for l, count := range covered {
		scores = append(scores, model.Score{Name: "coverage_q" + p.levels[l], Value: count / known})
	}
	return scores, nil
}

// matchTargets returns the response that each column of true values belongs to:
// by name if every name is the fit's, and otherwise in order.
func (p *predictor) matchTargets(in *table.Table) ([]int, error) {
	if err := model.RefuseText(in.TargetInfo...); err != nil {
		return nil, err
	}
	var responses []int
	for _, target := range in.TargetInfo {
		if g := slices.Index(p.responses, target.GetName()); g >= 0 && !slices.Contains(responses, g) {
			responses = append(responses, g)
		}
	}
	if len(responses) == in.Targets.Cols {
		return responses, nil
	}
	if in.Targets.Cols != len(p.responses) {
		return nil, fault.Inputf("input", "the fit has %d responses and the input has %d: "+
			"give them all, or name them as the fit does", len(p.responses), in.Targets.Cols)
	}
	responses = make([]int, in.Targets.Cols)
	for g := range responses {
		responses[g] = g
	}
	return responses, nil
}
