package nmf

import (
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	"github.com/blockstep/blockstep/internal/numeric/nnls"
)

const (
	// newtonShift of the diagonal keeps a step out of directions that are flat but for rounding.
	newtonShift = 1e-13
	// Above this rank a factorisation for each row costs more than the sweeps that it saves.
	mostNewtonRank = 256
)

// newtonSpace is a thread's scratch space for exact solves, made when it is first needed.
type newtonSpace struct {
	exact   *nnls.Solver
	shifted kernel.Mat
}

// newton minimises each row's quadratic from x. Unlike a sweep, it is not slowed by nearly parallel components.
func (b batch) newton(x kernel.Mat) {
	if b.rank > mostNewtonRank {
		return
	}
	if b.exact == nil {
		b.exact, b.shifted = nnls.New(b.level, b.rank), kernel.NewMat(b.rank, b.rank)
	}
	copy(b.shifted.Data, b.gram.Data)
	for k := range b.rank {
		b.shifted.Row(k)[k] = max((1+newtonShift)*b.gram.Row(k)[k], slightCurvature)
	}
	descent := b.descent(x)
	for i := range x.Rows {
		b.group.Poll()
		step, _ := b.exact.Step(x.Row(i), descent.Row(i), b.shifted)
		b.level.Axpy(x.Row(i), 1, step)
	}
}
