package complete

import (
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/lowrank"
)

const (
	// A stage ends when a step is shorter than stageShare of its threshold.
	stageShare = 0.05
	// thresholdingCheck steps of a thresholding method cost about as much as two certificates.
	thresholdingCheck = 10
)

// fpc is the proximal gradient method, with momentum and continuation:
//
//	B = X + j/(j+3) (X - the X before);    X = SVT(B + psi A*(b - A(B)), psi mu)
//
// where psi = 1/|A|^2, and j counts the steps since one went uphill. A step
// costs a few sparse products at the rank. It takes any observations.
type fpc struct {
	*problem
	svt             *lowrank.SVT
	x, before, next *lowrank.LowRank
	// The residual of before, and room for the gradient step.
	behind, descent vector
	memory          fpcMemory
}

type fpcMemory struct {
	Stage  continuation `cbor:"stage"`
	Psi    float64      `cbor:"psi"`
	Streak int          `cbor:"streak"`
	Moved  float64      `cbor:"moved"` // |x - before|
}

func newFPC(p *problem) *fpc {
	return &fpc{
		problem: p, svt: p.newSVT(), x: p.newMatrix(), before: p.newMatrix(), next: p.newMatrix(),
		behind: p.data.newVector(), descent: p.data.newVector(),
	}
}

func (m *fpc) aim() {
	m.memory.Stage.aim(m.problem)
	m.memory.Psi, m.memory.Streak = 1/m.data.squaredNorm(), 0
	m.resume()
}

func (m *fpc) state(s *model.State) {
	m.svt.State(s, "fpc.svt")
	m.x.State(s, "fpc.x")
	m.before.State(s, "fpc.before")
	model.Shared(s, "fpc", &m.memory)
}

func (m *fpc) resume() {
	m.data.residual(m.residual, m.x)
	m.data.residual(m.behind, m.before)
}

func (m *fpc) step() outcome {
	l, c := m.env.Kernel, &m.memory
	beta, threshold := float64(c.Streak)/float64(c.Streak+3), c.Psi*c.Stage.Mu
	m.combine(m.descent, c.Psi*(1+beta), m.residual, -c.Psi*beta, m.behind)
	y := lowrank.Plus(l, m.data.adjoint(m.descent), lowrank.Term{Weight: 1 + beta, X: m.x}, lowrank.Term{Weight: -beta, X: m.before})
	more := m.svt.Step(m.next, y, threshold)

	// along is <next - x, x - before>, from the sides of their triangle.
	moved, along := lowrank.Distance(l, m.next, m.x), 0.0
	if beta > 0 {
		both := lowrank.Distance(l, m.next, m.before)
		along = (both*both - moved*moved - c.Moved*c.Moved) / 2
	}
	stepSquare := moved*moved - 2*beta*along + beta*beta*c.Moved*c.Moved // |next - B|^2
	if c.Streak++; beta*along > moved*moved {                            // <B - next, next - x> > 0
		c.Streak = 0
	}
	c.Moved = moved
	m.before, m.x, m.next = m.x, m.next, m.before
	copy(m.behind, m.residual)
	m.data.residual(m.residual, m.x)

	o := m.score(m.x.NuclearNorm(), m.data.dot(m.residual, m.residual))
	if o.early = c.Stage.early(m.problem, o.misfit); !o.early {
		o.checkEvery = thresholdingCheck
		return o
	}
	short := stageShare * threshold
	if c.Stage.Steps++; stepSquare < short*short && !more || c.Stage.Steps >= stageSteps {
		c.Stage.lower(m.problem)
		c.Streak = 0
	}
	return o
}

func (m *fpc) solution() *lowrank.LowRank { return m.x }
func (m *fpc) dual() (vector, float64)    { return m.residual, m.memory.Stage.Mu }
