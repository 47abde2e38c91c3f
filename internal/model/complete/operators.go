package complete

import (
	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// A sparseMatrix is the operator that has other values at the observed entries.
type sparseMatrix struct {
	pattern *entries
	values  vector
}

func (m sparseMatrix) Mul(dst, src *collective.Panel)  { m.pattern.rows.mul(dst, m.values, src) }
func (m sparseMatrix) MulT(dst, src *collective.Panel) { m.pattern.cols.mul(dst, m.values, src) }

// A denseMatrix is an operator of which each worker holds at least its own rows, and those of the transpose.
type denseMatrix struct {
	level         kernel.Level
	a, transposed kernel.Mat
}

func (d denseMatrix) Mul(dst, src *collective.Panel) {
	src.Share()
	dst.Axis().Each(func(_ int, span collective.Span) { d.level.Mul(dst.At(span), d.a.Slice(span.Lo, span.Hi), src.Mat) })
}

func (d denseMatrix) MulT(dst, src *collective.Panel) {
	denseMatrix{d.level, d.transposed, d.a}.Mul(dst, src)
}

// dataMatrix is the job's data as an operator.
type dataMatrix struct{ env *model.Env }

func (d dataMatrix) Mul(dst, src *collective.Panel) {
	src.Share()
	dist.Mul(d.env.Kernel, dst, d.env.Rows, src)
}

func (d dataMatrix) MulT(dst, src *collective.Panel) {
	src.Share()
	dist.Mul(d.env.Kernel, dst, d.env.Cols, src)
}
