package nmf

import (
	"cmp"

	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// hugePenalty zeroes every factor of data near 1, and still leaves room to multiply.
const hugePenalty = 1e100

// A problem is the objective in the solver's units.
type problem struct {
	group *collective.Group
	level kernel.Level
	rank  int
	unit  float64
	// penalties are W's, except in the copy that forH makes.
	penalties
	onH  penalties
	palm bool
}

type penalties struct{ l1, l2 float64 }

func newProblem(group *collective.Group, level kernel.Level, p *pb.Nmf, data *pb.Dataset) *problem {
	unit := unitOf(data)
	scaled := func(l1, l2 float64) penalties {
		l1 /= unit
		if !isKL(p) { // Squares have the data's unit once more than the divergence has.
			l1, l2 = l1/unit/unit, l2/unit/unit
		}
		return penalties{min(hugePenalty, l1), min(hugePenalty, l2)}
	}
	return &problem{
		group: group, level: level, rank: int(p.GetRank()), unit: unit,
		penalties: scaled(p.GetL1(), p.GetL2()), onH: scaled(*cmp.Or(p.HL1, &p.L1), *cmp.Or(p.HL2, &p.L2)),
	}
}

func (p *problem) forH() *problem {
	h := *p
	h.penalties = p.onH
	return &h
}

func (p *problem) isPenalised() bool { return max(p.l1, p.l2, p.onH.l1, p.onH.l2) > 0 }

// sum adds in order, where the bits of floats.Sum depend on the slice's address.
func sum(values []float64) (total float64) {
	for _, value := range values {
		total += value
	}
	return total
}

// ratio is a/b, except that nothing is relative to zero.
func ratio(a, b float64) float64 {
	if b == 0 {
		return a
	}
	return a / b
}
