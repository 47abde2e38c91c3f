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

func (s *solver) State(state *model.State) { model.Shared(state, "lasso.state", &s.state) }

func (s *solver) Resume() error {
	s.moments = s.design.train(s.Fold)
	return nil
}

func (s *solver) Start() error {
	s.Fold, s.moments = validation.AllRows, s.design.train(validation.AllRows)
	var origin sparse // the coefficients nearest to zero that the bounds allow
	for j := range s.cols {
		if lo, hi := s.box.at(j); lo > 0 || hi < 0 {
			origin.add(int32(j), prox.Clip(0, lo, hi))
		}
	}
	s.Lambdas = []float64{s.GetLambda()}
	if s.onPath() {
		s.Lambdas = s.penalties(origin)
	}
	first := finalFit
	if len(s.Lambdas) > 1 || !s.onPath() && s.GetCv() > 0 {
		first = fullPath
	}
	s.enter(first, validation.AllRows, 0, origin)
	return nil
}

// penalties returns the path, down from the least penalty at which no coefficient
// leaves the origin. If none would even without a penalty, it is 0 alone.
func (s *solver) penalties(origin sparse) []float64 {
	const leastL1Ratio = 1e-3 // stands in for a smaller one, since no ridge penalty gives zeros
	start := s.design.scan(origin, 0, false)
	o := s.objective(s.moments, 0, start.Coef.Cols)
	if o.certify(start.Coef.Values, start.Corr, start.MSE).Value == 0 {
		return []float64{0}
	}
	largest := 0.0
	for k, j := range start.Coef.Cols {
		if violation := o.penalties[k].Violation(start.Coef.Values[k], start.Corr[k]); violation != 0 {
			largest = max(largest, math.Abs(violation)/s.moments.cols[j].scale)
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
	if fold != s.Fold {
		s.moments = s.design.train(fold)
	}
	s.Stage, s.Fold, s.Index, s.Steps, s.Earlier = next, fold, index, 0, sparse{}
	s.scan(coef, false)
}

// advance keeps what was found at this penalty, and moves on.
func (s *solver) advance(c certificate, solved bool) {
	if !solved {
		s.Stalls++
	}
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
