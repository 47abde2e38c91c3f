package svm

import (
	"math"
	"slices"

	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/model/svm/hinge"
	"github.com/blockstep/blockstep/internal/numeric/topk"
)

const (
	// A working set starts as one tile. It grows while the pair has more free variables
	// than it holds, because those settle far sooner together than in turns.
	workingSize    = tileSize
	maxWorkingSize = 8 * tileSize // whose kernel matrix has 118 MB
	// A working set doubles once the free variables have moved this often, on average, at its present size.
	movesToGrow = 3
	// A violation below this share of the residuals is rounding.
	resolution = 1e-14
)

// The variables of the set Up may rise, and score v. Those of Low may fall, and score -v.
// In a regression, moving away from 0 scores epsilon less, and towards it epsilon more.
const (
	up = iota
	low
	sets
)

// selectWorkingSets measures the violation of each pair and picks its next working set.
// solved holds their last subproblems, if they have had any. It is collective.
func (s *solver) selectWorkingSets(t *training, active []activePair, solved []*subproblem) {
	lists := make([]topk.List, sets*len(active))
	s.group.Parallel(len(lists), func(_, k int) {
		a := active[k/sets]
		lists[k] = s.worstViolators(t, s.pairs[a.Index], k%sets, a.Size/sets)
	})
	s.merge(lists)
	s.group.Parallel(len(active), func(_, k int) {
		a, ups, lows := &active[k], lists[sets*k+up], lists[sets*k+low]
		ups.Sort()
		lows.Sort()
		a.Violation, a.Rounding = 0, resolution*s.targetSize()
		if len(ups) > 0 && len(lows) > 0 {
			a.Violation = max(0, ups[0].Score+lows[0].Score)
			a.Rounding = max(a.Rounding, resolution*math.Abs(ups[0].Score))
		}
		var free []int32
		if solved != nil {
			free = solved[k].free(a.Violators)
		}
		a.fill(ups, lows, free)
	})
}

// worstViolators returns the global rows of the highest scores among this worker's variables in Up or Low.
func (s *solver) worstViolators(t *training, p pair, set, count int) topk.List {
	list, bar, width := topk.New(count), math.Inf(-1), s.width()
	for _, class := range p {
		sign, limit, column := 1.0, s.cost(class), p.column(class)
		if set == low {
			sign = -1
		}
		if s.responses == nil && (set == low) != (class == p[0]) {
			limit = 0
		}
		for _, i := range s.members[class] {
			at, row := int(i)*width+column, s.first+int(i)
			if sign*t.residual[at]+s.epsilon >= bar && sign*t.coef[at] != limit*s.labels.rowWeight(row) &&
				!s.folds.HeldOut(t.Fold, row) {
				score := hinge.Rising(sign*t.coef[at], sign*t.residual[at], s.epsilon)
				list.Offer(topk.Item{Score: score, Index: int32(row)})
				bar = list.Bar()
			}
		}
	}
	return list
}

// merge offers every worker's candidates to all the others.
func (s *solver) merge(lists []topk.List) {
	if s.group.Size() == 1 {
		return
	}
	var mine []float64
	for k, list := range lists {
		for _, item := range list {
			mine = append(mine, float64(k), item.Score, float64(item.Index))
		}
		lists[k] = list[:0]
	}
	for c := range slices.Chunk(collective.Join(s.group, mine), 3) {
		lists[int(c[0])].Offer(topk.Item{Score: c[1], Index: int32(c[2])})
	}
}

// fill gives half the next working set to the worst violators. Then come those of the last set's that
// are still free, because sets of new variables alone would zigzag; and then lesser violators.
func (a *activePair) fill(ups, lows topk.List, free []int32) {
	set, taken := make([]int32, 0, a.Size), make(map[int32]bool, a.Size)
	add := func(rows ...int32) {
		for _, row := range rows {
			if len(set) < a.Size && !taken[row] {
				set, taken[row] = append(set, row), true
			}
		}
	}
	addViolators := func(count int) {
		for k := range count / sets {
			for _, list := range [sets]topk.List{ups, lows} {
				if k < len(list) {
					add(list[k].Index)
				}
			}
		}
	}
	addViolators(a.Size / 2)
	a.Violators = slices.Sorted(slices.Values(set))
	add(free...)
	addViolators(a.Size)
	add(a.Working...) // a small pair's lists can miss variables that there is room for
	slices.Sort(set)
	a.Working = set
}

// grow counts a step's moves, and doubles the size of the working set if that is due.
func (a *activePair) grow(p *subproblem) {
	for _, i := range p.moved {
		if p.isFree(i, p.solution) {
			a.Free++
		}
		if p.isFree(i, p.coef) {
			a.Free--
		}
	}
	a.Moves += len(p.moved)
	if a.Size < maxWorkingSize && 4*a.Free > 3*a.Size && a.Moves > movesToGrow*a.Free {
		a.Size, a.Moves = 2*a.Size, 0
	}
}
