package lasso

import (
	"math"

	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/topk"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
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
// That is all for the squared loss (squared.go). For any other, step 2 minimises its quadratic
// model and is followed by a line search (likelihood.go). path.go says which penalty and fold come next.
type solver struct {
	*problem
	state
	method  method
	design  design
	descent descent
	// listed is the objective of the iterate, or of its working set. It keeps its memory from step to step.
	listed objective
	// moments describe the fold in training.
	moments *moments
	// factor is that of the same fold, once it has been needed.
	factor *factor
}

// A method is the part of a solver that depends on the loss: squared, or likelihood. Its calls are collective.
type method interface {
	// train completes the moments of a new fold.
	train()
	// opening measures the fit at the origin, for all columns. It reports whether that is optimal without a penalty.
	opening(origin sparse) (start iterate, optimal bool)
	// begin sets the iterate at the start of a stage.
	begin(coef sparse)
	// step does an iteration, and reports whether it has done all that it can for this penalty.
	step() (c certificate, done bool)
	// leave comes before the solver moves on from a penalty.
	leave()
	// conclude certifies the iterate as it will be written.
	conclude() certificate
	// split returns the coefficients, class by class, and the intercepts of the data as it was given.
	split(coef sparse) (slopes sparse, intercepts []float64)
	// warnOfFit says what the data leaves undecided, and what the certificate cannot show.
	warnOfFit(out *model.Output, final solution) error
	// report writes the details, around those that all losses have.
	report(out *model.Output, shared *pb.LassoDetails)
	// trivialError is the held-out error of a fit without columns, over the first folds.
	trivialError(folds int) float64
	state(s *model.State)
}

func (family) NewSolver(env *model.Env) (model.Solver, error) {
	p, err := newProblem(env)
	if err != nil {
		return nil, err
	}
	s := &solver{problem: p}
	if p.isTall(env.Dataset) {
		s.design = newTall(p)
	} else {
		s.design = newWide(p)
	}
	s.method = squared{s}
	if p.loss != nil {
		s.method = newLikelihood(s)
	} else if p.projects() {
		s.method = leastNorm{squared{s}}
	}
	return s, nil
}

func (s *solver) Step() (model.Progress, error) {
	if s.Steps == 0 {
		s.Monitor = newMonitor()
	}
	c, done := s.method.step()
	s.Steps++

	progress := model.Progress{
		Objective: c.Objective + s.moments.saturated, Certificate: model.Known(c.Value), Stage: s.describeStage(),
	}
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

func (s *solver) tol() float64 { return max(s.env.Tol(), finest) }

// needFactor is collective.
func (s *solver) needFactor() {
	if s.factor == nil {
		s.factor = s.newFactor(s.moments, s.Fold)
	}
}

// trend notes where the work on a penalty of the path starts. If a line can be drawn through that solution
// and an earlier one, it returns that one, and the penalties from its own on.
func (s *solver) trend(start sparse) (earlier sparse, past []float64) {
	if s.Steps > 0 || s.Stage == finalFit {
		return earlier, nil
	}
	earlier, s.Earlier = s.Earlier, start
	if s.Index < 2 || s.Lambdas[s.Index-2] <= s.Lambdas[s.Index-1] {
		return earlier, nil
	}
	return earlier, s.Lambdas[s.Index-2:]
}

// workingSet picks from the iterate, whose objective is o. It is complete if no violation is left out.
func (s *solver) workingSet(o *objective) (set iterate, complete bool) {
	now := s.Iterate
	in, size, candidates := make([]bool, len(now.Corr)), 0, make([]topk.Item, 0, len(now.Corr)/2)
	for k, b := range now.Coef.Values {
		p, pull := &o.penalties[k], math.Abs(now.Corr[k])
		switch {
		case b != 0 || p.Free(b):
			in[k], size = true, size+1
		case pull > s.candidateShare()*p.L1 && !p.Blocked(b, now.Corr[k]):
			// A near miss has a negative violation.
			candidates = append(candidates, topk.Item{Score: (pull - p.L1) / o.norm[k], Index: int32(k)})
		}
	}
	complete = true
	if room := s.design.room(size); len(candidates) > room {
		best := topk.New(room + 1)
		for _, candidate := range candidates {
			best.Offer(candidate)
		}
		candidates, complete = best[1:], best.Bar() <= 0
	}
	for _, candidate := range candidates {
		in[candidate.Index] = true
	}
	set = newIterate(size+len(candidates), now.MSE)
	for k, col := range now.Coef.Cols {
		if in[k] {
			set.add(col, now.Coef.Values[k], now.Corr[k])
		}
	}
	return set, complete
}

// candidateShare of the penalty is the correlation at which a zero coefficient joins the working set. One that
// is missed costs another iteration, or the last fit its extra digits. For that fit the squared loss on sparse
// data casts a wider net, as most of what it then catches is short columns.
func (s *solver) candidateShare() float64 {
	if s.Stage == finalFit && s.env.Dataset.GetSparse() && s.loss == nil {
		return 0.75
	}
	return 0.9
}

// floor is the correlation above which a scan lists the candidates of this penalty and of the next.
func (s *solver) floor() float64 {
	lambda := s.lambda()
	if s.Stage != finalFit && s.Index+1 < len(s.Lambdas) {
		lambda = s.Lambdas[s.Index+1]
	}
	return s.candidateShare() * lambda * s.GetL1Ratio()
}
