package svm

import (
	"math"
	"slices"

	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/model/svm/hinge"
)

const (
	// stepEntries bounds those that a step's pairs visit, to about a second's worth.
	stepEntries = 5e8
	// A pair of spreadEntries is solved where its rows lie. Below that, sums over blocks would be most of the work.
	spreadEntries = 2 << 20
	// A smaller pair is cut into up to mostParts of partEntries, for threads to share.
	partEntries, mostParts = 1 << 16, 8
)

// A plane is a pair's weights, for the flat rows. See hinge.Outcome.
type plane struct {
	Weights []float64 `cbor:"weights"`
	Apart   bool      `cbor:"apart"`
	// Mismatch includes the rounding of X'b.
	Mismatch float64 `cbor:"mismatch"`
	Excess   float64 `cbor:"excess"`
}

// apart reports whether the residuals of some pair are not those of X'b.
func (t *training) apart() bool {
	return slices.ContainsFunc(t.Planes, func(p plane) bool { return p.Apart })
}

// advanceLinear solves each active pair as far as a step allows, and retires those that are done. It is collective.
func (s *solver) advanceLinear(t *training) {
	var small []*activePair
	for k := range t.Active {
		if a := &t.Active[k]; s.spreads(s.pairs[a.Index]) {
			s.solveSpread(t, a)
		} else {
			small = append(small, a)
		}
	}
	if len(small) > 0 {
		s.solveGathered(t, small)
	}
	t.Active = slices.DeleteFunc(t.Active, func(a activePair) bool { return a.Sigma == 0 })
}

// spreads reports whether all workers share a pair of some size. Each block then sums a number for
// every column, or for every two, which wide data would rather avoid until it is too large for one worker.
func spreads(rows, cols, entries float64) bool {
	const tooLarge, entriesPerNumber = 16 * spreadEntries, 16
	return entries >= max(spreadEntries, entriesPerNumber*cols*cols) && !hinge.Wide(int(rows), int(cols)) ||
		entries >= max(tooLarge, entriesPerNumber*cols)
}

func (s *solver) spreads(p pair) bool {
	rows, nonzeros := float64(s.labels.sizes[p[0]]+s.labels.sizes[p[1]]), s.env.Dataset.GetSummary().GetNonzeros()
	return spreads(rows, float64(s.env.Rows.Block.Cols), rows/float64(s.axis.Len())*float64(nonzeros))
}

// problem returns what does not depend on where a pair's rows are, and the weights to go on from, if any are kept.
func (s *solver) problem(t *training, a *activePair) (_ hinge.Problem, weights []float64) {
	p := s.pairs[a.Index]
	problem := hinge.Problem{
		Level: s.env.Kernel, Cols: s.env.Rows.Block.Cols, Epsilon: s.epsilon,
		Cost: math.Sqrt(s.cost(p[0])*s.cost(p[1])) * s.labels.meanWeight, Size: s.targetSize(),
		Goal: max(0.7*s.tol(), resolution*s.targetSize()), Budget: stepEntries / float64(len(t.Active)),
		LongestSum: math.Inf(1),
	}
	if len(t.Planes) > 0 {
		problem.LongestSum, weights = s.longestSum(s.flat), t.Planes[a.Index].Weights
	}
	return problem, weights
}

// record takes in the outcome of a pair's solve.
func (t *training) record(a *activePair, weights []float64, o hinge.Outcome) {
	const patience = 100 // steps, within which the violation must halve
	*a = activePair{Index: a.Index, Violation: o.Violation, Sigma: o.Sigma, Monitor: a.Monitor}
	a.Monitor.Observe(o.Violation, 0.5, 1)
	if a.Monitor.Idle == patience {
		a.Sigma, t.Stalls = 0, t.Stalls+1
	}
	t.Objective, t.Updates = t.Objective-o.Gain, t.Updates+int64(o.Updates)
	if a.Sigma == 0 {
		t.Violation = max(t.Violation, o.Violation)
	}
	if len(t.Planes) > 0 {
		t.Planes[a.Index] = plane{Weights: weights}
	}
	if o.Apart {
		t.Planes[a.Index], t.Terms = plane{weights, true, o.Mismatch + roundoff*o.Length, o.Excess}, max(t.Terms, o.Terms)
	} else {
		t.PathLength = max(t.PathLength, o.Length)
	}
}

// setVariable fills in a part's row k, which is a global row of one of a pair's classes.
func (s *solver) setVariable(t *training, p pair, part *hinge.Part, k int, row int32, y, coef float64) {
	part.Target[k], part.Coef[k] = y, coef
	if !s.folds.HeldOut(t.Fold, int(row)) {
		part.Lower[k], part.Upper[k] = s.bounds(p, row)
	}
}

// placeOf returns where a training's arrays hold a pair's variable in this worker's row i.
func (s *solver) placeOf(p pair, i int) int {
	return i*s.width() + p.column(s.classOf(int32(s.first+i)))
}

// solveSpread solves one pair with all workers. It is collective.
func (s *solver) solveSpread(t *training, a *activePair) {
	p := s.pairs[a.Index]
	first, end := s.axis.OwnBlocks()
	parts, members := make([]*hinge.Part, end-first), make([][]int, end-first)
	s.axis.Each(func(_ int, span collective.Span) {
		var mine []int
		for row := span.Lo; row < span.Hi; row++ {
			if slices.Contains(p[:], s.classOf(int32(row))) {
				mine = append(mine, row-s.first)
			}
		}
		part := hinge.NewPart(pick(s.flat.rows, mine))
		for k, i := range mine {
			at := s.placeOf(p, i)
			_, y := s.target(i, at%s.width())
			s.setVariable(t, p, part, k, int32(s.first+i), y, t.coef[at])
		}
		parts[span.Block-first], members[span.Block-first] = part, mine
	})
	problem, weights := s.problem(t, a)
	problem.Team = hinge.Spread{Axis: s.axis, Parts: parts}
	weights, outcome := problem.Solve(weights, a.Sigma)
	for block, part := range parts {
		for k, i := range members[block] {
			at := s.placeOf(p, i)
			t.coef[at], t.residual[at] = part.Coef[k], part.Residual[k]
		}
	}
	t.record(a, weights, outcome)
}

// A gathered is a pair whose rows every worker holds, and one solves for.
type gathered struct {
	*activePair
	rows []int32 // global, and rising
	// variables has each row's y and b.
	variables [][2]float64
	// answer is the Outcome, each row's b and residual, and then any weights that are kept.
	answer []float64
}

// solveGathered divides pairs among the workers. It is collective.
func (s *solver) solveGathered(t *training, active []*activePair) {
	pairs, wanted := make([]gathered, len(active)), make([]bool, s.labels.Count())
	for k, a := range active {
		p := s.pairs[a.Index]
		pairs[k] = gathered{activePair: a, rows: merged(s.flat.members[p[0]], s.flat.members[p[1]])}
		wanted[p[0]], wanted[p[1]] = true, true
	}
	s.shareVariables(t, pairs)
	var list []int32
	place := make([]int32, s.axis.Len())
	for row, class := range s.labels.classOf {
		if wanted[class] {
			place[row], list = int32(len(list)), append(list, int32(row))
		}
	}
	vectors := s.flat.shard.Gather(list)

	mine, outer, inner := divide(s.group, pairs)
	outer(len(mine), func(thread, k int) {
		s.solveHere(t, &mine[k], pick(vectors, pick(place, mine[k].rows)), &s.scratch[thread], inner)
	})
	var answers []float64
	for _, g := range mine {
		answers = append(answers, g.answer...)
	}
	answers = collective.Join(s.group, answers)
	for _, g := range pairs {
		answers = s.takeAnswer(t, g, answers)
	}
}

// merged joins two rising lists.
func merged(a, b []int32) []int32 {
	both := make([]int32, 0, len(a)+len(b))
	for len(a) > 0 && len(b) > 0 {
		if a[0] > b[0] {
			a, b = b, a
		}
		both, a = append(both, a[0]), a[1:]
	}
	return append(append(both, a...), b...)
}

// shareVariables gives every worker the pairs' y and b. It is collective.
func (s *solver) shareVariables(t *training, pairs []gathered) {
	var mine []float64
	for k, g := range pairs {
		pairs[k].variables = make([][2]float64, len(g.rows))
		start, end := s.owned(g.rows)
		mine = append(slices.Grow(mine, 3+2*(end-start)), float64(k), float64(start), float64(end))
		for _, row := range g.rows[start:end] {
			i, column := int(row)-s.first, s.pairs[g.Index].column(s.classOf(row))
			_, y := s.target(i, column)
			mine = append(mine, y, t.coef[i*s.width()+column])
		}
	}
	for all := collective.Join(s.group, mine); len(all) > 0; {
		variables := pairs[int(all[0])].variables[int(all[1]):int(all[2])]
		all = all[3:]
		for k := range variables {
			variables[k], all = [2]float64(all), all[2:]
		}
	}
}

// solveHere sets a gathered pair's answer.
func (s *solver) solveHere(t *training, g *gathered, rows []dist.Row, space *scratch, each loop) {
	problem, weights := s.problem(t, g.activePair)
	if s.flat.shard.Sparse() && hinge.Wide(len(rows), problem.Cols) && len(t.Planes) == 0 {
		problem.Cols = narrow(rows, problem.Cols, space)
	}
	n, count := len(rows), 1
	if !hinge.Wide(n, problem.Cols) {
		count = max(1, min(entries(rows)/partEntries, mostParts))
	}
	team := &hinge.Local{Each: each, Poll: s.group.Poll}
	for k := range count {
		first := k * n / count
		part := hinge.NewPart(rows[first : (k+1)*n/count])
		for at := range part.Rows {
			v := g.variables[first+at]
			s.setVariable(t, s.pairs[g.Index], part, at, g.rows[first+at], v[0], v[1])
		}
		team.Parts = append(team.Parts, part)
	}
	problem.Team = team
	weights, outcome := problem.Solve(weights, g.Sigma)
	g.answer = outcome.Append(make([]float64, 0, hinge.OutcomeLength+2*n))
	for _, part := range team.Parts {
		for at, coef := range part.Coef {
			g.answer = append(g.answer, coef, part.Residual[at])
		}
	}
	if len(t.Planes) > 0 {
		g.answer = append(g.answer, weights...)
	}
}

// takeAnswer stores the first of some answers, and returns the rest.
func (s *solver) takeAnswer(t *training, g gathered, answers []float64) []float64 {
	outcome := hinge.ReadOutcome(answers)
	answers = answers[hinge.OutcomeLength:]
	for k, end := s.owned(g.rows); k < end; k++ {
		at := s.placeOf(s.pairs[g.Index], int(g.rows[k])-s.first)
		t.coef[at], t.residual[at] = answers[2*k], answers[2*k+1]
	}
	answers = answers[2*len(g.rows):]
	var weights []float64
	if cols := s.env.Rows.Block.Cols; len(t.Planes) > 0 {
		weights, answers = slices.Clone(answers[:cols]), answers[cols:]
	}
	t.record(g.activePair, weights, outcome)
	return answers
}
