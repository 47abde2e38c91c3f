package nmf

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/model"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// A start from H alone solves for W this closely, so that the first iteration does not spoil H.
const (
	startTol    = 1e-4
	startSweeps = 200
)

// startState sets all but the factors.
func (s *solver) startState() {
	s.Monitor = model.NewMonitor()
	if s.rows.masked && !s.isPenalised() {
		s.Noise = s.noise(s.norm)
	}
	s.setShrinkage()
}

func (s *solver) Start() error {
	s.startState()
	hAlone, err := s.start(s.Noise > 0)
	if err != nil {
		return err
	}
	if hAlone {
		s.h.share()
		s.w.solve(startTol, startSweeps)
	}
	return s.Resume()
}

// start sets the owned rows of both factors, or of H alone if a warm start has no W.
func (s *factors) start(shrunk bool) (hAlone bool, err error) {
	cells := float64(s.rows.Axis.Len()) * float64(s.cols.Axis.Len())
	// Two factors drawn from 0 to this have a product with the data's mean.
	size := 2 * math.Sqrt(s.mean/float64(s.rank))
	switch init := s.env.Request.GetNmf().GetInit(); init {
	case pb.NmfInit_NMF_INIT_RANDOM:
		s.env.DrawUniform(s.w.x, streamW, 0, 0, size)
		s.env.DrawUniform(s.h.x, streamH, 0, 0, size)
	case pb.NmfInit_NMF_INIT_WARM:
		return len(s.env.Extras) == 1, s.startWarm(size)
	case pb.NmfInit_NMF_INIT_NNDSVDA, pb.NmfInit_NMF_INIT_NNDSVDAR:
		s.nndsvd(s.entries/cells, shrunk)
		s.fillZeros(s.w, streamW, init == pb.NmfInit_NMF_INIT_NNDSVDAR)
		s.fillZeros(s.h, streamH, init == pb.NmfInit_NMF_INIT_NNDSVDAR)
	default:
		// Where W is zero and H is not, the first sweep can put the component to use.
		s.env.DrawUniform(s.h.x, streamH, s.nndsvd(s.entries/cells, shrunk), 0, size)
	}
	return false, nil
}

// fillZeros gives a factor's zeros the data's mean as a result would hold it, or at random up to a fiftieth of that.
func (s *factors) fillZeros(f *factor, stream uint64, random bool) {
	dist.EachRow(f.x, func(i int, row []float64) {
		for k, x := range row {
			if x == 0 && random {
				row[k] = s.mean * s.unit * s.env.Uniform(stream, i, k) / 50
			} else if x == 0 {
				row[k] = s.mean * s.unit
			}
		}
	})
}

func (s *factors) startWarm(size float64) error {
	const field = "nmf.warm_start"
	h, rows, cols := s.env.Extras[0], s.rows.Axis.Len(), s.cols.Axis.Len()
	switch {
	case h.Cols != cols:
		return fault.Inputf(field,
			"the starting H has %d columns and the data has %d: give --init a fit to the same columns", h.Cols, cols)
	case h.Rows > s.rank:
		return fault.Inputf(field, "the starting H has rank %d: give --rank %d or more", h.Rows, h.Rows)
	}
	if err := s.h.load("H", h.Transpose()); err != nil {
		return err
	}
	s.env.DrawUniform(s.h.x, streamH, h.Rows, 0, size)
	if len(s.env.Extras) == 1 {
		return nil
	}
	w := s.env.Extras[1]
	if w.Rows != rows || w.Cols != h.Rows {
		return fault.Inputf(field, "the starting W is %d x %d, and the data and H need %d x %d: "+
			"start from H alone, or give --init a fit to the same rows", w.Rows, w.Cols, rows, h.Rows)
	}
	return s.w.load("W", w)
}

// load copies W or H', in the units of a result, into the factor's leading columns.
func (f *factor) load(name string, given *blocks.Block) error {
	var summary pb.Summary
	table.Summarize(&summary, given, nil, nil)
	if bad := summary.GetNegative() + summary.GetMissing(); bad > 0 {
		return fault.Inputf("nmf.warm_start",
			"the given %s has %d negative or missing entries: use the factors of an nmf fit", name, bad)
	}
	given = given.Dense()
	dist.EachRow(f.x, func(i int, row []float64) {
		_, values := given.Row(i)
		floats.ScaleTo(row[:len(values)], 1/f.unit, values)
	})
	return nil
}
