package lasso

import (
	"math"

	"github.com/blockstep/blockstep/internal/model"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// squared is the method for the squared loss. That is its own quadratic model, and centring finds the intercept.
type squared struct{ *solver }

func (squared) state(*model.State) {}
func (squared) leave()             {}

func (s squared) train() {
	m := s.moments
	m.stiffness, m.nullMSE = 1, m.y.curvature
	if m.y.curvature == 0 {
		m.negligible = exactFit * math.Pow(s.intercept(m, s.origin()), 2) / 2 // all that is left to round
	} else if s.unpenalised() {
		m.negligible = exactFit * s.typical * m.y.curvature / 2
	}
	if !s.unpenalised() || len(m.varying) == 0 || m.cancels || s.underdetermined(m) {
		return
	}
	m.convexity = s.design.restrict(s.varyingSet(iterate{})).convexity(s.env, s.objective(m, 0, m.varying).norm)
	const evenWeights = 1e-3 // beyond, heavy rows may make columns look alike
	if m.convexity == 0 && s.LeastNorm && len(m.varying) <= largestGram && s.typical > evenWeights {
		s.dropAliased()
	}
}

func (s squared) opening(origin sparse) (start iterate, optimal bool) {
	start = s.design.scan(origin, 0, false)
	return start, s.objective(s.moments, 0, start.Coef.Cols).certify(start.Coef.Values, start.Corr, start.MSE).Value == 0
}

func (s squared) begin(coef sparse) {
	// A descent would go astray on sums that have lost a column, or along dependent columns.
	singular := s.unpenalised() && s.moments.convexity == 0 && !s.underdetermined(s.moments)
	s.Factored = s.canFactor && (s.moments.cancels || singular)
	if s.LeastNorm && s.Stage == foldPaths {
		coef = sparse{} // those of all rows have seen the fold, in directions that its fit would not change
	}
	s.scan(coef, false)
}

// scan makes coef the iterate.
func (s squared) scan(coef sparse, readData bool) {
	s.Iterate = s.design.scan(coef, s.floor(), readData)
}

func (s squared) step() (c certificate, done bool) {
	if s.Factored {
		return s.factoredStep()
	}
	return s.descentStep()
}

// descentStep is an iteration of coordinate descent. If that cannot finish, it hands over to factoredStep.
func (s squared) descentStep() (c certificate, done bool) {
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
func (s squared) factoredStep() (c certificate, done bool) {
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

// smallest reports whether the fit is least squares with many solutions, of which it seeks the smallest.
func (s squared) smallest() bool { return s.LeastNorm && s.underdetermined(s.moments) }

// descend improves the fit on a working set, and returns its coefficients with the tolerance that they should meet.
func (s squared) descend() (coef sparse, tol float64) {
	start := s.Iterate.Coef.nonzero()
	earlier, past := s.trend(start)
	o := s.setObjective(&s.listed, s.moments, s.lambda(), s.Iterate.Coef.Cols)
	gap, tol := o.certify(s.Iterate.Coef.Values, s.Iterate.Corr, s.Iterate.MSE), s.tol()
	if gap.Value <= finest {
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
		innerTol = max(innerTol, gap.Value/100)
	}

	d := &s.descent
	d.reset(s.env, s.setObjective(o, s.moments, s.lambda(), set.Coef.Cols), loss, set, innerTol)
	if tol > s.tol() {
		// Where the penalty is a small part of the objective, a loose gap is met long before the fit is good.
		d.worthChecking = s.tol() * gap.Objective
	}
	if past != nil {
		d.extrapolate(earlier.at(set.Coef.Cols), (past[1]-past[2])/(past[0]-past[1]))
	}
	d.run()
	if s.Stage == finalFit && complete && loss.factorable() && len(d.coef) <= polishUpTo {
		loss.newton(d).step()
	}
	return set.Coef.nonzero(), tol
}

func (s squared) conclude() (c certificate) {
	if s.Stage != finalFit || s.Steps == 0 {
		s.scan(s.Iterate.Coef.nonzero(), true)
	}
	if !s.Factored {
		c, _ = s.certifyScan()
		return c
	}
	s.needFactor()
	s.Iterate, c, _ = s.factor.refine(s.Iterate.Coef.nonzero(), s.lambda(), false)
	return c
}

func (s squared) split(coef sparse) (slopes sparse, intercepts []float64) {
	return coef, []float64{s.intercept(s.moments, coef)}
}

func (s squared) report(out *model.Output, shared *pb.LassoDetails) {
	out.Result.Details = &pb.Result_Lasso{Lasso: shared}
	if s.message != "lasso" {
		out.Result.Details = &pb.Result_LeastSquares{LeastSquares: &pb.LeastSquaresDetails{Fit: shared.GetFit()}}
	}
}
