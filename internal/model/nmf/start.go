package nmf

import (
	"math"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/fault"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// A start from H alone solves for W this closely, so that the first iteration does not spoil H.
const (
	startTol    = 1e-4
	startSweeps = 200
)

func (s *solver) Start() error {
	mean, observed := s.meanEntry()
	// Two factors drawn from 0 to this have a product with the data's mean.
	size := 2 * math.Sqrt(mean/float64(s.rank))
	switch s.env.Request.GetNmf().GetInit() {
	case pb.NmfInit_NMF_INIT_RANDOM:
		s.draw(s.w, streamW, 0, size)
		s.draw(s.h, streamH, 0, size)
	case pb.NmfInit_NMF_INIT_WARM:
		if err := s.startWarm(size); err != nil {
			return err
		}
	default:
		// Where W is zero and H is not, the first sweep can put the component to use.
		s.draw(s.h, streamH, s.nndsvd(observed), size)
	}
	return s.Resume()
}

// meanEntry returns the mean of the entries to fit, and their share of all cells.
func (s *solver) meanEntry() (mean, observed float64) {
	data := s.w.data
	cells := float64(data.Axis.Len()) * float64(s.h.data.Axis.Len())
	entries := cells
	if s.w.mask != nil {
		entries, _ = s.w.mask.census()
	}
	total := data.Axis.SumOne(func(_ int, block collective.Span) float64 { return sum(valuesOf(data, block)) })
	return ratio(total, entries), entries / cells
}

// draw fills the columns from first on with random numbers below size.
func (s *solver) draw(f *factor, stream uint64, first int, size float64) {
	f.data.Axis.Each(func(_ int, block collective.Span) {
		for i := block.Lo; i < block.Hi; i++ {
			for k := first; k < s.rank; k++ {
				f.x.Row(i)[k] = size * s.env.Uniform(stream, i, k)
			}
		}
	})
}

func (s *solver) startWarm(size float64) error {
	const field = "nmf.warm_start"
	h, rows, cols := s.env.Extras[0], s.w.data.Axis.Len(), s.h.data.Axis.Len()
	switch {
	case h.Cols != cols:
		return fault.Inputf(field, "the starting H has %d columns and the data has %d: give --init a fit to the same columns", h.Cols, cols)
	case h.Rows > s.rank:
		return fault.Inputf(field, "the starting H has rank %d: give --rank %d or more", h.Rows, h.Rows)
	}
	if err := s.load(s.h, "H", h); err != nil {
		return err
	}
	s.draw(s.h, streamH, h.Rows, size)
	if len(s.env.Extras) == 1 {
		s.h.publish(func(collective.Span) {})
		s.w.solve(startTol, startSweeps)
		return nil
	}
	w := s.env.Extras[1]
	if w.Rows != rows || w.Cols != h.Rows {
		return fault.Inputf(field, "the starting W is %d x %d, and the data and H need %d x %d: start from H alone, or give --init a fit to the same rows", w.Rows, w.Cols, rows, h.Rows)
	}
	return s.load(s.w, "W", w)
}

// load copies W or H, in the shape and the units of a result, into the leading columns of a factor.
func (p *problem) load(f *factor, name string, given *blocks.Block) error {
	var summary pb.Summary
	table.Summarize(&summary, given, nil, nil)
	if bad := summary.GetNegative() + summary.GetMissing(); bad > 0 {
		return fault.Inputf("nmf.warm_start", "the given %s has %d negative or missing entries: use the factors of an nmf fit", name, bad)
	}
	if given = given.Dense(); name == "H" {
		given = given.Transpose()
	}
	f.data.Axis.Each(func(_ int, block collective.Span) {
		for i := block.Lo; i < block.Hi; i++ {
			_, values := given.Row(i)
			copy(f.x.Row(i), values)
		}
		scale(f.x.At(block).Data, 1/p.unit)
	})
	return nil
}
