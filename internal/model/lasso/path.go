package lasso

import (
	"fmt"
	"math"

	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/validation"
	"github.com/blockstep/blockstep/internal/numeric/prox"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// A stage is a part of a job. A single fit has only the last.
type stage int

const (
	fullPath  stage = iota // the path on all rows
	foldPaths              // the path again, without each fold in turn
	finalFit               // the chosen penalty, certified from the data itself
)

// state is all that one iteration leaves for the next.
type state struct {
	Lambdas []float64 `cbor:"lambdas"`
	Stage   stage     `cbor:"stage"`
	Fold    int       `cbor:"fold"`
	Index   int       `cbor:"index"`
	Iterate iterate   `cbor:"iterate"`
	// Earlier is the solution two penalties back.
	Earlier sparse `cbor:"earlier"`
	// Steps and Monitor follow the iterations at this penalty.
	Steps   int     `cbor:"steps"`
	Monitor monitor `cbor:"monitor"`
	// Factored is set once coordinate descent has given way, for the rest of this fold.
	Factored bool `cbor:"factored"`
	// LeastNorm asks for the smallest of many solutions, or for none that uses an aliased column.
	// Projected is set once a factor has given the smallest.
	LeastNorm bool `cbor:"least_norm"`
	Projected bool `cbor:"projected"`

	Path []solution `cbor:"path"`
	// Errors has each fold's held-out error at each penalty that it has solved.
	Errors [][]float64 `cbor:"errors"`
	// Stalls counts the penalties that were left short of the tolerance.
	Stalls int `cbor:"stalls"`
}

var version1 = model.Renamed{
	"lasso.position":                "lasso.state",
	"lasso.position/Point":          "iterate",
	"lasso.position/Idle":           "monitor/certificate/idle",
	"lasso.position/Best/Value":     "monitor/certificate/best",
	"lasso.position/Best/Objective": "monitor/objective/best",
	"lasso.position/Best/Absolute":  "",
}

// A solution is the fit to all rows at one penalty.
type solution struct {
	Coef        sparse      `cbor:"coef"`
	MSE         float64     `cbor:"mse"`
	Certificate certificate `cbor:"certificate"`
}

func (s *state) lambda() float64 { return s.Lambdas[s.Index] }

func (s *solver) State(state *model.State) {
	model.Shared(state, "lasso.state", &s.state)
	s.method.state(state)
}

func (s *solver) Resume() error {
	s.train(s.Fold)
	return nil
}

// train turns to the rows outside a fold.
func (s *solver) train(fold int) {
	s.Fold, s.moments, s.factor = fold, s.design.train(fold), nil
	s.method.train()
}

func (s *solver) Start() error {
	s.LeastNorm = s.unpenalised() && !s.box.bounded()
	s.train(validation.AllRows)
	origin := s.origin()
	s.Lambdas = []float64{s.GetLambda()}
	if given := s.GetLambdas(); len(given) > 0 {
		s.Lambdas = given
	} else if s.onPath() {
		s.Lambdas = s.penalties(origin)
	}
	first := finalFit
	if len(s.Lambdas) > 1 || !s.onPath() && s.GetCv() > 0 {
		first = fullPath
	}
	s.enter(first, validation.AllRows, 0, origin)
	return nil
}

// origin returns the coefficients nearest to zero that the bounds allow.
func (s *solver) origin() (origin sparse) {
	for predictor := range s.predictors {
		for j := range s.cols {
			if lo, hi := s.box.at(j); lo > 0 || hi < 0 {
				origin.add(s.variable(predictor, j), prox.Clip(0, lo, hi))
			}
		}
	}
	return origin
}

// penalties returns the path, down from the least penalty at which no coefficient
// leaves the origin. If none would even without a penalty, it is 0 alone.
func (s *solver) penalties(origin sparse) []float64 {
	const leastL1Ratio = 1e-3 // stands in for a smaller one, since no ridge penalty gives zeros
	start, optimal := s.method.opening(origin)
	if optimal {
		return []float64{0}
	}
	o, stiffness := s.objective(s.moments, 0, start.Coef.Cols), s.moments.stiffness
	var steepest, widest float64
	for k, v := range start.Coef.Cols {
		if violation := o.penalties[k].Violation(start.Coef.Values[k], start.Corr[k]); violation != 0 {
			_, j := s.place(v)
			c := &s.moments.cols[j]
			steepest, widest = max(steepest, math.Abs(violation)/c.scale), max(widest, c.spread/c.scale)
		}
	}
	// An L1 penalty is in the unit of the response. A ridge penalty is in that of the curvature, stiffness widest^2.
	first := steepest / max(s.GetL1Ratio(), leastL1Ratio)
	if s.GetL1Ratio() == 0 {
		first *= widest / math.Sqrt(start.MSE/stiffness)
	}
	ratio := s.GetLambdaMinRatio()
	if ratio == 0 {
		ratio = s.defaultMinRatio(s.env.Dataset) * min(1, stiffness*widest*widest/(first*(1-s.GetL1Ratio())))
	}
	lambdas := make([]float64, s.GetPathLength())
	for k := range lambdas {
		lambdas[k] = first * math.Pow(ratio, float64(k)/float64(len(lambdas)-1))
	}
	return lambdas
}

// enter starts a stage, or a fold of one, from the given coefficients.
func (s *solver) enter(next stage, fold, index int, coef sparse) {
	if fold != s.Fold {
		s.train(fold)
	}
	s.Stage, s.Index, s.Steps, s.Earlier, s.Projected = next, index, 0, sparse{}, false
	s.method.begin(coef)
}

// advance keeps what was found at this penalty, and moves on.
func (s *solver) advance(c certificate, solved bool) {
	if !solved {
		s.Stalls++
	}
	s.method.leave()
	if s.Stage == fullPath {
		s.Path = append(s.Path, solution{s.Iterate.Coef.nonzero(), s.Iterate.MSE, c})
	} else {
		s.Errors[s.Fold] = append(s.Errors[s.Fold], s.Iterate.HeldOutMSE)
	}
	switch fold, more := s.folds.Next(s.Fold); {
	case s.Index+1 < len(s.Lambdas):
		s.Index, s.Steps = s.Index+1, 0
	case more:
		s.Errors = append(s.Errors, nil)
		s.enter(foldPaths, fold, 0, s.Path[0].Coef)
	default:
		s.enterFinalFit()
	}
}

// enterFinalFit starts the last stage, at the best penalty known so far.
func (s *solver) enterFinalFit() {
	index := len(s.Path) - 1
	if scores, _ := s.scores(); scores != nil {
		best, oneSE := validation.Choose(scores)
		index = best
		if s.GetChoose() == pb.LassoChoice_LASSO_CHOICE_ONE_SE {
			index = oneSE
		}
	}
	s.enter(finalFit, validation.AllRows, index, s.Path[index].Coef)
}

// scores returns each penalty's held-out error over the folds that are complete, or nil until two are.
func (s *solver) scores() (scores []validation.Score, folds int) {
	for folds < len(s.Errors) && len(s.Errors[folds]) == len(s.Lambdas) {
		folds++
	}
	if folds < 2 {
		return nil, folds
	}
	weights, errors := make([]float64, s.folds.Count), make([]float64, folds)
	for i, fold := range s.folds.Of {
		weights[fold] += s.weights[i]
	}
	for k := range s.Lambdas {
		for fold := range errors {
			errors[fold] = s.Errors[fold][k]
		}
		scores = append(scores, validation.OverFolds(errors, weights[:folds]))
	}
	return scores, folds
}

func (s *solver) describeStage() string {
	penalty := fmt.Sprintf("penalty %d of %d", s.Index+1, len(s.Lambdas))
	switch {
	case s.Stage == foldPaths:
		return s.folds.Stage(s.Fold) + ", " + penalty
	case s.Stage == fullPath:
		return penalty
	case len(s.Path) > 0:
		return "final fit"
	default:
		return ""
	}
}
