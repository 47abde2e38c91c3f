package svm

import (
	"math"
	"slices"

	"github.com/blockstep/blockstep/internal/dist/collective"
)

// A working set starts as one tile. It grows while the pair has more free variables
// than it holds, because those settle far sooner together than in turns.
const (
	workingSize    = tileSize
	maxWorkingSize = 8 * tileSize // whose kernel matrix has 118 MB
	// A working set doubles once the free variables have moved this often, on average, at its present size.
	movesToGrow = 3
)

// The directions in which a variable may move.
const (
	rise = iota
	fall
	directions
)

// A candidate is a variable that may move in some direction. Its score is its
// slope if it may rise, and the negative of that if it may fall.
type candidate struct {
	score float64
	row   int32 // global
}

// beats orders candidates totally, so a shortlist does not depend on who scanned which rows.
func (c candidate) beats(other candidate) bool {
	return c.score > other.score || c.score == other.score && c.row < other.row
}

// A shortlist keeps the best candidates that it is offered, up to its capacity, in a heap with the worst on top.
type shortlist []candidate

func (l *shortlist) offer(c candidate) {
	h := *l
	if len(h) == cap(h) {
		if c.beats(h[0]) {
			h.sink(c)
		}
		return
	}
	h = append(h, c)
	for at := len(h) - 1; at > 0 && h[(at-1)/2].beats(c); at = (at - 1) / 2 {
		h[at], h[(at-1)/2] = h[(at-1)/2], c
	}
	*l = h
}

// sink puts c in place of the worst candidate.
func (l shortlist) sink(c candidate) {
	at := 0
	for child := 1; child < len(l); at, child = child, 2*child+1 {
		if child+1 < len(l) && l[child].beats(l[child+1]) {
			child++
		}
		if l[child].beats(c) {
			break
		}
		l[at] = l[child]
	}
	l[at] = c
}

// rank turns the heap into a list with the best first.
func (l shortlist) rank() {
	for last := len(l) - 1; last > 0; last-- {
		c := l[last]
		l[last] = l[0]
		l[:last].sink(c)
	}
}

// choose measures the violation of each pair and picks its next working set.
// solved holds their last subproblems, if they have had any. It is collective.
func (s *solver) choose(t *training, active []activePair, solved []*subproblem) {
	lists := make([]shortlist, directions*len(active))
	s.group.Parallel(len(lists), func(_, k int) {
		a := active[k/directions]
		lists[k] = s.scan(t, s.pairs[a.Index], k%directions, a.Size/directions)
	})
	s.merge(lists)
	s.group.Parallel(len(active), func(_, k int) {
		a, up, down := &active[k], lists[directions*k+rise], lists[directions*k+fall]
		up.rank()
		down.rank()
		if a.Violation, a.Rounding = 0, resolution; len(up) > 0 && len(down) > 0 {
			a.Violation = max(0, up[0].score+down[0].score)
			a.Rounding *= max(1, math.Abs(up[0].score))
		}
		var free []int32
		if solved != nil {
			free = solved[k].free(a.Fresh)
		}
		a.pick(up, down, free)
	})
}

// scan returns the best of this worker's variables that may move in a direction.
func (s *solver) scan(t *training, p pair, direction, count int) shortlist {
	list, bar, width := make(shortlist, 0, count), math.Inf(-1), s.width()
	for side, class := range p {
		lower, upper := s.bounds(p, side)
		sign, limit, column := 1.0, upper, p.column(side)
		if direction == fall {
			sign, limit = -1, lower
		}
		for _, i := range s.members[class] {
			at, row := int(i)*width+column, s.first+int(i)
			if score := sign * t.slope[at]; score >= bar && t.coef[at] != limit && !s.leftOut(t, row) {
				if list.offer(candidate{score, int32(row)}); len(list) == cap(list) {
					bar = list[0].score
				}
			}
		}
	}
	return list
}

// merge offers every worker's candidates to all the others.
func (s *solver) merge(lists []shortlist) {
	if s.group.Size() == 1 {
		return
	}
	var mine []float64
	for k, list := range lists {
		for _, c := range list {
			mine = append(mine, float64(k), c.score, float64(c.row))
		}
		lists[k] = list[:0]
	}
	for c := range slices.Chunk(collective.Join(s.group, mine), 3) {
		lists[int(c[0])].offer(candidate{c[1], int32(c[2])})
	}
}

// pick fills half the next working set with the worst violators. Then come the
// free variables among the last set's newcomers, because sets of new variables
// alone would zigzag; and then lesser violators.
func (a *activePair) pick(up, down shortlist, free []int32) {
	set := make([]int32, 0, a.Size)
	var taken columnTable
	taken.reset(a.Size)
	add := func(row int32) {
		if len(set) < a.Size && taken.keys[taken.find(row)] == 0 {
			taken.add(row)
			set = append(set, row)
		}
	}
	addViolators := func(count int) {
		for k := range count / directions {
			for _, list := range [directions]shortlist{up, down} {
				if k < len(list) {
					add(list[k].row)
				}
			}
		}
	}
	addViolators(a.Size / 2)
	a.Fresh = slices.Sorted(slices.Values(set))
	for _, row := range free {
		add(row)
	}
	addViolators(a.Size)
	// A small pair's shortlists can miss variables that there is room for.
	for _, row := range a.Working {
		add(row)
	}
	slices.Sort(set)
	a.Working = set
}

// grow counts a step's moves, and doubles the size of the working set if that is due.
func (a *activePair) grow(p *subproblem) {
	for _, m := range p.moves {
		if p.isFree(m.variable, p.solution) {
			a.Free++
		}
		if p.isFree(m.variable, p.coef) {
			a.Free--
		}
	}
	if a.Moves += len(p.moves); a.Size < maxWorkingSize && 4*a.Free > 3*a.Size && a.Moves > movesToGrow*a.Free {
		a.Size, a.Moves = 2*a.Size, 0
	}
}
