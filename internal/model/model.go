// Package model is the contract between a solver and the cluster. Below it is
// one package for each model family.
//
// A model supplies the mathematics. Limits, history, checkpoints, transport and
// recovery are written once, in Run and outside this package.
package model

import (
	"context"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/dist/cost"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// A Model is a family of problems. It holds no state.
type Model interface {
	Describe() Description
	// Check refuses parameters that are wrong for any data, before any is read.
	// The method is already filled in and known.
	Check(req *pb.SubmitJobRequest) error
	// Plan refuses data that the model cannot take, and writes every default
	// into req, tol and max_iter among them. Planning its own output again must
	// change nothing.
	Plan(req *pb.SubmitJobRequest, data *pb.Dataset) (Plan, error)
	// NewSolver runs on each worker in each epoch, and may use collectives. It
	// builds what follows from the data and the parameters alone.
	NewSolver(env *Env) (Solver, error)
	// Predict applies a fit to new rows, with no cluster. Named columns arrive
	// in the order of the training data's, unless Description.OwnAlignment is set.
	Predict(ctx context.Context, f *fit.Fit, in *table.Table, opts PredictOptions) (*Prediction, error)
}

// Description is what holds for every job of a model.
type Description struct {
	// Name is the request's oneof field, with dashes for underscores.
	Name string
	// Methods lists the default first.
	Methods []string
	// OwnAlignment is set by a model whose Predict matches names and widths itself.
	OwnAlignment bool
	// Recommends is set by a model that takes PredictOptions.Top and FoldIn, and Classifies by one that takes Decision.
	Recommends, Classifies bool
	// AnyWidth is set by a model that uses the columns of a LIBSVM file that its training data lacked.
	AnyWidth bool
	// Probabilities is set by a model that takes PredictOptions.Probability.
	Probabilities bool
	// PredictsPairs is set by a model whose input may list (row, column) pairs to predict, in place of whole rows.
	// That does not hold for a fit with the parameter "shape", whose rows are measurements of another matrix.
	PredictsPairs bool
	// Version1 says where the fields of a version-1 checkpoint belong today.
	Version1 Renamed
}

// A Plan tells the coordinator what a job needs.
type Plan struct {
	// Extras are the ids of further data sets, small enough for each worker to load whole.
	Extras []string
	// SharedBytes is the memory that every worker needs, and SplitBytes what
	// they divide among them. Neither counts the row blocks as they are loaded.
	SharedBytes, SplitBytes int64
	// HaloBytes is the memory for each factor row that a worker holds for another.
	HaloBytes int64
	// Work names the layout, and tells the planner how many workers pay.
	cost.Work
	// RowWork is what a row or column costs, counted in entries, where that is far
	// more than a few. Workers then get equal work, and not equal entries.
	RowWork int64
}

// A Solver is one worker's part of a job. Its methods are collective.
//
// After NewSolver comes either Start, or State (loading) and Resume. Then come
// any number of Step and State (saving) calls, and last Finish. The bits of the
// result must not depend on the workers, the threads, or where a run was resumed.
type Solver interface {
	// Start sets the state before the first iteration.
	Start() error
	// State lists everything that changes from one Step to the next, and
	// anything costly that Start found. The same calls save and load it. It
	// makes no collective call.
	State(s *State)
	// Resume rebuilds what follows from the loaded state, such as other workers' rows.
	Resume() error
	// Step does one iteration. All workers return the same.
	Step() (Progress, error)
	// Finish reports the arrays, objective, certificate and details. It may come after any Step.
	Finish(out *Output) error
}

// Progress is the outcome of one iteration.
type Progress struct {
	// Objective must be finite, or the job fails.
	Objective float64
	// Certificate and RelativeError are set on the iterations that measure them.
	Certificate, RelativeError Measure
	// Stage names a phase, such as "fold 2 of 5"; it may be empty.
	Stage string
	// Stop is Converged or Stalled once the solver is done. With a tolerance of
	// 0, only a solver that has run out of work, such as a path, may stop.
	Stop pb.StopReason
}

// The reasons that a solver gives for stopping.
const (
	Converged = pb.StopReason_STOP_REASON_CONVERGED
	Stalled   = pb.StopReason_STOP_REASON_STALLED
)

// A Measure is a number that may be unknown, which its zero value is.
type Measure struct {
	Value float64 `cbor:"value"`
	Known bool    `cbor:"known"`
}

// Known returns a measured number.
func Known(value float64) Measure { return Measure{Value: value, Known: true} }

// Proto returns the measure as an optional field.
func (m Measure) Proto() *float64 {
	if !m.Known {
		return nil
	}
	return &m.Value
}
