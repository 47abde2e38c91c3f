package complete

import (
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/lowrank"
)

// aalThreshold is the penalty, in units of the largest singular value of the
// first dual matrix. It must stay fixed: raising it freezes X at a wrong point.
const aalThreshold = 1.4

// aal is ADMM on the dual of the exact problem, with X as its multiplier. With
// r = b - A(X), W the inverse of A A*, and y scaled by the threshold t, it is
//
//	X = SVT(X + A*(y), t);    y = y + W (2 r - the r before).
//
// A step costs a few sparse products at the rank. Choose it for noiseless data.
type aal struct {
	*problem
	svt       *lowrank.SVT
	x         *lowrank.LowRank
	y, before vector
	threshold float64
}

func newAAL(p *problem) *aal {
	return &aal{problem: p, svt: p.newSVT(), x: p.newMatrix(), y: p.data.newVector(), before: p.data.newVector()}
}

func (m *aal) aim() {
	m.resume()
	copy(m.y, m.residual)
	m.data.whiten(m.y)
	m.threshold = aalThreshold * m.spectralNorm(m.y)
}

func (m *aal) state(s *model.State) {
	m.svt.State(s, "aal.svt")
	m.x.State(s, "aal.x")
	m.data.state(s, "aal.y", m.y)
	model.Shared(s, "aal.threshold", &m.threshold)
}

func (m *aal) resume() { m.data.residual(m.residual, m.x) }

func (m *aal) step() outcome {
	m.svt.Step(m.x, lowrank.Plus(m.env.Kernel, m.data.adjoint(m.y), lowrank.Term{Weight: 1, X: m.x}), m.threshold)
	copy(m.before, m.residual)
	m.data.residual(m.residual, m.x)
	m.combine(m.before, 2, m.residual, -1, m.before)
	m.data.whiten(m.before)
	m.combine(m.y, 1, m.y, 1, m.before)

	o := m.score(m.x.NuclearNorm(), m.data.dot(m.residual, m.residual))
	o.checkEvery = thresholdingCheck
	return o
}

func (m *aal) solution() *lowrank.LowRank { return m.x }
func (m *aal) dual() (vector, float64)    { return m.y, m.threshold }
