package complete

import (
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/lowrank"
)

// A stage ends when a step is shorter than stageShare of its threshold.
const stageShare = 0.05

// fpc is the proximal gradient method, with momentum and continuation:
//
//	B = X + j/(j+3) (X - the X before);    X = SVT(B + psi A*(b - A(B)), psi mu)
//
// where psi = 1/|A|^2, and j counts the steps since one went uphill. A step
// costs a few sparse products at the rank. It takes any observations.
type fpc struct {
	thresholding
	fpcState
	svt          *lowrank.SVT
	before, next *lowrank.LowRank
	// descent is room for psi (b - A(B)).
	residualBefore, descent vector
}

type fpcState struct {
	Stage    stage          `cbor:"stage"`
	Psi      float64        `cbor:"psi"`
	Momentum model.Momentum `cbor:"momentum"`
	Moved    float64        `cbor:"moved"` // |x - before|
}

func newFPC(p *problem) *fpc {
	return &fpc{
		thresholding: thresholding{p}, svt: p.newSVT(), before: p.newMatrix(), next: p.newMatrix(),
		residualBefore: p.data.newVector(), descent: p.data.newVector(),
	}
}

func (m *fpc) warmStart() {
	m.Stage, m.Psi = m.stageAfter(m.Stage), 1/m.data.squaredNorm()
	m.Momentum.Restart()
	m.resume()
}

func (m *fpc) state(s *model.State) {
	m.svt.State(s, "fpc.svt")
	m.x.State(s, "fpc.x")
	m.before.State(s, "fpc.before")
	model.Shared(s, "fpc", &m.fpcState)
}

func (m *fpc) resume() {
	m.updateResidual()
	m.data.residual(m.residualBefore, m.before)
}

func (m *fpc) step() progress {
	l, beta, threshold := m.env.Kernel, m.Momentum.Weight(), m.Psi*m.Stage.Mu
	m.combine(m.descent, m.Psi*(1+beta), m.residual, -m.Psi*beta, m.residualBefore)
	y := m.data.adjoint(m.descent).Plus(l, 1+beta, m.x).Plus(l, -beta, m.before)
	rankRising := m.svt.Step(m.next, y, threshold)

	// along is <next - x, x - before>, from the sides of their triangle.
	moved, along := lowrank.Distance(l, m.next, m.x), 0.0
	if beta > 0 {
		both := lowrank.Distance(l, m.next, m.before)
		along = (both*both - moved*moved - m.Moved*m.Moved) / 2
	}
	stepSquare := moved*moved - 2*beta*along + beta*beta*m.Moved*m.Moved // |next - B|^2
	m.Momentum.Advance()
	if beta*along > moved*moved { // <B - next, next - x> > 0
		m.Momentum.Restart()
	}
	m.before, m.x, m.next, m.Moved = m.x, m.next, m.before, moved
	copy(m.residualBefore, m.residual)
	m.updateResidual()

	now, short := m.progressIn(m.Stage), stageShare*threshold
	if now.continuing {
		m.Stage.Steps++
		if stepSquare < short*short && !rankRising || m.Stage.Steps >= stageSteps {
			m.Stage = m.stageAfter(m.Stage)
			m.Momentum.Restart()
		}
	}
	return now
}

func (m *fpc) dual() (vector, float64) { return m.residual, m.Stage.Mu }
