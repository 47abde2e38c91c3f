package lasso

import (
	"slices"

	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/dist/cost"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/validation"
	"github.com/blockstep/blockstep/internal/numeric/dense"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

const (
	// largestGram is the most columns of a Gram matrix: 128 MiB.
	largestGram = 4096
	// smallGram is a size at which a Gram matrix costs too little to weigh against anything.
	smallGram = 128
	// foldSumsBudget is the most memory for keeping the sums of every fold.
	foldSumsBudget = 512 << 20
)

// isTall reports whether the Gram matrix of all columns is small beside the data.
func (s settings) isTall(data *pb.Dataset) bool {
	cols, entries := int64(data.GetCols()), data.GetSummary().GetEntries()
	if s.glm == nil {
		return cols <= smallGram || cols <= largestGram && entries >= 8*cols*cols
	}
	// Here the matrix is summed again for every Newton step, so it must not cost more than some sweeps.
	const mostDense, mostInSparseRow = 1024, 64
	predictors, rows := s.mostPredictors(data), int64(data.GetRows())
	size := predictors * cols
	if data.GetSparse() && predictors*entries > mostInSparseRow*rows {
		return size <= smallGram
	}
	return size <= smallGram || size <= mostDense && entries >= 8*size*cols
}

func sumsBytes(cols int) int64 { return 8 * int64(cols+2) * int64(kernel.Pad(cols+2)) }

func keepsFoldSums(folds, cols int) bool {
	return folds > 0 && int64(folds)*sumsBytes(cols) <= foldSumsBudget
}

func tallPlan(s settings, data *pb.Dataset) model.Plan {
	rows, cols, folds := int64(data.GetRows()), int(data.GetCols()), int(s.GetCv())
	matrices := int64(14) // the partial sums, the Gram matrix, its working part and that one's factor
	if keepsFoldSums(folds, cols) {
		matrices += int64(folds)
	}
	// Nearly all the shared work is the one pass that sums the products, so a typical iteration gets its share.
	iterations := float64(max(3, int(s.GetPathLength())) * (1 + folds))
	entries := float64(data.GetSummary().GetEntries())
	return model.Plan{
		SharedBytes: matrices*sumsBytes(cols) + 56*rows + 24*int64(cols)*int64(s.GetPathLength()),
		Work: cost.Work{
			Flops:         entries * (entries/float64(max(rows, 1)) + 4) / iterations,
			ExchangeBytes: float64(max(1, folds)) * float64(sumsBytes(cols)) / iterations,
			Collectives:   1,
		},
	}
}

// tall is the design for few columns. Workers sum the products of all columns
// over their rows once, and a whole path then needs neither data nor messages.
type tall struct {
	*problem
	shifted bool
	// foldSums, if they fit, hold each fold's own sums, so that cross-validation reads the data once.
	foldSums []kernel.Mat

	moments *moments
	// gram is centred. Its last row has the correlations with the response.
	gram kernel.Mat
	// heldOutSums has no rows while all rows train.
	heldOutSums kernel.Mat
	// hessian is that of another loss than the squared one.
	hessian kernel.Mat
	working []float64 // memory for pick
}

func newTall(p *problem) *tall {
	t := &tall{problem: p}
	if p.GetIntercept() {
		t.findShifts()
	}
	t.shifted = slices.ContainsFunc(t.shifts, func(shift float64) bool { return shift != 0 })
	return t
}

func (t *tall) room(int) int { return t.cols }

// shiftedRow returns a row less the shifts. It may use memory, which has room for a dense one.
func (t *tall) shiftedRow(i int, memory []float64) column {
	row := t.row(i)
	if row.sparse() && !t.shifted {
		return row
	}
	row.Values = memory[:copy(memory, row.Values)]
	if !row.sparse() {
		t.env.Kernel.Axpy(row.Values, -1, t.shifts)
	}
	for k, j := range row.Indices {
		row.Values[k] -= t.shifts[j]
	}
	return row
}

func (t *tall) findShifts() {
	x := t.env.Rows
	// The sampled rows come first, and then how many entries each sparse column stores.
	found := make([]float64, (sampleSize+1)*t.cols)
	x.Axis.Sum(found, func(_ int, s collective.Span, part []float64) {
		for k, i := range t.sample {
			if i >= s.Lo && i < s.Hi {
				row := t.row(i)
				row.addTo(t.env.Kernel, part[k*t.cols:], 1)
			}
		}
		for i := s.Lo; i < s.Hi; i++ {
			for _, j := range t.row(i).Indices {
				part[sampleSize*t.cols+int(j)]++
			}
		}
	})
	for j, stored := range found[sampleSize*t.cols:] {
		if !x.Sparse() || int(stored) == t.rows {
			t.shifts[j] = t.sampleMedian(func(k int) float64 { return found[k*t.cols+j] })
		}
	}
}

func (t *tall) train(fold int) *moments {
	sums := t.split(fold)
	y, ones := t.cols, sums.Row(t.cols+1)
	weight := ones[t.cols+1]
	perColumn := make([]float64, 0, sumsPerColumn*t.cols)
	for j := range t.cols {
		perColumn = append(perColumn, ones[j], sums.Row(j)[j], sums.Row(j)[y])
	}
	t.moments = t.newMoments(fold, perColumn)

	described := append(slices.Clip(t.moments.cols), t.moments.y)
	t.gram = sums.Slice(0, y+1).Columns(0, y)
	for i, a := range described {
		row := t.gram.Row(i)
		for j, b := range t.moments.cols {
			row[j] = row[j]/weight - a.mean*b.mean
			if a.curvature == 0 || b.curvature == 0 {
				row[j] = 0
			}
		}
	}
	return t.moments
}

// split returns the sums of the training rows, and sets those of the held-out rows.
func (t *tall) split(fold int) kernel.Mat {
	own := func(fold int) kernel.Mat { return t.sums(func(i int) bool { return t.folds.HeldOut(fold, i) }) }
	t.heldOutSums = kernel.Mat{}
	if !keepsFoldSums(int(t.GetCv()), t.cols) {
		if fold != validation.AllRows {
			t.heldOutSums = own(fold)
		}
		return t.sums(func(i int) bool { return !t.folds.HeldOut(fold, i) })
	}
	for len(t.foldSums) < int(t.GetCv()) {
		t.foldSums = append(t.foldSums, own(len(t.foldSums)))
	}
	// Adding the other folds, unlike taking one from the total, is not harmed by an outlier in it.
	training := kernel.NewMat(t.cols+2, t.cols+2)
	for k, sums := range t.foldSums {
		if k == fold {
			t.heldOutSums = sums
		} else {
			t.env.Kernel.Axpy(training.Data, 1, sums.Data)
		}
	}
	return training
}

// sums returns the weighted sum of z z' over the chosen rows, where z is (x, y, 1).
func (t *tall) sums(chosen func(row int) bool) kernel.Mat {
	weight := func(i int) float64 {
		if !chosen(i) {
			return 0
		}
		return t.weights[i]
	}
	return t.outerProducts(t.cols+2, weight, func(i int, z *column) {
		row := t.shiftedRow(i, z.Values[:t.cols])
		z.Values = append(append(z.Values, row.Values...), t.y[i], 1)
		if t.env.Rows.Sparse() {
			z.Indices = append(append(z.Indices, row.Indices...), int32(t.cols), int32(t.cols+1))
		}
	})
}

func (t *tall) scan(coef sparse, floor float64, readData bool) iterate {
	if readData {
		return t.read(coef, floor)
	}
	response := t.gram.Row(t.cols)
	corr := slices.Clone(response)
	for k, j := range coef.Cols {
		t.env.Kernel.Axpy(corr, -coef.Values[k], t.gram.Row(int(j)))
	}
	explained := 0.0
	for k, j := range coef.Cols {
		explained += coef.Values[k] * (response[j] + corr[j])
	}
	found := t.list(coef, corr, floor, max(0, t.moments.y.curvature-explained))
	if sums := t.heldOutSums; sums.Rows > 0 {
		// A row's residual is minus its z times these.
		factors := append(t.expand(coef), -1, t.moments.offset(coef))
		for j, factor := range factors {
			if factor != 0 {
				found.HeldOutMSE += factor * t.env.Kernel.Dot(factors, sums.Row(j))
			}
		}
		found.HeldOutMSE = max(0, found.HeldOutMSE/sums.Row(t.cols + 1)[t.cols+1])
	}
	return found
}

// read scans all rows. Its residuals keep the digits that the sums of products
// lose on a close fit, so descending from it refines the answer.
func (t *tall) read(coef sparse, floor float64) iterate {
	l, dense, offset := t.env.Kernel, t.expand(coef), t.moments.offset(coef)
	sums := make([]float64, t.cols+3)
	t.env.Rows.Axis.Sum(sums, func(_ int, s collective.Span, part []float64) {
		memory := make([]float64, t.cols)
		for i := s.Lo; i < s.Hi; i++ {
			row, w := t.shiftedRow(i, memory), t.weights[i]
			residual := t.y[i] - (offset + row.dot(l, dense))
			row.addTo(l, part, w*residual)
			part[t.cols] += w * residual
			part[t.cols+1] += w * (residual * residual)
			part[t.cols+2] += w
		}
	})
	corr, total, squares, weight := sums[:t.cols], sums[t.cols], sums[t.cols+1], sums[t.cols+2]
	for j := range corr {
		corr[j] = (corr[j] - t.moments.cols[j].mean*total) / weight
	}
	return t.list(coef, corr, floor, squares/weight)
}

// list makes an iterate from the correlations of all columns.
func (t *tall) list(coef sparse, corr []float64, floor, mse float64) iterate {
	found := newIterate(t.cols, mse)
	for j, b := range t.expand(coef) {
		if b != 0 || t.moments.cols[j].listed(corr[j], floor) {
			found.add(int32(j), b, corr[j])
		}
	}
	return found
}

func (t *tall) restrict(set iterate) quadratic {
	return &gramForm{t.env.Kernel, t.pick(t.gram, set.Coef.Cols), slices.Clone(set.Corr)}
}

// pick returns some rows of a matrix, and the same columns.
func (t *tall) pick(all kernel.Mat, cols []int32) kernel.Mat {
	t.working = dense.Resize(t.working, len(cols)*kernel.Pad(len(cols)))
	gram := kernel.Shape(t.working, len(cols), len(cols))
	for k, i := range cols {
		from, to := all.Row(int(i)), gram.Row(k)
		for l, j := range cols {
			to[l] = from[j]
		}
	}
	return gram
}
