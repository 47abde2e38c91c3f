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
	thresholding
	svt           *lowrank.SVT
	y, correction vector
	threshold     float64
}

func newAAL(p *problem) *aal {
	return &aal{thresholding: thresholding{p}, svt: p.newSVT(), y: p.data.newVector(), correction: p.data.newVector()}
}

func (m *aal) warmStart() {
	m.updateResidual()
	copy(m.y, m.residual)
	m.data.whiten(m.y)
	norm := m.newSpectrum().Largest(m.data.adjoint(m.y), m.newMatrix(), lowrank.Search{Probes: leastProbes})
	m.threshold = aalThreshold * norm
}

func (m *aal) state(s *model.State) {
	m.svt.State(s, "aal.svt")
	m.x.State(s, "aal.x")
	m.data.state(s, "aal.y", m.y)
	model.Shared(s, "aal.threshold", &m.threshold)
}

func (m *aal) step() progress {
	m.svt.Step(m.x, m.data.adjoint(m.y).Plus(m.env.Kernel, 1, m.x), m.threshold)
	copy(m.correction, m.residual)
	m.updateResidual()
	m.combine(m.correction, 2, m.residual, -1, m.correction)
	m.data.whiten(m.correction)
	m.combine(m.y, 1, m.y, 1, m.correction)
	return m.evaluate(m.x.NuclearNorm(), m.squaredResidual(), thresholdingCheck)
}

func (m *aal) dual() (vector, float64) { return m.y, m.threshold }
