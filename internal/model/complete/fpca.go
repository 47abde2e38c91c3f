package complete

import (
	"math"

	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/lowrank"
)

const (
	// The next step keeps as many directions as had over keptShare of the largest
	// shrunk value, and one more at every widenEvery-th step.
	keptShare  = 0.01
	widenEvery = 10
)

// fpca is fpc without momentum, and with the SVD of Y = X + P*(b - P(X))
// replaced by that of a few sampled columns. With H and s their leading left
// singular vectors and values,
//
//	X = H diag(1 - mu/s)+ H' Y.
//
// It recovers noiseless data. The sampling noise never dies down, so at a fixed
// mu it does not converge, and its dual vector proves little.
type fpca struct {
	*problem
	x, next *lowrank.LowRank
	picks   *collective.Panel
	// identifiable is the highest rank with no more degrees of freedom than there are entries.
	identifiable int
	memory       fpcaMemory
}

type fpcaMemory struct {
	Stage      continuation `cbor:"stage"`
	Steps      int          `cbor:"steps"`
	Directions int          `cbor:"directions"`
}

func newFPCA(p *problem) *fpca {
	rows, cols := p.data.axes()
	observed, order := float64(observedIn(p.env.Dataset)), float64(rows.Len()+cols.Len())
	rank := min(max(int((order-math.Sqrt(max(0, order*order-4*observed)))/2), 1), p.maxRank)
	samples := min(max(2*rank-2, 2), cols.Len())
	return &fpca{problem: p, x: p.newMatrix(), next: p.newMatrix(), picks: cols.NewWholePanel(samples), identifiable: rank}
}

func (m *fpca) aim() {
	m.memory.Stage.aim(m.problem)
	m.memory.Directions = m.identifiable
	m.resume()
}

func (m *fpca) state(s *model.State) {
	m.x.State(s, "fpca.x")
	model.Shared(s, "fpca", &m.memory)
}

func (m *fpca) resume() { m.data.residual(m.residual, m.x) }

// sample sets picks so that Y picks is some columns of Y, scaled to have its Gram matrix on average.
func (m *fpca) sample() {
	n, samples := m.picks.Axis().Len(), m.picks.Cols()
	clear(m.picks.Mat.Data)
	for k, j := range m.env.Rand(sampleStream, m.memory.Steps).Perm(n)[:samples] {
		m.picks.Row(j)[k] = math.Sqrt(float64(n) / float64(samples))
	}
}

func (m *fpca) step() outcome {
	l, c, h := m.env.Kernel, &m.memory, m.next.L
	y := lowrank.Plus(l, m.data.adjoint(m.residual), lowrank.Term{Weight: 1, X: m.x})
	c.Steps++
	m.sample()
	dist.SetWidth(h, m.picks.Cols())
	y.Mul(h, m.picks)
	values, _ := dist.ThinSVD(l, h)

	var shrink []float64
	strong := 0
	for _, value := range values[:min(c.Directions, len(values))] {
		if value > c.Stage.Mu {
			shrink = append(shrink, 1-c.Stage.Mu/value)
		}
		if value-c.Stage.Mu > keptShare*max(values[0]-c.Stage.Mu, 0) {
			strong++
		}
	}
	if c.Steps%widenEvery == 0 {
		strong++
	}
	c.Directions = min(max(strong, 1), m.identifiable)
	dist.SetWidth(h, len(shrink))
	dist.SetWidth(m.next.R, len(shrink))
	y.MulT(m.next.R, h)
	dist.EachRow(h, func(_ int, row []float64) {
		for j := range row {
			row[j] *= shrink[j]
		}
	})
	m.next.Balance(l, keepAll)
	m.x, m.next = m.next, m.x
	m.data.residual(m.residual, m.x)

	o := m.score(m.x.NuclearNorm(), m.data.dot(m.residual, m.residual))
	if o.early = c.Stage.early(m.problem, o.misfit); !o.early {
		o.checkEvery = thresholdingCheck
	} else if c.Stage.Steps++; c.Stage.Steps >= stageSteps {
		c.Stage.lower(m.problem)
	}
	return o
}

func keepAll(_, _ float64) bool { return true }

func (m *fpca) solution() *lowrank.LowRank { return m.x }
func (m *fpca) dual() (vector, float64)    { return m.residual, m.memory.Stage.Mu }
