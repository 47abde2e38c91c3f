package complete

import (
	"math"

	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/lowrank"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

const (
	// interiorShare of a typical entry on the diagonal keeps T positive definite. It limits the accuracy.
	interiorShare = 1e-10
	// Singular values of X below residueShare of |b| come from that diagonal.
	residueShare = 1e-9
	// sdpCheck sweeps cost about as much as factoring X.
	sdpCheck = 5
)

// sdp is the row-by-row method on the positive semidefinite T = [G1 X; X' G2],
// whose least trace is 2 |X|_*. With a the observed columns of row i, and Z the
// sparse matrix of the solutions
//
//	Z[i, a] = (G2[a, a] + mu I)^-1 b[i, a],
//
// a half sweep sets X = Z G2 and G1 = Z X' + delta I. The other half does the
// same on the transpose. The problem is convex and has no rank to choose, but T is dense.
type sdp struct {
	rowByRow
	short, long sdpHalf
	// x is X in factors, as of the last call of solution.
	x       *lowrank.LowRank
	svt     *lowrank.SVT
	systems [][]float64 // by thread
	memory  sdpMemory
}

// An sdpHalf is a side's rows of T.
type sdpHalf struct {
	*side
	gram, cross *collective.Panel
}

type sdpMemory struct {
	Stage    continuation `cbor:"stage"`
	Typical  float64      `cbor:"typical"` // the size of an entry
	Factored bool         `cbor:"factored"`
}

func newSDP(base rowByRow) *sdp {
	half := func(s *side) sdpHalf {
		return sdpHalf{s, s.Axis.NewWholePanel(s.Axis.Len()), s.Axis.NewWholePanel(s.other.Axis.Len())}
	}
	return &sdp{
		rowByRow: base, short: half(base.shortSide), long: half(base.longSide),
		x: base.newMatrix(), svt: base.newSVT(), systems: make([][]float64, base.env.Group.Threads()),
	}
}

// aim starts T, the first time, as a typical entry times the identity.
func (m *sdp) aim() {
	c := &m.memory
	if m.aimStage(&c.Stage); c.Typical == 0 {
		c.Typical = m.Size / math.Sqrt(count(m.short.Shard))
		m.addDiagonal(c.Typical)
	}
}

func (m *sdp) addDiagonal(value float64) {
	dist.EachRow(m.short.gram, func(i int, row []float64) { row[i] += value })
}

// grow revives the directions that the last certificate found lacking, which would take long to rise from delta.
func (m *sdp) grow() {
	lengths, probes := m.lacking(m.memory.Stage.Mu, m.maxRank-m.x.Rank()), m.spectrum.Probes
	probes.Share()
	dist.EachRow(m.short.gram, func(i int, row []float64) {
		for j := range row {
			for k, length := range lengths {
				row[j] += length * length * (probes.Row(i)[k] * probes.Row(j)[k])
			}
		}
	})
}

func (m *sdp) state(s *model.State) {
	s.Panel("sdp.gram", m.short.gram)
	s.Panel("sdp.cross", m.short.cross)
	m.x.State(s, "sdp.x")
	m.svt.State(s, "sdp.svt")
	m.shiftState(s)
	model.Shared(s, "sdp", &m.memory)
}

func (m *sdp) resume() { m.mirror(m.short, m.long) }

// mirror makes both halves' copies of X whole and equal to from's.
func (m *sdp) mirror(from, to sdpHalf) {
	from.cross.Share()
	kernel.Transpose(to.cross.Mat, from.cross.Mat)
}

func (m *sdp) step() outcome {
	c := &m.memory
	if c.Stage.Steps++; !m.exact && c.Stage.Mu > m.Mu && c.Stage.Steps > sdpCheck {
		c.Stage.lower(m.problem)
	}
	if c.Factored && !m.exact {
		m.grow()
	}
	trace := m.halfSweep(m.long, m.short) + m.halfSweep(m.short, m.long)
	c.Factored = false
	for _, h := range []sdpHalf{m.long, m.short} {
		h.Axis.Each(func(_ int, span collective.Span) {
			block := h.with(m.residual, span)
			for i := range block.Rows {
				for at := block.Starts[i]; at < block.Starts[i+1]; at++ {
					block.Values[at] = h.cross.Row(span.Lo + i)[block.Indices[at]]
				}
			}
			h.centred(m.residual, span, -1, m.residual)
		})
	}
	if m.exact {
		m.combine(m.shift, 1, m.shift, 1, m.residual)
	}
	o := m.score(trace/2, m.data.dot(m.residual, m.residual))
	if o.early = !m.exact && c.Stage.Mu > m.Mu; !o.early {
		o.checkEvery = sdpCheck
	}
	return o
}

// halfSweep solves for h's rows of T, and returns their part of its trace.
func (m *sdp) halfSweep(h, other sdpHalf) float64 {
	l := m.env.Kernel
	h.reads.Share(other.gram)
	h.Axis.Each(func(thread int, span collective.Span) {
		z := m.targets(h.side, span)
		for i := range z.Rows {
			m.env.Group.Poll()
			m.solve(thread, z.Indices[z.Starts[i]:z.Starts[i+1]], z.Values[z.Starts[i]:z.Starts[i+1]], other.gram)
		}
		l.SparseMul(h.cross.At(span), z, other.gram.Mat)
	})
	m.mirror(h, other)
	return h.Axis.SumOne(func(_ int, span collective.Span) (trace float64) {
		l.SparseMul(h.gram.At(span), h.with(m.residual, span), other.cross.Mat)
		for i := span.Lo; i < span.Hi; i++ {
			h.gram.Row(i)[i] += interiorShare * m.memory.Typical
			trace += h.gram.Row(i)[i]
		}
		return trace
	})
}

// solve replaces b by (gram[a, a] + mu I)^-1 b.
func (m *sdp) solve(thread int, a []int32, b []float64, gram *collective.Panel) {
	n := len(a)
	if size := n * kernel.Pad(n+1); len(m.systems[thread]) < size {
		m.systems[thread] = kernel.NewMat(1, size).Data
	}
	system := kernel.Shape(m.systems[thread], n, n+1)
	for i, index := range a {
		to, from := system.Row(i), gram.Row(int(index))
		for j := i &^ (kernel.Lanes - 1); j < n; j++ {
			to[j] = from[a[j]]
		}
		to[n] = b[i]
	}
	m.env.Kernel.SolveShifted(b, system, m.memory.Stage.Mu)
}

func (m *sdp) solution() *lowrank.LowRank {
	if !m.memory.Factored {
		x := denseMatrix{m.env.Kernel, m.long.cross.Mat, m.short.cross.Mat}
		if m.x.Wide() {
			x.a, x.transposed = x.transposed, x.a
		}
		for m.svt.Step(m.x, x, residueShare*m.Size) {
			m.svt.Widen()
		}
		if m.memory.Factored = true; !m.exact {
			m.balance()
			m.prune()
		}
	}
	m.data.residual(m.residual, m.x)
	return m.x
}

// balance gives T the least trace for its X, which sweeps at a small mu approach very slowly.
func (m *sdp) balance() {
	r, _ := m.x.Sides()
	r.Share()
	rt := kernel.NewMat(r.Cols(), r.Mat.Rows)
	kernel.Transpose(rt, r.Mat)
	dist.MulSmall(m.env.Kernel, m.short.gram, r, rt)
	m.addDiagonal(interiorShare * m.memory.Typical)
}

// prune drops from the factors what a proximal gradient step would. Sweeps only shrink it.
func (m *sdp) prune() {
	l, x := m.env.Kernel, m.x
	image, along := x.L.Axis().NewWholePanel(x.Rank()), kernel.NewMat(x.Rank(), x.Rank())
	m.data.residual(m.residual, x)
	m.data.adjoint(m.residual).Mul(image, x.R)
	dist.Cross(l, along, x.L, image)
	var kept []int
	var values []float64
	for j, value := range x.Values {
		if value+along.Row(j)[j]/value > m.memory.Stage.Mu {
			kept, values = append(kept, j), append(values, value)
		}
	}
	choice := kernel.NewMat(x.Rank(), len(kept))
	for k, j := range kept {
		choice.Row(j)[k] = 1
	}
	dist.MulInPlace(l, x.L, choice)
	dist.MulInPlace(l, x.R, choice)
	x.Values = values
}

func (m *sdp) dual() (vector, float64) { return m.dualVector(), m.memory.Stage.Mu }
