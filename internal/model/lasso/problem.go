package lasso

import (
	"math"
	"slices"

	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/validation"
)

// allRows is the fold that holds no row out.
const allRows = -1

// A problem is all of a job but its matrix. Every worker holds it whole.
type problem struct {
	settings
	env        *model.Env
	rows, cols int
	box        box
	// y is the response less yShift.
	y      []float64
	yShift float64
	// weights are at most 1.
	weights []float64
	// fold gives each row's fold; it is nil without cross-validation.
	fold []int
	// landmarks are a few rows that carry weight. With an intercept, y and every
	// fully stored column are shifted by their median over these. The fit stays
	// the same, a constant column becomes exactly zero, and what is left of a mean
	// is small enough to take out of sums afterwards without losing digits.
	landmarks []int
}

func newProblem(env *model.Env) (*problem, error) {
	p := &problem{settings: settingsOf(env.Request), env: env, rows: int(env.Dataset.GetRows()), cols: int(env.Dataset.GetCols())}
	p.box, p.y = box{p.Lower, p.Upper}, p.target(0)
	if err := p.loadWeights(); err != nil {
		return nil, err
	}
	if p.GetBoundsDatasetId() != "" {
		if err := p.loadBox(); err != nil {
			return nil, err
		}
	}
	if err := p.dealRows(); err != nil {
		return nil, err
	}
	if p.GetIntercept() {
		p.yShift = p.typical(func(k int) float64 { return p.y[p.landmarks[k]] })
		for i := range p.y {
			p.y[i] -= p.yShift
		}
	}
	return p, nil
}

// target gathers one target column from all workers.
func (p *problem) target(col int) []float64 {
	b := p.env.Targets.Block
	mine := make([]float64, b.Rows)
	for i := range mine {
		mine[i] = b.Values[i*b.Cols+col]
	}
	return collective.Join(p.env.Group, mine)
}

func (p *problem) loadWeights() error {
	field := "weighted"
	switch {
	case p.GetWeighted():
		p.weights = p.target(1)
	case p.GetWeightsDatasetId() != "":
		field = "weights_dataset_id"
		b, err := p.weightsByName()
		if err != nil {
			return err
		}
		if min(b.Rows, b.Cols) != 1 || max(b.Rows, b.Cols) != p.rows {
			return p.refuse(field, "the weights are %d x %d: give --weights one number for each of the %d rows", b.Rows, b.Cols, p.rows)
		}
		p.weights = slices.Clone(b.Dense().Values)
	default:
		p.weights = slices.Repeat([]float64{1}, p.rows)
	}
	if i := slices.IndexFunc(p.weights, func(w float64) bool { return !(w >= 0) || math.IsInf(w, 0) }); i >= 0 {
		return p.refuse(field, "the weight of row %d is %g: --weights must be finite numbers, 0 or more", i+1, p.weights[i])
	}
	largest := slices.Max(p.weights)
	if largest == 0 {
		return p.refuse(field, "every weight is 0: give --weights at least one positive number")
	}
	for i := range p.weights {
		p.weights[i] /= largest
	}
	return nil
}

// dealRows picks the landmarks and the folds. Rows without weight change neither.
func (p *problem) dealRows() error {
	var weighty []int
	class := make([]int, p.rows)
	for i, w := range p.weights {
		if w > 0 {
			weighty = append(weighty, i)
		} else {
			class[i] = 1
		}
	}
	for k := range landmarkCount {
		p.landmarks = append(p.landmarks, weighty[(2*k+1)*len(weighty)/(2*landmarkCount)])
	}
	switch count := int(p.GetCv()); {
	case count > len(weighty):
		return p.refuse("cv", "the %d rows with a positive weight cannot fill %d folds: lower --cv", len(weighty), count)
	case count > 0:
		p.fold = validation.Stratified(class, count, p.env.Request.GetOptions().GetSeed()).Of
	}
	return nil
}

// landmarkCount is enough for a median to pass over two outliers.
const landmarkCount = 5

// typical returns the median of a value at each landmark.
func (p *problem) typical(at func(landmark int) float64) float64 {
	var values [landmarkCount]float64
	for k := range values {
		values[k] = at(k)
	}
	slices.Sort(values[:])
	return values[landmarkCount/2]
}

// heldOut reports whether a fold keeps a row out of training.
func (p *problem) heldOut(row, fold int) bool { return fold != allRows && p.fold[row] == fold }

// expand returns a coefficient for every column.
func (p *problem) expand(coef sparse) []float64 {
	dense := make([]float64, p.cols)
	for k, j := range coef.Cols {
		dense[j] = coef.Values[k]
	}
	return dense
}
