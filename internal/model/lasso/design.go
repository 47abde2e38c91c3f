package lasso

import "math"

// A design is the matrix, spread over the workers. Its methods are collective.
//
// Means and correlations are weighted averages over the training rows. With an
// intercept, columns and response count as centred, though they are never stored so.
type design interface {
	// train selects the rows outside a fold, for the calls that follow.
	train(fold int) *moments
	// scan measures a fit. Its list has the nonzero coefficients and every other
	// whose correlation is above floor times its scale. Unless it is told to read
	// the data, it may use sums of products that it took earlier.
	scan(coef sparse, floor float64, readData bool) iterate
	// restrict returns the loss's model in the listed coefficients alone.
	restrict(set iterate) quadratic
	// room says how many coefficients may join a working set of the given size at once.
	room(size int) int
}

// sparse lists some coefficients by rising column; the others are zero.
type sparse struct {
	Cols   []int32   `cbor:"cols"`
	Values []float64 `cbor:"values"`
}

func (s *sparse) add(col int32, value float64) {
	s.Cols, s.Values = append(s.Cols, col), append(s.Values, value)
}

func (s sparse) nonzero() sparse {
	var kept sparse
	for k, value := range s.Values {
		if value != 0 {
			kept.add(s.Cols[k], value)
		}
	}
	return kept
}

// at returns the coefficients of the given columns, which rise.
func (s sparse) at(cols []int32) []float64 {
	values := make([]float64, len(cols))
	for k, place := range places(cols, s.Cols) {
		if place >= 0 {
			values[k] = s.Values[place]
		}
	}
	return values
}

// places returns where each of cols is in among, or -1. Both lists rise.
func places(cols, among []int32) []int {
	found, at := make([]int, len(cols)), 0
	for k, col := range cols {
		for at < len(among) && among[at] < col {
			at++
		}
		found[k] = -1
		if at < len(among) && among[at] == col {
			found[k] = at
		}
	}
	return found
}

// An iterate is a fit as a scan measured it.
type iterate struct {
	Coef sparse `cbor:"coef"`
	// Corr has each listed column's correlation with the residual, which is minus the loss's gradient.
	Corr []float64 `cbor:"corr"`
	// MSE is the mean squared residual on the training rows, and HeldOutMSE that on the fold's own.
	MSE        float64 `cbor:"mse"`
	HeldOutMSE float64 `cbor:"held_out_mse"`
}

func newIterate(room int, mse float64) iterate {
	coef := sparse{make([]int32, 0, room), make([]float64, 0, room)}
	return iterate{Coef: coef, Corr: make([]float64, 0, room), MSE: mse}
}

func (it *iterate) add(col int32, coef, corr float64) {
	it.Coef.add(col, coef)
	it.Corr = append(it.Corr, corr)
}

// columnMoments describe one column on the training rows.
type columnMoments struct {
	// mean is what centring takes from the column: 0 without an intercept.
	mean float64
	// curvature is the centred column's mean square. It is 0 if the column cannot change the fit.
	curvature float64
	// spread is the standard deviation, and scale what the penalty multiplies the coefficient by.
	spread, scale float64
}

// moments describe the training rows.
type moments struct {
	cols []columnMoments
	y    columnMoments
	// gradientAtZero is the largest correlation with the response, of columns scaled to a mean square of 1.
	gradientAtZero float64
}

// constantBelow is the variance, as a share of the mean square, that rounding alone can leave of a constant.
const constantBelow = 1e-10

// describe finds a column's moments from its mean and mean square.
func (p *problem) describe(mean, square float64) columnMoments {
	variance := square - mean*mean
	if variance <= constantBelow*square {
		variance = 0
	}
	c := columnMoments{mean: mean, curvature: variance, spread: math.Sqrt(variance), scale: 1}
	if !p.GetIntercept() {
		c.mean, c.curvature = 0, square
		if variance == 0 {
			// A constant stands in for the intercept, and has only its size to be scaled by.
			c.spread = math.Sqrt(square)
		}
	}
	if p.GetStandardize() {
		c.scale = c.spread
	}
	return c
}

// sumsPerColumn counts what newMoments takes for each column: the weighted sums of x, x*x and x*y.
const sumsPerColumn = 3

func (p *problem) newMoments(sums []float64, ySum, ySquares, weight float64) *moments {
	m := &moments{cols: make([]columnMoments, p.cols), y: p.describe(ySum/weight, ySquares/weight)}
	for j := range m.cols {
		of := sums[sumsPerColumn*j:]
		c := p.describe(of[0]/weight, of[1]/weight)
		m.cols[j] = c
		if c.curvature > 0 {
			m.gradientAtZero = max(m.gradientAtZero, math.Abs(of[2]/weight-c.mean*m.y.mean)/math.Sqrt(c.curvature))
		}
	}
	return m
}

// offset returns the best intercept for the shifted columns and response.
func (m *moments) offset(coef sparse) float64 {
	offset := m.y.mean
	for k, j := range coef.Cols {
		offset -= m.cols[j].mean * coef.Values[k]
	}
	return offset
}

// listed reports whether a scan lists a column whose coefficient is zero.
func (c *columnMoments) listed(corr, floor float64) bool {
	return math.Abs(corr) > floor*c.scale && c.curvature > 0
}
