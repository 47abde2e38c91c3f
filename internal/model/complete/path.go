package complete

import (
	"github.com/blockstep/blockstep/internal/model/lowrank"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

const (
	// Each mu is pathRatio times the one before, or steepRatio times it while the error falls as fast as in noiseless data.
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
	// Misses counts the latest points that gained nothing.
	Misses int `cbor:"misses"`
}

type pathPoint struct {
	Mu   float64 `cbor:"mu"`
	RMSE float64 `cbor:"rmse"`
	Rank int     `cbor:"rank"`
}

// add records a point, and returns the next mu, or 0 at the end of the path.
func (p *path) add(point pathPoint) float64 {
	if p.Points = append(p.Points, point); len(p.Points) == 1 {
		return pathRatio * point.Mu
	}
	best, before := p.Points[p.Best].RMSE, p.Points[len(p.Points)-2].RMSE
	if point.RMSE < best {
		p.Best = len(p.Points) - 1
	}
	// Near the first mu, X is too small to matter yet.
	if point.RMSE < (1-leastGain)*best {
		p.Misses = 0
	} else if point.RMSE > (1+leastGain)*best || p.Best > 0 && best < (1-clearLoss)*p.Points[0].RMSE || len(p.Points) > 6 {
		p.Misses++
	}
	switch {
	case p.Misses >= 2 || point.RMSE > (1+clearLoss)*best && len(p.Points) > 3 || point.Mu <= lastMuShare*p.Points[0].Mu:
		return 0
	case point.RMSE < steepFall*before:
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
		holdout.Points = append(holdout.Points, &pb.CompletePoint{Mu: point.Mu, Rank: int32(point.Rank), Rmse: point.RMSE})
	}
	return holdout
}

// startPath holds entries out and aims at the first mu, or does without if they are too few.
func (s *solver) startPath() {
	s.entries.holdOut(s.env.Request.GetComplete().GetHoldout())
	s.path.Held = count(s.entries.rows.held)
	if s.path.Active = min(s.path.Held, count(s.entries.rows.Shard)) >= leastHeld; s.path.Active {
		if s.measureData(); s.Top > 0 {
			s.aim(s.path.add(pathPoint{Mu: s.Top, RMSE: s.heldError(s.newMatrix())}))
			return
		}
	}
	s.endPath()
	s.aim(untunedShare * s.Top)
}

// advancePath scores the method's solution, and aims at the next mu or at the final fit.
func (s *solver) advancePath(x *lowrank.LowRank) {
	mu := s.path.add(pathPoint{Mu: s.Mu, RMSE: s.heldError(x), Rank: x.Rank()})
	if mu == 0 {
		s.endPath()
		mu = s.path.Points[s.path.Best].Mu
	}
	s.aim(mu)
}

func (s *solver) endPath() {
	s.path.Active = false
	s.entries.takeBack()
	s.measureData()
}
