package svm

import (
	"math"
	"slices"

	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/model/svm/hinge"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// A subproblem is solved until its violation is this share of the pair's. The
// other variables will disturb it again, so more accuracy would be wasted.
const innerShare = 0.1

// A subproblem is one pair's working set, with all other variables held still.
// Every worker holds it, and one solves it.
type subproblem struct {
	pair    pair
	rows    []int32
	vectors []dist.Row
	// coef and residual are b and v before the step.
	coef, residual, lower, upper []float64
	target                       float64 // the violation to reach

	// The solution: the new b, the variables that it changed, how far the objective fell, and in how many updates.
	solution []float64
	moved    []int
	gain     float64
	updates  int64
	// length is the step's part of the schedule's PathLength.
	length float64
}

// subproblems brings the working sets' rows and variables to every worker. It is collective.
func (s *solver) subproblems(t *training) []*subproblem {
	problems := make([]*subproblem, len(t.Active))
	var wanted []int32
	var mine []float64
	for k, a := range t.Active {
		n, target := len(a.Working), max(innerShare*a.Violation, a.Rounding/2)
		p := &subproblem{pair: s.pairs[a.Index], rows: a.Working, vectors: make([]dist.Row, n), target: target}
		p.coef, p.residual = make([]float64, n), make([]float64, n)
		p.lower, p.upper = make([]float64, n), make([]float64, n)
		for i, end := s.owned(p.rows); i < end; i++ {
			at := s.place(p, i)
			mine = append(mine, float64(k), float64(i), t.coef[at], t.residual[at])
		}
		problems[k], wanted = p, append(wanted, p.rows...)
	}
	for v := range slices.Chunk(collective.Join(s.group, mine), 4) {
		p, i := problems[int(v[0])], int(v[1])
		p.coef[i], p.residual[i] = v[2], v[3]
	}
	slices.Sort(wanted)
	wanted = slices.Compact(wanted)
	vectors := s.env.Rows.Gather(wanted)
	for _, p := range problems {
		for i, row := range p.rows {
			at, _ := slices.BinarySearch(wanted, row)
			p.vectors[i] = vectors[at]
			p.lower[i], p.upper[i] = s.bounds(p.pair, row)
		}
		if s.epsilon > 0 {
			p.takeSides(s.epsilon)
		}
	}
	return problems
}

// takeSides keeps each of a regression's coefficients on one side of 0 for a step, so that epsilon |b| is linear. One
// that is 0 takes the side to which it would move, were the intercept halfway between the worst violators.
func (p *subproblem) takeSides(epsilon float64) {
	top, bottom := math.Inf(-1), math.Inf(1)
	for i, b := range p.coef {
		if b < p.upper[i] {
			top = max(top, hinge.Rising(b, p.residual[i], epsilon))
		}
		if b > p.lower[i] {
			bottom = min(bottom, hinge.Falling(b, p.residual[i], epsilon))
		}
	}
	for i, b := range p.coef {
		if b > 0 || b == 0 && p.residual[i] > top/2+bottom/2 {
			p.lower[i], p.residual[i] = 0, p.residual[i]-epsilon
		} else {
			p.upper[i], p.residual[i] = 0, p.residual[i]+epsilon
		}
	}
}

// place returns where a training's arrays hold a subproblem's variable that this worker owns.
func (s *solver) place(p *subproblem, i int) int { return s.placeOf(p.pair, int(p.rows[i])-s.first) }

// solve divides the subproblems among the workers, and gives all the solutions. It is collective.
func (s *solver) solve(problems []*subproblem) {
	mine, outer, inner := divide(s.group, problems)
	outer(len(mine), func(thread, k int) {
		p, space := mine[k], &s.scratch[thread]
		p.smo(s.env.Kernel, s.gram(s.kernel, p.vectors, space, inner), space)
		for i, coef := range p.solution {
			p.length += math.Abs(coef-p.coef[i]) * s.kernel.magnitude(space.batch.norms[i])
		}
	})
	var found []float64
	for _, p := range mine {
		found = append(found, p.gain, p.length, float64(p.updates))
		found = append(found, p.solution...)
	}
	found = collective.Join(s.group, found)
	for _, p := range problems {
		end := 3 + len(p.rows)
		p.gain, p.length, p.updates, p.solution = found[0], found[1], int64(found[2]), found[3:end]
		found = found[end:]
		for i, coef := range p.solution {
			if coef != p.coef[i] {
				p.moved = append(p.moved, i)
			}
		}
	}
}

// A loop runs n tasks.
type loop = func(n int, task func(thread, i int))

// divide returns this worker's share of some problems, a loop over them, and a loop for use within one.
// Threads share the problems, or the work within a lone one.
func divide[P any](g *collective.Group, problems []P) (mine []P, outer, inner loop) {
	mine = problems[g.Rank()*len(problems)/g.Size() : (g.Rank()+1)*len(problems)/g.Size()]
	if len(mine) == 1 {
		return mine, serially, g.Parallel
	}
	return mine, g.Parallel, serially
}

func serially(n int, task func(thread, i int)) {
	for i := range n {
		task(0, i)
	}
}

// gram returns the kernel matrix of some rows, with zeros in its padding.
func (s *solver) gram(f kernelFunc, rows []dist.Row, space *scratch, each loop) kernel.Mat {
	const part = sliceRows / 2
	n := len(rows)
	gram := reshape(&space.gram, n, n)
	s.encoder.encode(&space.batch, rows)
	for left := 0; left < n; left += tileSize {
		right, columns := min(left+tileSize, n), &space.batch
		if n > tileSize {
			columns = &space.columns
			s.encoder.encode(columns, rows[left:right])
		}
		space.tile.set(columns)
		each((n+part-1)/part, func(_, k int) {
			dst := gram.Slice(k*part, min((k+1)*part, n)).Columns(left, right)
			f.values(dst, &space.batch, k*part, &space.tile)
		})
		s.group.Poll()
	}
	for i := range n {
		clear(gram.Data[i*gram.Stride+n : (i+1)*gram.Stride])
	}
	return gram
}

// isFree reports whether a variable's coefficient lies between its bounds.
func (p *subproblem) isFree(i int, coef []float64) bool {
	return p.lower[i] < coef[i] && coef[i] < p.upper[i]
}

// free returns those of some rows of the working set that the solution leaves free.
func (p *subproblem) free(rows []int32) []int32 {
	return slices.DeleteFunc(slices.Clone(rows), func(row int32) bool {
		i, _ := slices.BinarySearch(p.rows, row)
		return !p.isFree(i, p.solution)
	})
}
