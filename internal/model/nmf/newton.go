package nmf

import (
	"slices"

	"github.com/blockstep/blockstep/internal/numeric/dense"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

const (
	// newtonShift, beside a unit diagonal, keeps a step out of directions that are flat but for rounding.
	newtonShift = 1e-13
	// Above this rank a factorisation for each row costs more than the sweeps that it saves.
	mostNewtonRank = 256
	// mostPivots is ample after a sweep, which leaves few elements on the wrong side of zero.
	mostPivots = 30
)

// newtonSpace is scratch space for an active-set solve.
type newtonSpace struct {
	free         []int
	system, step []float64
}

// newton minimises each row's quadratic by the active-set method of Lawson and Hanson, from x.
// Unlike a sweep, it is not slowed by components that are nearly parallel.
func (b batch) newton(x kernel.Mat) {
	if b.rank > mostNewtonRank {
		return
	}
	for i := range x.Rows {
		b.group.Poll()
		b.newtonRow(x.Row(i), b.cross.Row(i))
	}
}

func (b batch) newtonRow(x, cross []float64) {
	descent := func(k int) float64 { return cross[k] - b.level.Dot(b.gram.Row(k), x) }
	// release frees the elements that are positive, or that would be better so. It returns how many are new.
	release := func() (added int) {
		for k := range x {
			if b.root[k] > 0 && !slices.Contains(b.free, k) && (x[k] > 0 || descent(k) > rounding*cross[k]) {
				b.free = append(b.free, k)
				added++
			}
		}
		return added
	}
	b.free = b.free[:0]
	release()
	for range mostPivots {
		step, length := b.newtonStep(descent), 1.0
		for at, k := range b.free {
			if step[at] < 0 {
				length = min(length, x[k]/-step[at])
			}
		}
		kept := b.free[:0]
		for at, k := range b.free {
			if step[at] < 0 && x[k]/-step[at] <= length {
				x[k] = 0
			} else {
				x[k], kept = max(0, x[k]+length*step[at]), append(kept, k)
			}
		}
		b.free = kept
		if length == 1 && release() == 0 {
			return
		}
	}
}

// newtonStep returns the step to the minimum over the free elements.
func (b batch) newtonStep(descent func(k int) float64) []float64 {
	n := len(b.free)
	b.system, b.step = dense.Resize(b.system, n*kernel.Pad(n+1)), dense.Resize(b.step, n)
	clear(b.system)
	system := kernel.Shape(b.system, n, n+1)
	for at, k := range b.free {
		row, gram := system.Row(at), b.gram.Row(k)
		for to, l := range b.free[at:] {
			row[at+to] = gram[l] * b.inverse[k] * b.inverse[l]
		}
		row[n] = descent(k) * b.inverse[k]
	}
	b.level.SolveShifted(b.step, system, newtonShift)
	for at, k := range b.free {
		b.step[at] *= b.inverse[k]
	}
	return b.step
}
