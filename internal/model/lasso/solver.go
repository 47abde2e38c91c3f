package lasso

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/prox"
)

const (
	// finest is the certificate at which a penalty is solved, whatever the tolerance.
	finest = 1e-15
	// stallAfter is the number of iterations without a gain that ends the work on a penalty.
	stallAfter = 3
	// leastL1Ratio stands in for a smaller one at the start of a path, since no ridge penalty gives zeros.
	leastL1Ratio = 1e-3
)

// A stage is a part of a job. A single fit has only the last.
type stage int

const (
	tracing    stage = iota // the path on all rows
	validating              // the path again, without each fold in turn
	finishing               // the chosen penalty, certified from the data itself
)

// A solver walks through the stages. Each Step descends on one working set and scans once.
type solver struct {
	*problem
	design      design
	accelerator anderson
	// moments are those of the fold trained, and nil before any.
	moments *moments
	trained int
	at      position
}

// position is all of a solver's state.
type position struct {
	Lambdas []float64 `cbor:"lambdas"`
	Stage   stage     `cbor:"stage"`
	Fold    int       `cbor:"fold"`
	Index   int       `cbor:"index"`
	// Point is the present fit, and Earlier the solution two penalties back.
	Point   point  `cbor:"point"`
	Earlier sparse `cbor:"earlier"`
	// Steps counts the iterations at this penalty, and Idle those since Best improved.
	Steps int         `cbor:"steps"`
	Idle  int         `cbor:"idle"`
	Best  certificate `cbor:"best"`

	Path []solution `cbor:"path"`
	// Errors has each fold's held-out error at each penalty that it has solved.
	Errors [][]float64 `cbor:"errors"`
	// Stalls counts the penalties that were left short of the tolerance.
	Stalls int `cbor:"stalls"`
}

// A solution is the fit to all rows at one penalty.
type solution struct {
	Coef        sparse      `cbor:"coef"`
	MSE         float64     `cbor:"mse"`
	Certificate certificate `cbor:"certificate"`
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

func (s *solver) Start() error {
	s.at.Lambdas = []float64{s.GetLambda()}
	if s.onPath() {
		s.at.Lambdas = s.penalties()
	}
	if len(s.at.Lambdas) > 1 || !s.onPath() && s.GetCv() > 0 {
		s.enter(tracing, allRows, 0, s.origin())
	} else {
		s.enter(finishing, allRows, 0, s.origin())
	}
	return nil
}

func (s *solver) State(state *model.State) { model.Shared(state, "lasso.position", &s.at) }

func (s *solver) Resume() error {
	s.train(s.at.Fold)
	return nil
}

func (s *solver) train(fold int) {
	if s.moments == nil || s.trained != fold {
		s.moments, s.trained = s.design.train(fold), fold
	}
}

// origin returns the coefficients nearest to zero that the bounds allow.
func (s *solver) origin() sparse {
	var coef sparse
	for j := range s.cols {
		if lo, hi := s.box.at(j); lo > 0 || hi < 0 {
			coef.add(int32(j), prox.Clip(0, lo, hi))
		}
	}
	return coef
}

// penalties returns the path, down from the least penalty at which no coefficient
// leaves the origin. If none would even without a penalty, it is 0 alone.
func (s *solver) penalties() []float64 {
	s.train(allRows)
	start := s.design.scan(s.origin(), 0, false)
	o := s.objective(s.moments, 0, start.Coef.Cols)
	if o.certify(start.Coef.Values, start.Corr, start.MSE).Value == 0 {
		return []float64{0}
	}
	largest := 0.0
	for k, j := range start.Coef.Cols {
		if t := &o.terms[k]; t.curvature > 0 && !t.held(start.Coef.Values[k], start.Corr[k]) {
			largest = max(largest, math.Abs(start.Corr[k])/s.moments.cols[j].scale)
		}
	}
	largest /= max(s.GetL1Ratio(), leastL1Ratio)
	lambdas := make([]float64, s.GetPathLength())
	for k := range lambdas {
		lambdas[k] = largest * math.Pow(s.GetLambdaMinRatio(), float64(k)/float64(len(lambdas)-1))
	}
	return lambdas
}

// enter starts a stage, or a fold of one, from the given coefficients.
func (s *solver) enter(next stage, fold, index int, coef sparse) {
	at := &s.at
	at.Stage, at.Fold, at.Index, at.Steps, at.Earlier = next, fold, index, 0, sparse{}
	s.train(fold)
	s.scan(coef, false)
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

// scan measures a fit, listing the candidates of this penalty and of the next.
func (s *solver) scan(coef sparse, readData bool) {
	at := &s.at
	lambda := at.Lambdas[at.Index]
	if at.Stage != finishing && at.Index+1 < len(at.Lambdas) {
		lambda = at.Lambdas[at.Index+1]
	}
	at.Point = s.design.scan(coef, s.candidateShare()*lambda*s.GetL1Ratio(), readData)
}

func (s *solver) certificate() certificate {
	p := s.at.Point
	return s.objective(s.moments, s.at.Lambdas[s.at.Index], p.Coef.Cols).certify(p.Coef.Values, p.Corr, p.MSE)
}

func (s *solver) Step() (model.Progress, error) {
	at := &s.at
	if at.Steps == 0 {
		at.Best, at.Idle = certificate{Objective: math.MaxFloat64, Value: math.MaxFloat64}, 0
	}
	coef, target := s.descend()
	s.scan(coef, at.Stage == finishing)
	c := s.certificate()
	at.Steps++
	if at.Idle++; at.Best.improve(c) {
		at.Idle = 0
	}
	progress := model.Progress{Objective: c.Objective, Certificate: model.Known(c.Value), Stage: s.describeStage()}
	switch {
	case c.Value > target && at.Idle < stallAfter:
	case at.Stage != finishing:
		if c.Value > target {
			at.Stalls++
		}
		s.record(c)
	case s.env.Tol() == 0 && !s.onPath():
	case c.Value <= s.env.Tol():
		progress.Stop = model.Converged
	case at.Idle >= stallAfter:
		progress.Stop = model.Stalled
	}
	return progress, nil
}

// descend improves the fit on a working set, and returns its coefficients
// with the certificate that they should meet.
func (s *solver) descend() (coef sparse, target float64) {
	at := &s.at
	lambda, start := at.Lambdas[at.Index], at.Point.Coef.nonzero()
	fresh := at.Steps == 0 && at.Stage != finishing
	earlier := at.Earlier
	if fresh {
		at.Earlier = start
	}
	set, complete, c := s.workingSet(lambda)
	if target = max(s.env.Tol(), finest); c.Value <= finest {
		return start, target
	}
	d := newDescent(s.problem, s.objective(s.moments, lambda, set.Coef.Cols), s.design.restrict(set), set)
	if _, factored := d.loss.(*gramLoss); !factored && at.Stage != finishing {
		target = max(target, s.GetPathTol())
	}
	aim := 0.9 * target // leaves room for the scan's own rounding
	if !complete {
		// More columns will join, so the last digits of this fit would be wasted.
		aim = max(aim, c.Value/100)
	}
	if fresh && at.Index >= 2 {
		past := at.Lambdas[at.Index-2:]
		if span := past[0] - past[1]; span > 0 {
			d.follow(earlier.at(set.Coef.Cols), (past[1]-past[2])/span)
		}
	}
	d.run(aim, &s.accelerator)
	if at.Stage == finishing && complete && len(d.coef) <= polishUpTo {
		d.solveFree()
	}
	return set.Coef.nonzero(), target
}

// polishUpTo is the largest working set whose last fit gets a Newton step that the
// tolerance does not ask for. That takes milliseconds, and usually gives every digit.
const polishUpTo = 1024

// workingSet picks the nonzero coefficients and the zeros that most want to move.
// It is complete if it has all that do. The certificate is that of the present fit.
func (s *solver) workingSet(lambda float64) (set point, complete bool, c certificate) {
	p := s.at.Point
	o := s.objective(s.moments, lambda, p.Coef.Cols)
	type candidate struct {
		place int
		urge  float64
	}
	var chosen []int
	var candidates []candidate
	for k, b := range p.Coef.Values {
		t, size := &o.terms[k], math.Abs(p.Corr[k])
		switch {
		case b != 0 || t.free(b):
			chosen = append(chosen, k)
		case size > s.candidateShare()*t.l1 && !t.held(b, p.Corr[k]):
			candidates = append(candidates, candidate{k, (size - t.l1) / t.root})
		}
	}
	complete = true
	if room := s.design.room(len(chosen)); len(candidates) > room {
		slices.SortFunc(candidates, func(a, b candidate) int { return cmp.Or(cmp.Compare(b.urge, a.urge), a.place-b.place) })
		candidates, complete = candidates[:room], candidates[room].urge <= 0
	}
	for _, joining := range candidates {
		chosen = append(chosen, joining.place)
	}
	slices.Sort(chosen)
	set = newPoint(len(chosen))
	set.MSE = p.MSE
	for _, k := range chosen {
		set.Coef.add(p.Coef.Cols[k], p.Coef.Values[k])
		set.Corr = append(set.Corr, p.Corr[k])
	}
	return set, complete, o.certify(p.Coef.Values, p.Corr, p.MSE)
}

// record keeps what a solved penalty found, and moves on.
func (s *solver) record(c certificate) {
	at := &s.at
	if at.Stage == tracing {
		at.Path = append(at.Path, solution{at.Point.Coef.nonzero(), at.Point.MSE, c})
	} else {
		at.Errors[at.Fold] = append(at.Errors[at.Fold], at.Point.HeldOutMSE)
	}
	switch {
	case at.Index+1 < len(at.Lambdas):
		at.Index, at.Steps = at.Index+1, 0
	case at.Fold+1 < int(s.GetCv()):
		at.Errors = append(at.Errors, nil)
		s.enter(validating, at.Fold+1, 0, at.Path[0].Coef)
	default:
		s.enterChoice()
	}
}

// enterChoice starts the last stage, at the best penalty known so far.
func (s *solver) enterChoice() {
	index := len(s.at.Path) - 1
	if v := s.validate(); v != nil {
		index = v.choice(s.GetChoose())
	}
	s.enter(finishing, allRows, index, s.at.Path[index].Coef)
}

func (s *solver) describeStage() string {
	at := &s.at
	penalty := fmt.Sprintf("penalty %d of %d", at.Index+1, len(at.Lambdas))
	switch {
	case at.Stage == validating:
		return fmt.Sprintf("fold %d of %d, %s", at.Fold+1, s.GetCv(), penalty)
	case at.Stage == tracing:
		return penalty
	case len(at.Path) > 0:
		return "final fit"
	default:
		return ""
	}
}
