package nmf

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/recommend"
	"github.com/blockstep/blockstep/internal/model/validation"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// deadShare of |A| is the weight below which a component is rounding, or on its way to zero.
const deadShare = 1e-6

// factors are W and H with their data: what a fit has under either loss.
type factors struct {
	*problem
	*matrix
	env  *model.Env
	w, h *factor
}

// A rankSolver fits one rank under one loss.
type rankSolver interface {
	model.Solver
	current() *factors
	// startState sets all that Start does but the factors. Resume must follow.
	startState()
	iterate() model.Progress
	// scores ends a candidate, and returns its mean loss on the held-out cells and its figure on the others.
	scores() (heldOut validation.Score, fitted float64)
	// figure returns a held-out score as users see it.
	figure(training *matrix, score validation.Score) float64
	// warnUnlessBetter compares a held-out score with that of the column means.
	warnUnlessBetter(out *model.Output, training *matrix, score validation.Score)
}

func (family) NewSolver(env *model.Env) (model.Solver, error) {
	params := env.Request.GetNmf()
	if len(params.GetRanks()) > 0 {
		return newSelection(env)
	}
	if err := alignWarmStart(env); err != nil {
		return nil, err
	}
	a, err := newMatrix(env, env.Rows, params)
	if err != nil {
		return nil, err
	}
	return newRankSolver(env, a, params.GetRank()), nil
}

func newRankSolver(env *model.Env, a *matrix, rank int32) rankSolver {
	p := newProblem(env.Group, env.Kernel, env.Request.GetNmf(), env.Dataset)
	p.rank, p.palm = int(rank), env.Method() == methodPALM
	f := &factors{problem: p, matrix: a, env: env}
	f.w, f.h = p.newFactors(a.rows, a.cols)
	if isKL(env.Request.GetNmf()) {
		return newKLSolver(f)
	}
	return newSolver(f)
}

func (s *factors) current() *factors { return s }

// describe gives the result its details, and warns of what the shared factors lack. It is collective.
func (s *factors) describe(out *model.Output) *pb.NmfDetails {
	dataUnit := s.unit * s.unit
	details := &pb.NmfDetails{DataNorm: math.Sqrt(s.norm) * dataUnit}
	for k := range s.rank {
		weight := math.Sqrt(s.w.squaredNorm(k) * s.h.squaredNorm(k))
		details.ComponentWeights = append(details.ComponentWeights, weight*dataUnit)
		if weight <= deadShare*math.Sqrt(s.norm) {
			details.DeadComponents++
		}
	}
	if dead := details.GetDeadComponents(); dead > 0 {
		out.Warn("%d of %d components are dead (they add nothing to W H): %s", dead, s.rank, s.deadRemedy())
	}
	_, details.EmptyRows = s.rows.countObserved()
	_, details.EmptyCols = s.cols.countObserved()
	if rows, cols := details.GetEmptyRows(), details.GetEmptyCols(); rows+cols > 0 {
		out.Warn("%d rows and %d columns have no observed entry to fit, so their factors are zero", rows, cols)
	}
	out.Result.Details = &pb.Result_Nmf{Nmf: details}
	return details
}

func (s *factors) deadRemedy() string {
	switch {
	case s.norm == 0:
		return "every entry of the matrix is zero"
	case s.isPenalised():
		return "lower --l1 and --l2, or --rank"
	default:
		return "the data may have a lower rank; lower --rank, or try --init random"
	}
}

func (s *factors) describeHoldout(squares validation.Score) *pb.NmfHoldout {
	return &pb.NmfHoldout{
		Entries:       int64(math.Round(s.holdout.cells)),
		RelativeError: s.holdout.relativeError(squares), Rmse: math.Sqrt(squares.Mean) * s.unit * s.unit,
	}
}

// write adds the factors to the result, and leaves them in its units.
func (s *factors) write(out *model.Output) {
	floats.Scale(s.unit, s.w.x.Mat.Data)
	floats.Scale(s.unit, s.h.x.Mat.Data)
	out.Panel(model.Array{Name: "W", RowNames: fit.RowNames}, s.w.x)
	out.Transposed(model.Array{Name: "H", ColNames: fit.ColNames}, s.h.x)
	if hasRowIDs(s.env.Dataset) {
		out.File(recommend.SeenFile, s.seen)
	}
}
