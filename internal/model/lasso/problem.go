package lasso

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/classes"
	"github.com/blockstep/blockstep/internal/model/glm"
	"github.com/blockstep/blockstep/internal/model/validation"
)

// A problem is all of a job but its matrix. Every worker holds it whole.
type problem struct {
	settings
	env        *model.Env
	rows, cols int
	box        box
	// loss is nil for the squared one. A row has a linear predictor for each class, if there are over two.
	loss       glm.Loss
	predictors int
	labels     classes.Labels
	// offsets are added to the linear predictors, and may be nil.
	offsets       []float64
	largestOffset float64
	// y is the response less yShift.
	response, y []float64
	yShift      float64
	// weights are at most 1.
	weights []float64
	// typical is typicalWeight.
	typical float64
	folds   validation.Folds
	// With an intercept, y and every fully stored column are shifted by their median over a
	// sample of rows, drawn by weight. The fit stays the same, a constant column becomes exactly zero,
	// and what is left of a mean is small enough to take out of sums afterwards without losing digits.
	sample []int
	shifts []float64
	// canFactor is set if the data is small enough for the active-set method.
	canFactor bool
}

func newProblem(env *model.Env) (*problem, error) {
	p := &problem{settings: settingsOf(env.Request), env: env, predictors: 1}
	p.rows, p.cols = int(env.Dataset.GetRows()), int(env.Dataset.GetCols())
	p.box, p.response, p.shifts = box{p.Lower, p.Upper}, p.target(0), make([]float64, p.cols)
	p.y = slices.Clone(p.response)
	if err := p.loadWeights(); err != nil {
		return nil, err
	}
	if err := p.loadLoss(); err != nil {
		return nil, err
	}
	p.typical = p.typicalWeight()
	p.canFactor = factorBytes(p.settings, env.Dataset, int64(p.predictors)) > 0
	if p.GetBoundsDatasetId() != "" {
		if err := p.loadBox(); err != nil {
			return nil, err
		}
	}
	if err := p.dealRows(); err != nil {
		return nil, err
	}
	if p.GetIntercept() {
		p.yShift = p.sampleMedian(func(k int) float64 { return p.y[p.sample[k]] })
		floats.AddConst(-p.yShift, p.y)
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

// dealRows picks the sample and the folds. Rows without weight change neither.
func (p *problem) dealRows() error {
	class, weighted := make([]int, p.rows), 0
	var total, below float64
	for _, w := range p.weights {
		total += w
	}
	for i, w := range p.weights {
		if w == 0 {
			class[i] = math.MaxInt
			continue
		}
		class[i] = p.stratum(i)
		weighted, below = weighted+1, below+w
		for below > total*(float64(len(p.sample))+0.5)/sampleSize {
			p.sample = append(p.sample, i)
		}
	}
	switch count := int(p.GetCv()); {
	case count > weighted:
		return p.refuse("cv", "the %d rows with a positive weight cannot fill %d folds: lower --cv",
			weighted, count)
	case p.GetGivenFolds():
		return p.loadFolds()
	case count > 0:
		p.folds = validation.Stratified(class, count, p.env.Request.GetOptions().GetSeed())
	}
	return nil
}

// sampleSize is enough for a median to pass over two outliers.
const sampleSize = 5

// sampleMedian returns the median of a value at each row of the sample.
func (p *problem) sampleMedian(at func(k int) float64) float64 {
	var values [sampleSize]float64
	for k := range values {
		values[k] = at(k)
	}
	slices.Sort(values[:])
	return values[sampleSize/2]
}

// typicalWeight is the median of the positive weights over their mean, or 1 if that is
// less. It tells how small the share of ordinary rows is, beside a few very heavy ones.
func (p *problem) typicalWeight() float64 {
	weights := slices.DeleteFunc(slices.Clone(p.weights), func(w float64) bool { return w == 0 })
	slices.Sort(weights)
	return min(1, weights[(len(weights)-1)/2]/stat.Mean(weights, nil))
}

// trainWeight is 0 for a row that the fold holds out.
func (p *problem) trainWeight(fold, row int) float64 {
	if p.folds.HeldOut(fold, row) {
		return 0
	}
	return p.weights[row]
}

// row returns one of this worker's rows, as it was given.
func (p *problem) row(i int) column { return columnOf(p.env.Rows.Row(i)) }

// own returns one of this worker's columns, in a wide design.
func (p *problem) own(j int) column { return columnOf(p.env.Cols.Row(j)) }

// interceptColumn stands for the intercept among the columns.
const interceptColumn = -1

// variable numbers a coefficient. For the squared loss that is its column. The others
// have a run for each linear predictor, which begins with the intercept of the shifted columns.
func (p *problem) variable(predictor, col int) int32 {
	if p.loss == nil {
		return int32(col)
	}
	return int32(predictor*(p.cols+1) + col + 1)
}

// place is the inverse of variable.
func (p *problem) place(v int32) (predictor, col int) {
	if p.loss == nil {
		return 0, int(v)
	}
	run := int32(p.cols + 1)
	if v < run {
		return 0, int(v) - 1
	}
	return int(v / run), int(v%run) - 1
}

// byPredictor lists each linear predictor's coefficients by their columns, without its intercept.
func (p *problem) byPredictor(coef sparse) []sparse {
	runs := make([]sparse, p.predictors)
	for k, v := range coef.Cols {
		if c, j := p.place(v); j != interceptColumn {
			runs[c].add(int32(j), coef.Values[k])
		}
	}
	return runs
}

// variables returns their number.
func (p *problem) variables() int { return int(p.variable(p.predictors-1, p.cols)) }

// expand returns a coefficient for every variable.
func (p *problem) expand(coef sparse) []float64 {
	dense := make([]float64, p.variables())
	for k, j := range coef.Cols {
		dense[j] = coef.Values[k]
	}
	return dense
}
