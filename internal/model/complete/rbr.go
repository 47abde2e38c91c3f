package complete

import (
	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/lowrank"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

const (
	// sweepCheck sweeps let new components settle before they are judged.
	sweepCheck = 3
	// No error shrinks faster than by the overshoot in a sweep, so more would cost what it gains.
	mostOvershoot = 0.8
)

// rbr is the row-by-row method on factors X = L R'. The nuclear norm is the
// least (|L|^2 + |R|^2)/2, so given R each row of L solves a ridge regression,
//
//	L[i] = (R[a]'R[a] + mu I)^-1 R[a]' b[i, a],  a = the row's observed columns,
//
// and likewise each row of R. A row goes beyond its solution by a share of its
// step: any overshoot below 1 still lowers the objective (over-relaxation). The
// problem in the factors is not convex, but its only traps are too few columns:
// each certificate names the directions that lack, and they are added.
//
// A sweep costs about entries x rank where the regressions are well conditioned,
// as for ratings, and entries x rank^2 elsewhere. Choose it unless there is a reason not to.
type rbr struct {
	rowByRow
	x *lowrank.LowRank
	// lastStep is the shorter factor's, without the overshoot.
	lastStep *collective.Panel
	memory   rbrMemory
	// sweeping is set while the residual still holds what the last sweep fitted, and the shorter factor is shared.
	sweeping bool
	// typical is the mean square of each column of the factor that was last solved, over the entries.
	typical []float64
	copies  [][]float64 // of a block of rows, by thread
}

type rbrMemory struct {
	Stage continuation `cbor:"stage"`
	// Streak rises while the steps keep their direction, and falls when they swing back.
	Streak float64 `cbor:"streak"`
	// Overshoot is the last sweep's.
	Overshoot float64 `cbor:"overshoot"`
	// Balanced is set from a call of solution to the next sweep.
	Balanced bool `cbor:"balanced"`
}

func newRBR(base rowByRow) *rbr {
	return &rbr{rowByRow: base, x: base.newMatrix(), lastStep: base.shortSide.Axis.NewPanel(0), copies: make([][]float64, base.env.Group.Threads())}
}

func (m *rbr) aim() {
	c := &m.memory
	m.aimStage(&c.Stage)
	c.Streak, c.Balanced = 0, true
}

func (m *rbr) state(s *model.State) {
	m.x.State(s, "rbr.x")
	s.Panel("rbr.step", m.lastStep)
	m.shiftState(s)
	model.Shared(s, "rbr", &m.memory)
}

func (m *rbr) resume() {}

// grow adds the directions along which the last certificate found the objective to fall.
func (m *rbr) grow() {
	short, long := m.x.Sides()
	rank := m.x.Rank()
	lengths := m.lacking(m.memory.Stage.Mu, m.maxRank-rank)
	for _, p := range []*collective.Panel{short, long, m.lastStep} {
		dist.SetWidth(p, rank+len(lengths))
	}
	dist.EachRow(short, func(i int, row []float64) {
		for j, length := range lengths {
			row[rank+j] = length * m.spectrum.Probes.Row(i)[j]
		}
	})
}

func (m *rbr) step() outcome {
	c := &m.memory
	if c.Balanced {
		if !m.exact && c.Stage.Steps > 0 && c.Stage.Mu > m.Mu {
			c.Stage.lower(m.problem)
			c.Streak = 0
		}
		m.grow()
	}
	short, long := m.x.Sides()
	if !m.sweeping {
		m.takeUp(short)
	}
	c.Overshoot = min(c.Streak/(c.Streak+3), mostOvershoot)
	first := m.solve(m.longSide, long, short)
	second := m.solve(m.shortSide, short, long)
	c.Balanced, m.sweeping = false, !m.exact
	c.Stage.Steps++

	squares := max(0, second.minima-c.Stage.Mu*second.square)
	switch {
	case m.exact:
		m.data.residual(m.residual, m.x)
		m.combine(m.shift, 1, m.shift, 1, m.residual)
		squares = m.data.dot(m.residual, m.residual)
	case second.agreement < 0:
		c.Streak /= 2
	default:
		c.Streak++
	}
	o := m.score((first.square+second.square)/2, squares)
	o.checkEvery, o.early = sweepCheck, !m.exact && c.Stage.Mu > m.Mu
	return o
}

// A halfSweep is what solving for one factor found.
type halfSweep struct {
	// minima are those of the regressions.
	minima float64
	// square is the factor's: the longer one's with its overshoot, the shorter one's without.
	square float64
	// agreement is the inner product of the shorter factor's step and the one before.
	agreement float64
}

// solve finds one side's factor, and shares it as it goes.
func (m *rbr) solve(s *side, own, other *collective.Panel) (h halfSweep) {
	l, c, typical := m.env.Kernel, &m.memory, m.typical
	solveBlock := func(thread int, span collective.Span, sums, weighted []float64) {
		if !m.sweeping {
			m.targets(s, span)
		}
		rows, targets := own.At(span), s.with(m.residual, span)
		step := m.copyOf(thread, rows)
		sums[0] = l.RefineRidge(rows, targets, other.Mat, c.Stage.Mu, typical)
		if s == m.longSide {
			sums[1] = l.Overshoot(rows, step, c.Overshoot, targets, weighted)
			return
		}
		sums[1] = l.Dot(rows.Data, rows.Data)
		l.Overshoot(rows, step, c.Overshoot, targets, weighted)
		sums[2] = l.Dot(step.Data, m.lastStep.At(span).Data)
		copy(m.lastStep.At(span).Data, step.Data)
	}
	s.other.reads.ShareWhile(own, func() {
		sums := m.pass(s, own, solveBlock)
		h = halfSweep{minima: sums[0], square: sums[1], agreement: sums[2]}
	})
	return h
}

// pass adds up three sums over a factor's blocks, and sets typical from their weighted squares.
func (m *rbr) pass(s *side, own *collective.Panel, task func(thread int, span collective.Span, sums, weighted []float64)) []float64 {
	width := own.Mat.Stride
	total := make([]float64, width+4)
	s.Axis.Sum(total, func(thread int, span collective.Span, part []float64) {
		part[width] = float64(len(stored(s.CSR(span))))
		task(thread, span, part[width+1:], part[:width])
	})
	m.typical = total[:width]
	floats.Scale(1/total[width], m.typical)
	return total[width+1:]
}

// takeUp readies a shorter factor that no sweep has left.
func (m *rbr) takeUp(short *collective.Panel) {
	m.longSide.reads.Share(short)
	m.pass(m.shortSide, short, func(thread int, span collective.Span, _, weighted []float64) {
		m.env.Kernel.Overshoot(short.At(span), m.copyOf(thread, short.At(span)), 0, m.shortSide.CSR(span), weighted)
	})
}

func (m *rbr) copyOf(thread int, rows kernel.Mat) kernel.Mat {
	m.copies[thread] = append(m.copies[thread][:0], rows.Data...)
	return kernel.Shape(m.copies[thread], rows.Rows, rows.Cols)
}

// solution takes back the last overshoot, and drops the components that a
// proximal gradient step would. Sweeps only shrink them.
func (m *rbr) solution() *lowrank.LowRank {
	if l, c := m.env.Kernel, &m.memory; !c.Balanced {
		short, _ := m.x.Sides()
		short.Axis().Each(func(_ int, span collective.Span) {
			l.Axpy(short.At(span).Data, -c.Overshoot, m.lastStep.At(span).Data)
			clear(m.lastStep.At(span).Data)
		})
		// The last half sweep made the residual's value along a component mu shortSquare / value.
		m.x.Balance(l, func(value, shortSquare float64) bool { return value > c.Stage.Mu*(1-shortSquare/value) })
		c.Balanced = true
	}
	m.sweeping = false
	m.data.residual(m.residual, m.x)
	return m.x
}

func (m *rbr) dual() (vector, float64) { return m.dualVector(), m.memory.Stage.Mu }
