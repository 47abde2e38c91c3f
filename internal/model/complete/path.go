package complete

import (
	"math"

	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/model/validation"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

const (
	// Each mu is pathRatio of the one before, or steepRatio while the error falls as fast as in noiseless data.
	pathRatio, steepRatio = 0.75, 0.4
	steepFall             = 0.85
	// pathTol is the gap at which a point is scored; its error has settled long before.
	pathTol = 1e-2
	// A point that has not met pathTol is scored after pathSteps.
	pathSteps = 300
	// The path ends on two points that gain under leastGain, on one that loses
	// clearLoss, or at lastMuShare of its first mu.
	leastGain, clearLoss = 1e-4, 5e-3
	lastMuShare          = 1e-6
	// With fewer than leastHeld entries on either side of a hold-out, mu is untunedShare of the first.
	leastHeld    = 5
	untunedShare = 0.05
)

// A path is the search for mu: fits without the held-out entries, each starting from the one before.
type path struct {
	// Active is set while the entries are held out.
	Active bool        `cbor:"active"`
	Held   float64     `cbor:"held"`
	Points []pathPoint `cbor:"points"`
	Best   int         `cbor:"best"`
	// Setbacks counts the latest points that gained nothing.
	Setbacks int `cbor:"setbacks"`
}

type pathPoint struct {
	Mu   float64 `cbor:"mu"`
	RMSE float64 `cbor:"rmse"`
	Rank int     `cbor:"rank"`
}

// add records a point, and returns the next mu, or 0 at the end of the path.
func (p *path) add(point pathPoint) float64 {
	p.Points = append(p.Points, point)
	n, first, best := len(p.Points), p.Points[0], p.Points[p.Best].RMSE
	if point.RMSE < best {
		p.Best = n - 1
	}
	// Near the first mu, X is too small to matter yet, so a level error means nothing there.
	underWay := p.Best > 0 && best < (1-clearLoss)*first.RMSE || n > 6
	if point.RMSE < (1-leastGain)*best {
		p.Setbacks = 0
	} else if point.RMSE > (1+leastGain)*best || underWay {
		p.Setbacks++
	}
	switch {
	case p.Setbacks >= 2, n > 3 && point.RMSE > (1+clearLoss)*best, point.Mu <= lastMuShare*first.Mu:
		return 0
	case n > 1 && point.RMSE < steepFall*p.Points[n-2].RMSE:
		return steepRatio * point.Mu
	}
	return pathRatio * point.Mu
}

func (p *path) proto() *pb.CompleteHoldout {
	if len(p.Points) == 0 {
		return nil
	}
	holdout := &pb.CompleteHoldout{Entries: int64(p.Held), Best: int32(p.Best)}
	for _, point := range p.Points {
		rank := int32(point.Rank)
		holdout.Points = append(holdout.Points, &pb.CompletePoint{Mu: point.Mu, Rank: rank, Rmse: point.RMSE})
	}
	return holdout
}

func (s *solver) holdOut() {
	s.heldRows, s.heldCols = validation.HoldOut(s.env, holdoutStream, s.env.Request.GetComplete().GetHoldout())
}

// startPath holds entries out and scores X = 0, or does without a path if they are too few.
func (s *solver) startPath() {
	s.holdOut()
	s.path.Held = count(s.heldRows)
	s.path.Active = min(s.path.Held, count(s.env.Rows)) >= leastHeld
	if s.path.Active {
		s.measureData()
	}
	if s.MuMax > 0 {
		s.Mu = s.MuMax
		s.advancePath()
		return
	}
	s.endPath()
	s.setMu(untunedShare * s.MuMax)
}

// advancePath scores x, and goes on to the next mu or to the final fit.
func (s *solver) advancePath() {
	mu := s.path.add(pathPoint{Mu: s.Mu, RMSE: s.heldOutRMSE(), Rank: s.x.Rank()})
	if mu == 0 {
		s.endPath()
		mu = s.path.Points[s.path.Best].Mu
	}
	s.setMu(mu)
}

func (s *solver) endPath() {
	validation.Restore(s.env.Rows, s.heldRows)
	validation.Restore(s.env.Cols, s.heldCols)
	s.path.Active, s.heldRows, s.heldCols = false, nil, nil
	s.measureData()
}

func (s *solver) heldOutRMSE() float64 {
	rows, cols := s.entries.rows, s.entries.cols
	rows.reads.Share(s.x.R)
	return math.Sqrt(rows.Axis.SumOne(func(_ int, span collective.Span) (sum float64) {
		for i := span.Lo; i < span.Hi; i++ {
			indices, values := s.heldRows.Row(i)
			for k, j := range indices {
				predicted := rows.offsets[i] + cols.offsets[j] + s.env.Kernel.Dot(s.x.L.Row(i), s.x.R.Row(int(j)))
				miss := values[k] - onScale(predicted, s.scale)
				sum += miss * miss
			}
		}
		return sum
	}) / s.path.Held)
}
