package lowrank

import (
	"math"

	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

const (
	// spareColumns beyond the rank let an SVT see the singular values that are about to pass its threshold.
	spareColumns = 5
	svtStream    = 0x737674 << 32
)

// An Operator is a matrix that is known by its products. They take a whole
// panel whose owned rows are current, share what they need of it, and set the
// owned rows of a panel of the same width. They are collective.
type Operator interface {
	// Mul sets dst = A src.
	Mul(dst, src *collective.Panel)
	// MulT sets dst = A' src.
	MulT(dst, src *collective.Panel)
}

type transposed struct{ a Operator }

func (t transposed) Mul(dst, src *collective.Panel)  { t.a.MulT(dst, src) }
func (t transposed) MulT(dst, src *collective.Panel) { t.a.Mul(dst, src) }

// A Term is a multiple of a matrix of low rank.
type Term struct {
	Weight float64
	X      *LowRank
}

// Plus returns the operator a plus the terms, without forming it.
func Plus(l kernel.Level, a Operator, terms ...Term) Operator { return &plus{l, a, terms} }

type plus struct {
	level kernel.Level
	a     Operator
	terms []Term
}

func (p *plus) Mul(dst, src *collective.Panel) {
	p.a.Mul(dst, src)
	for _, term := range p.terms {
		addThrough(p.level, dst, term.Weight, term.X.L, term.X.R, src)
	}
}

func (p *plus) MulT(dst, src *collective.Panel) {
	p.a.MulT(dst, src)
	for _, term := range p.terms {
		addThrough(p.level, dst, term.Weight, term.X.R, term.X.L, src)
	}
}

// addThrough adds weight left right' src to dst, which may be src.
func addThrough(l kernel.Level, dst *collective.Panel, weight float64, left, right, src *collective.Panel) {
	if weight == 0 || left.Cols() == 0 {
		return
	}
	inner := kernel.NewMat(right.Cols(), src.Cols())
	dist.Cross(l, inner, right, src)
	for i := range inner.Data {
		inner.Data[i] *= weight
	}
	dst.Axis().Each(func(_ int, s collective.Span) { l.MulAdd(dst.At(s), left.At(s), inner) })
}

// An SVT is singular value thresholding, the proximal operator of the nuclear
// norm, for a sequence of matrices that change slowly. It keeps a block of right
// singular vectors and improves it by one step of subspace iteration a call, so
// it becomes exact as the sequence settles.
type SVT struct {
	env          *model.Env
	maxRank      int
	block, image *collective.Panel
	memory       svtMemory
}

type svtMemory struct {
	Calls uint64 `cbor:"calls"`
	Width int    `cbor:"width"` // of the next call's block; columns that it lacks are random
}

// NewSVT returns an SVT whose results have at most the given rank.
func NewSVT(env *model.Env, rows, cols *collective.Axis, maxRank int) *SVT {
	return &SVT{
		env: env, maxRank: maxRank, block: cols.NewWholePanel(0), image: rows.NewWholePanel(0),
		memory: svtMemory{Width: spareColumns},
	}
}

// State lists the SVT in a checkpoint.
func (t *SVT) State(s *model.State, name string) {
	s.Panel(name+".block", t.block)
	model.Shared(s, name, &t.memory)
}

// Step sets x, balanced, to y with each singular value lowered by threshold, or
// to zero. x may be a term of y. Step reports whether every value that it found
// passed, so that a further call may find more. It is collective.
func (t *SVT) Step(x *LowRank, y Operator, threshold float64) (more bool) {
	l, m := t.env.Kernel, &t.memory
	full := min(t.block.Axis().Len(), t.image.Axis().Len())
	width := min(m.Width, full)
	m.Calls++
	randomColumns(t.env, svtStream+m.Calls, t.block, t.block.Cols(), width)
	dist.ScratchWidth(t.image, width)

	y.Mul(t.image, t.block)
	dist.Orthonormalize(l, t.image)
	y.MulT(t.block, t.image)
	values, g := dist.ThinSVD(l, t.block)

	x.Values = nil
	found := 0
	for _, value := range values {
		// NaN passes, so that the caller's objective shows it.
		if !(value <= threshold) && len(x.Values) < t.maxRank {
			x.Values = append(x.Values, value-threshold)
		}
		if value > 0 {
			found++
		}
	}
	rank := len(x.Values)
	roots, mix := make([]float64, rank), kernel.NewMat(width, rank)
	for j, value := range x.Values {
		roots[j] = math.Sqrt(value)
		for i := range width {
			mix.Row(i)[j] = g.Row(i)[j] * roots[j]
		}
	}
	dist.ScratchWidth(x.L, rank)
	dist.ScratchWidth(x.R, rank)
	dist.MulSmall(l, x.L, t.image, mix)
	dist.EachRow(x.R, func(i int, row []float64) {
		for j, value := range t.block.Row(i)[:rank] {
			row[j] = value * roots[j]
		}
	})
	m.Width = rank + spareColumns
	dist.SetWidth(t.block, min(found, m.Width))
	return rank == width && width < min(full, t.maxRank)
}

// Widen doubles the block of the next call, for a caller that cannot wait for it to grow.
func (t *SVT) Widen() { t.memory.Width *= 2 }

// randomColumns gives p a width, and fills the columns from first on with seeded noise.
func randomColumns(env *model.Env, stream uint64, p *collective.Panel, first, width int) {
	dist.SetWidth(p, width)
	env.DrawUniform(p, stream, first, -0.5, 0.5)
}
