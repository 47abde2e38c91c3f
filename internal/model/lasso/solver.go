package lasso

import (
	"math"
	"slices"

	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/topk"
)

const (
	// finest is the certificate at which a penalty is solved, whatever the tolerance.
	finest = 1e-15
	// stallAfter is the number of iterations without a gain that ends the work on a penalty.
	stallAfter = 3
	// crawlAfter is the number of iterations on one penalty after which an exact solve is the quicker way.
	crawlAfter = 25
	// polishUpTo is the largest working set whose last fit gets a Newton step that the
	// tolerance does not ask for. That takes milliseconds, and usually gives every digit.
	polishUpTo = 1024
)

// A solver is coordinate descent on working sets. An iteration
//
//  1. picks the nonzero coefficients, and the zeros that violate optimality most;
//  2. minimises over those alone (descent.go);
//  3. scans all columns for their correlations with the residual, which give the duality gap.
//
// Where that cannot close the gap in float64, an iteration is instead an exact solve
// on a QR factor (factor.go, activeset.go), from residuals in double the precision.
// path.go says which penalty and fold come next once the gap is closed.
type solver struct {
	*problem
	state
	design   design
	anderson anderson
	// moments describe the fold in training.
	moments *moments
	// factor is that of the same fold, once it has been needed.
	factor *factor
}

func (family) NewSolver(env *model.Env) (model.Solver, error) {
	p, err := newProblem(env)
	if err != nil {
		return nil, err
	}
	if isTall(env.Dataset) {
		return &solver{problem: p, design: newTall(p)}, nil
	}
	return &solver{problem: p, design: newWide(p)}, nil
}

func (s *solver) Step() (model.Progress, error) {
	if s.Steps == 0 {
		s.Monitor = newMonitor()
	}
	var c certificate
	var done bool
	if s.Factored {
		c, done = s.factoredStep()
	} else {
		c, done = s.descentStep()
	}
	s.Steps++

	progress := model.Progress{Objective: c.Objective, Certificate: model.Known(c.Value), Stage: s.describeStage()}
	stalled := s.Monitor.stalled(stallAfter)
	switch {
	case s.Stage != finalFit:
		if done || stalled {
			s.advance(c, done)
		}
	case s.env.Tol() == 0 && !s.onPath():
	case c.Value <= s.env.Tol() && !c.NoBound:
		progress.Stop = model.Converged
	case stalled || done && c.NoBound:
		progress.Stop = model.Stalled
	}
	return progress, nil
}

// descentStep is an iteration of coordinate descent. If that cannot finish, it hands over to factoredStep.
func (s *solver) descentStep() (c certificate, done bool) {
	before, tol := s.Iterate.MSE, s.tol()
	var coef sparse
	if s.smallest() {
		coef = s.smallestStep()
	} else {
		coef, tol = s.descend()
	}
	s.scan(coef, s.Stage == finalFit)
	c, forgiving := s.certifyScan()
	s.Monitor.observe(forgiving)

	// Only the last fit is worth factoring for a gap below the default tolerance.
	enough := tol
	if s.Stage != finalFit || s.env.Tol() == 0 {
		enough = max(tol, defaultGap)
	}
	// Without a bound, a loss that still halves may be on its way to 0, which is one.
	descended := forgiving.Value <= tol && !(c.NoBound && s.Iterate.MSE < before/2)
	if descended && c.Value <= enough && !c.NoBound {
		return c, true
	}
	beyondReach := c.Value-forgiving.Value > enough || descended && c.NoBound
	if s.canFactor && (beyondReach || s.Steps >= crawlAfter || s.Monitor.stalled(stallAfter)) {
		s.Factored, s.Monitor = true, newMonitor()
		return c, false
	}
	return c, descended && c.NoBound
}

// factoredStep solves exactly. Further steps refine away the rounding of the first.
func (s *solver) factoredStep() (c certificate, done bool) {
	s.needFactor()
	// A projection disturbs the fit by its rounding, so it comes once, and the refinement after it.
	project := s.smallest() && !s.Projected
	start, c, better := s.factor.refine(s.Iterate.Coef.nonzero(), s.lambda(), project)
	s.Iterate, s.Projected = start, s.smallest()
	next, nextCertificate, _ := s.factor.refine(better, s.lambda(), false)
	if project || nextCertificate.Objective <= c.Objective {
		s.Iterate, c = next, nextCertificate
	}
	s.Monitor.observe(c)
	if s.Stage != finalFit {
		return c, c.Value <= max(s.tol(), defaultGap)
	}
	return c, c.Value <= s.tol()
}

func (s *solver) tol() float64 { return max(s.env.Tol(), finest) }

// smallest reports whether the fit is least squares with many solutions, of which it seeks the smallest.
func (s *solver) smallest() bool { return s.LeastNorm && s.underdetermined(s.moments) }

// needFactor is collective.
func (s *solver) needFactor() {
	if s.factor == nil {
		s.factor = s.newFactor(s.moments, s.Fold)
	}
}

// descend improves the fit on a working set, and returns its coefficients with the tolerance that they should meet.
func (s *solver) descend() (coef sparse, tol float64) {
	start, earlier := s.Iterate.Coef.nonzero(), s.Earlier
	warmStart := s.Steps == 0 && s.Stage != finalFit
	if warmStart {
		s.Earlier = start
	}
	o := s.objective(s.moments, s.lambda(), s.Iterate.Coef.Cols)
	gap, tol := o.certify(s.Iterate.Coef.Values, s.Iterate.Corr, s.Iterate.MSE).Value, s.tol()
	if gap <= finest {
		return start, tol
	}
	set, complete := s.workingSet(o)
	loss := s.design.restrict(set)
	if !loss.factorable() && s.Stage != finalFit {
		tol = max(tol, s.GetPathTol())
	}
	innerTol := 0.9 * tol // leaves room for the scan's own rounding
	if !complete {
		// More columns will join, so the last digits of this fit would be wasted.
		innerTol = max(innerTol, gap/100)
	}

	d := newDescent(s.env, s.objective(s.moments, s.lambda(), set.Coef.Cols), loss, set, innerTol)
	if warmStart && s.Index >= 2 && s.Lambdas[s.Index-2] > s.Lambdas[s.Index-1] {
		past := s.Lambdas[s.Index-2:]
		d.extrapolate(earlier.at(set.Coef.Cols), (past[1]-past[2])/(past[0]-past[1]))
	}
	d.run(&s.anderson)
	if s.Stage == finalFit && complete && loss.factorable() && len(d.coef) <= polishUpTo {
		loss.newton(d).step()
	}
	return set.Coef.nonzero(), tol
}

// workingSet picks from the iterate, whose objective is o. It is complete if no violation is left out.
func (s *solver) workingSet(o *objective) (set iterate, complete bool) {
	now := s.Iterate
	var chosen []int
	var candidates []topk.Item
	for k, b := range now.Coef.Values {
		p, size := &o.penalties[k], math.Abs(now.Corr[k])
		switch {
		case b != 0 || p.Free(b):
			chosen = append(chosen, k)
		case size > s.candidateShare()*p.L1 && !p.Blocked(b, now.Corr[k]):
			// A near miss has a negative violation.
			candidates = append(candidates, topk.Item{Score: (size - p.L1) / o.norm[k], Index: int32(k)})
		}
	}
	complete = true
	if room := s.design.room(len(chosen)); len(candidates) > room {
		best := topk.New(room + 1)
		for _, candidate := range candidates {
			best.Offer(candidate)
		}
		candidates, complete = best[1:], best.Bar() <= 0
	}
	for _, candidate := range candidates {
		chosen = append(chosen, int(candidate.Index))
	}
	slices.Sort(chosen)
	set = newIterate(len(chosen), now.MSE)
	for _, k := range chosen {
		set.add(now.Coef.Cols[k], now.Coef.Values[k], now.Corr[k])
	}
	return set, complete
}

// candidateShare of the penalty is the correlation at which a zero coefficient joins
// the working set. One that is missed costs another iteration. Sparse data casts
// a wider net, as most of what it then catches is short columns, which cost little.
func (s *solver) candidateShare() float64 {
	if s.env.Dataset.GetSparse() {
		return 0.75
	}
	return 0.9
}

// scan makes coef the iterate, listing the candidates of this penalty and of the next.
func (s *solver) scan(coef sparse, readData bool) {
	lambda := s.lambda()
	if s.Stage != finalFit && s.Index+1 < len(s.Lambdas) {
		lambda = s.Lambdas[s.Index+1]
	}
	s.Iterate = s.design.scan(coef, s.candidateShare()*lambda*s.GetL1Ratio(), readData)
}
