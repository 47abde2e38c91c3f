package svm

import (
	"slices"

	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/numeric/dense"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

const (
	// A subproblem is solved until its violation is this share of the pair's. The
	// other variables will disturb it again, so more accuracy would be wasted.
	innerShare = 0.1
	// A step makes at most innerUpdates updates for each variable, which together scan at most innerWork.
	innerUpdates = 100
	innerWork    = 150_000_000
)

// A subproblem is one pair's working set, with all other variables held still.
// Every worker holds it, and one solves it.
type subproblem struct {
	pair         pair
	rows         []int32
	vectors      []vector
	sides        []int
	lower, upper [2]float64 // by side
	// coef and slope are the values before the step.
	coef, slope []float64
	target      float64 // the violation to reach

	// The solution: the new coefficients, how far the objective fell, and in how many updates.
	solution []float64
	gain     float64
	updates  int64

	// moves lists the variables that the solution changed.
	moves []move
}

type move struct {
	variable int
	by       float64
}

// scratch is one thread's memory.
type scratch struct {
	batch, columns batch
	tile           tile
	gram, values   []float64
	scan           []float64
	vectors        []vector
}

// pose brings the working sets' rows and variables to every worker. It is collective.
func (s *solver) pose(t *training, problems []*subproblem) {
	var wanted []int32
	var mine []float64
	for k, p := range problems {
		a := t.Active[k]
		p.pair, p.rows, p.target = s.pairs[a.Index], a.Working, max(innerShare*a.Violation, a.Rounding/2)
		n := len(p.rows)
		p.vectors, p.sides, p.coef, p.slope = dense.Resize(p.vectors, n), dense.Resize(p.sides, n), dense.Resize(p.coef, n), dense.Resize(p.slope, n)
		for side := range p.pair {
			p.lower[side], p.upper[side] = s.bounds(p.pair, side)
		}
		for i, row := range p.rows {
			p.sides[i] = slices.Index(p.pair[:], int(s.labels.classOf[row]))
		}
		owned, start := s.owned(p.rows)
		for i := start; i < start+len(owned); i++ {
			at := s.variable(p, i)
			mine = append(mine, float64(k), float64(i), t.coef[at], t.slope[at])
		}
		wanted = append(wanted, p.rows...)
	}
	for v := range slices.Chunk(collective.Join(s.group, mine), 4) {
		p, i := problems[int(v[0])], int(v[1])
		p.coef[i], p.slope[i] = v[2], v[3]
	}
	slices.Sort(wanted)
	wanted = slices.Compact(wanted)
	vectors := s.gather(wanted)
	for _, p := range problems {
		for i, row := range p.rows {
			at, _ := slices.BinarySearch(wanted, row)
			p.vectors[i] = vectors[at]
		}
	}
}

// variable returns the place in a training's arrays of a subproblem's variable that this worker owns.
func (s *solver) variable(p *subproblem, i int) int {
	return (int(p.rows[i])-s.first)*s.width() + p.pair.column(p.sides[i])
}

// solve divides the subproblems among the workers, and gives all the solutions. It is collective.
func (s *solver) solve(problems []*subproblem) {
	rank, size := s.group.Rank(), s.group.Size()
	mine := problems[rank*len(problems)/size : (rank+1)*len(problems)/size]
	if len(mine) == 1 {
		mine[0].minimise(s.env.Kernel, s.gram(mine[0], &s.scratch[0], s.group.Parallel), &s.scratch[0])
	} else {
		s.group.Parallel(len(mine), func(thread, k int) {
			mine[k].minimise(s.env.Kernel, s.gram(mine[k], &s.scratch[thread], serially), &s.scratch[thread])
		})
	}
	var found []float64
	for _, p := range mine {
		found = append(append(found, p.gain, float64(p.updates)), p.solution...)
	}
	found = collective.Join(s.group, found)
	for _, p := range problems {
		end := 2 + len(p.rows)
		p.gain, p.updates, p.solution, found = found[0], int64(found[1]), found[2:end:end], found[end:]
		p.moves = p.moves[:0]
		for i, coef := range p.solution {
			if coef != p.coef[i] {
				p.moves = append(p.moves, move{i, coef - p.coef[i]})
			}
		}
	}
}

func serially(n int, task func(thread, i int)) {
	for i := range n {
		task(0, i)
	}
}

// gram returns the kernel matrix of a working set, with zeros in its padding.
func (s *solver) gram(p *subproblem, space *scratch, each func(n int, task func(thread, i int))) kernel.Mat {
	const part = sliceRows / 2
	n := len(p.rows)
	gram := reshape(&space.gram, n, n)
	s.encoder.encode(&space.batch, p.vectors)
	for left := 0; left < n; left += tileSize {
		right, columns := min(left+tileSize, n), &space.batch
		if n > tileSize {
			columns = &space.columns
			s.encoder.encode(columns, p.vectors[left:right])
		}
		space.tile.set(columns)
		each((n+part-1)/part, func(_, k int) {
			s.function.values(gram.Slice(k*part, min((k+1)*part, n)).Columns(left, right), &space.batch, k*part, &space.tile)
		})
		s.group.Poll()
	}
	for i := range n {
		clear(gram.Data[i*gram.Stride+n : (i+1)*gram.Stride])
	}
	return gram
}

// minimise runs SMO with the second-order selection of Fan, Chen and Lin (2005):
// i is the variable that most wants to rise, and j the partner that gains most.
func (p *subproblem) minimise(level kernel.Level, gram kernel.Mat, space *scratch) {
	n := len(p.rows)
	p.solution, p.gain, p.updates = append(p.solution[:0], p.coef...), 0, 0
	if n == 0 {
		return
	}
	m := reshape(&space.scan, 4, gram.Stride)
	scan := &kernel.PairScan{Slope: m.Row(0), Diagonal: m.Row(1), Rise: m.Row(2), Fall: m.Row(3)}
	b, v := p.solution, scan.Slope
	row := func(i int) []float64 { return gram.Data[i*gram.Stride : (i+1)*gram.Stride] }
	mark := func(i int) {
		scan.Rise[i], scan.Fall[i] = barredIf(b[i] == p.upper[p.sides[i]]), barredIf(b[i] == p.lower[p.sides[i]])
	}
	for i := range v {
		if i < n {
			v[i], scan.Diagonal[i] = p.slope[i], row(i)[i]
			mark(i)
		} else {
			v[i], scan.Diagonal[i], scan.Rise[i], scan.Fall[i] = 0, 0, kernel.Barred, kernel.Barred
		}
	}

	// Steps of 0 find the first i: roughly, and then exactly.
	i := level.PairStep(scan, row(0), row(0), 0, 0)
	i = level.PairStep(scan, row(0), row(0), 0, v[i])
	for ; scan.Rise[i] == 0 && p.updates < min(innerUpdates*int64(n), innerWork/int64(n)); p.updates++ {
		j, violation := level.PairPartner(scan, i, row(i))
		if violation <= p.target || scan.Fall[j] != 0 || !(v[i] > v[j]) {
			break
		}
		curvature := max(scan.Diagonal[i]+scan.Diagonal[j]-2*row(i)[j], kernel.Flattest)
		upper, lower := p.upper[p.sides[i]], p.lower[p.sides[j]]
		headroom, legroom := upper-b[i], b[j]-lower
		step := min((v[i]-v[j])/curvature, headroom, legroom)
		if b[i] = min(b[i]+step, upper); step == headroom {
			b[i] = upper
		}
		if b[j] = max(b[j]-step, lower); step == legroom {
			b[j] = lower
		}
		mark(i)
		mark(j)
		i = level.PairStep(scan, row(i), row(j), step, v[i])
	}
	// The objective is quadratic, so its change follows from the slopes at both ends.
	for i := range n {
		p.gain += (b[i] - p.coef[i]) * (p.slope[i] + v[i]) / 2
	}
}

func barredIf(atBound bool) float64 {
	if atBound {
		return kernel.Barred
	}
	return 0
}

// isFree reports whether a variable's coefficient lies between its bounds.
func (p *subproblem) isFree(i int, coef []float64) bool {
	return p.lower[p.sides[i]] < coef[i] && coef[i] < p.upper[p.sides[i]]
}

// free returns those of some rows of the working set that the solution leaves free.
func (p *subproblem) free(rows []int32) []int32 {
	return slices.DeleteFunc(slices.Clone(rows), func(row int32) bool {
		i, _ := slices.BinarySearch(p.rows, row)
		return !p.isFree(i, p.solution)
	})
}
