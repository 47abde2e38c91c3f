package lasso

import (
	"math"

	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/numeric/dense"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// shortColumn is the most entries at which starting on a sparse column costs more than reading it.
const shortColumn = 32

// A scanner multiplies a worker's columns with a dual point.
//
// With one predictor it screens the long columns. By Cauchy and Schwarz, the cosine between a column and the dual
// point has changed by at most the distance that the point's direction has travelled since. A column is read only
// if that could bring it above the floor. So screening changes no result, and needs no place in a checkpoint.
type scanner struct {
	*problem
	moments *moments
	// dual has a row for each row of the data. It is padded if there are many classes.
	dual kernel.Mat
	// given marks the variables that are listed whatever their correlation, and floor is as for design.scan.
	given []bool
	floor float64

	// perShare has 1 over each row's share of the training weight, or 0. It is the metric of travel.
	perShare []float64
	// The dual point is length times direction.
	direction      []float64
	length, travel float64
	// blocks has each of this worker's, once a lone predictor has needed it.
	blocks []scannedBlock
	// dots is each thread's scratch, and found each block's.
	dots, found [][]float64
}

type scannedBlock struct {
	ready bool
	short ellpack
	long  []longColumn
}

// A longColumn's product is at most size length (lead + travel).
type longColumn struct {
	col        int
	size, lead float64
}

func newScanner(p *problem) scanner {
	count := p.env.Cols.Axis.Blocks()
	s := scanner{
		problem: p, dual: kernel.Column(make([]float64, p.rows)), given: make([]bool, p.variables()),
		perShare: make([]float64, p.rows), direction: make([]float64, p.rows), blocks: make([]scannedBlock, count),
		dots: make([][]float64, p.env.Group.Threads()), found: make([][]float64, count),
	}
	if p.predictors > 1 {
		s.dual = kernel.NewMat(p.rows, p.predictors)
	}
	return s
}

// train turns to other rows, of which the earlier products say nothing.
func (s *scanner) train(m *moments, weights []float64) {
	s.moments, s.travel = m, 0
	for i, weight := range weights {
		s.perShare[i] = 0
		if weight > 0 {
			s.perShare[i] = m.weight / weight
		}
	}
	for _, b := range s.blocks {
		for k := range b.long {
			b.long[k].lead = math.Inf(1)
		}
	}
}

// A lister appends what it finds in a block's products, which have a row for each column from first on.
type lister func(found []float64, first int, dots kernel.Mat) []float64

// collect joins what list finds in all blocks. A product that is not given, and cannot be above the floor,
// may come as 0. It is collective.
func (s *scanner) collect(given []int32, floor float64, list lister) []float64 {
	clear(s.given)
	for _, v := range given {
		s.given[v] = true
	}
	s.floor = floor
	if s.predictors == 1 {
		s.measureTravel()
	}
	return collective.Collect(s.env.Cols.Axis, func(thread int, span collective.Span) []float64 {
		s.dots[thread] = dense.Resize(s.dots[thread], span.Len()*s.dual.Stride)
		dots := kernel.Mat{Rows: span.Len(), Cols: s.predictors, Stride: s.dual.Stride, Data: s.dots[thread]}
		if s.predictors > 1 {
			dist.MulBlock(s.env.Kernel, dots, s.env.Cols, span, s.dual)
		} else {
			s.multiply(dots.Data, span)
		}
		s.found[span.Block] = list(s.found[span.Block][:0], span.Lo, dots)
		return s.found[span.Block]
	})
}

func (s *scanner) measureTravel() {
	const rounding = 1e-9 // far above that of a product
	var squares, sum, step float64
	for i, value := range s.dual.Data {
		squares, sum = squares+value*s.perShare[i]*value, sum+value
	}
	s.length = max(math.Sqrt(squares), 1/largestValue) // below, the squares may have underflowed
	per := 1 / s.length
	for i, value := range s.dual.Data {
		change := value*per - s.direction[i]
		step, s.direction[i] = step+change*s.perShare[i]*change, value*per
	}
	s.travel += math.Sqrt(step) + rounding*(1+s.travel)
	if s.GetIntercept() {
		s.travel += math.Abs(sum) * per // centring takes the column's mean times this sum from a product
	}
}

// multiply is a block's products for a lone predictor.
func (s *scanner) multiply(dots []float64, span collective.Span) {
	b := &s.blocks[span.Block]
	if !b.ready {
		short := make([]column, span.Len())
		for j := span.Lo; j < span.Hi; j++ {
			if x := s.own(j); x.sparse() && len(x.Values) <= shortColumn {
				short[j-span.Lo] = x
			} else {
				b.long = append(b.long, longColumn{col: j, lead: math.Inf(1)})
			}
		}
		b.short.fill(short)
		b.ready = true
	}
	clear(dots)
	b.short.addDots(dots, s.dual.Data)
	for k := range b.long {
		c := &b.long[k]
		about := &s.moments.cols[c.col]
		if c.size*s.length*(c.lead+s.travel) < s.floor*about.scale && !s.given[s.variable(0, c.col)] {
			continue
		}
		x := s.own(c.col)
		dots[c.col-span.Lo], c.size = x.dot(s.env.Kernel, s.dual.Data), about.size()
		c.lead = math.Abs(dots[c.col-span.Lo])/c.size/s.length - s.travel
	}
}
