package lasso

import (
	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// mostSingularValues keeps their cubic cost within that of the fit.
const mostSingularValues = 256

// projects reports whether dependent columns are to share their coefficients, and not leave them to the first.
func (p *problem) projects() bool { return p.leastSquares.GetLeastNorm() && p.canFactor }

// leastNorm is least squares that starts from the smallest solution. Such columns always
// lead to the factor, whose steps then only refine away the rounding of the projection.
type leastNorm struct{ squared }

func (s leastNorm) step() (c certificate, done bool) {
	if s.Factored && s.Steps == 0 && !s.smallest() {
		s.needFactor()
		_, _, s.Iterate.Coef = s.factor.refine(s.Iterate.Coef.nonzero(), 0, true)
	}
	return s.squared.step()
}

// writeSingularValues takes them from the factor, as the Gram matrix has lost the small ones. It is collective.
func (s *solver) writeSingularValues(out *model.Output) {
	if !s.leastSquares.GetSingularValues() || s.cols > mostSingularValues || !s.canFactor {
		return
	}
	s.needFactor()
	square := kernel.NewMat(s.cols+1, s.cols+1)
	for i := range s.factor.a.Rows {
		copy(square.Row(i)[1:], s.factor.a.Row(i)[1:])
	}
	_, values, _ := dist.Decomposer(s.env.Kernel, s.env.Group).SVD(square)
	count := min(s.rows, s.cols)
	out.Shared(model.Array{Name: "singular_values"}, values[:count], count)
}
