package model

import (
	"errors"
	"fmt"
	"math"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/storage/pack"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// ErrCheckpoint marks a checkpoint that cannot be loaded.
var ErrCheckpoint = errors.New("the checkpoint cannot be loaded")

// A Run drives one worker's solver: it counts iterations, keeps the history and
// applies the iteration limit. Its methods are collective, and are called
// inside Group.Run.
type Run struct {
	about   Description
	env     *Env
	solver  Solver
	status  Status
	history history
}

// Status is where a run stands. It is the same on every worker.
type Status struct {
	// Last is the latest iteration.
	Last Point `cbor:"last"`
	// Certificate is the latest that was measured.
	Certificate Measure       `cbor:"certificate"`
	Stage       string        `cbor:"stage"`
	Stop        pb.StopReason `cbor:"stop"`
}

// Stopped reports whether the run has nothing left but Finish.
func (s Status) Stopped() bool { return s.Stop != pb.StopReason_STOP_REASON_UNSPECIFIED }

// Begin starts a solver, or resumes it if there is a checkpoint.
func Begin(m Model, env *Env, checkpoint pack.Source) (*Run, error) {
	solver, err := m.NewSolver(env)
	if err != nil {
		return nil, err
	}
	r := &Run{about: m.Describe(), env: env, solver: solver}
	if checkpoint == nil {
		return r, solver.Start()
	}
	if _, err := r.visit(checkpoint); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrCheckpoint, err)
	}
	return r, solver.Resume()
}

// Status returns where the run stands.
func (r *Run) Status() Status { return r.status }

// Advance iterates until the given iteration is done or the run stops.
func (r *Run) Advance(until int) error {
	for s := &r.status; !s.Stopped() && s.Last.Iteration < until; {
		r.env.Group.Poll()
		p, err := r.solver.Step()
		if err != nil {
			return err
		}
		iteration := s.Last.Iteration + 1
		if !finite(p.Objective) {
			return overflow(iteration, p.Objective)
		}
		p.Certificate.Known = p.Certificate.Known && finite(p.Certificate.Value)
		s.Last = Point{Iteration: iteration, Objective: p.Objective, Certificate: p.Certificate, RelativeError: p.RelativeError}
		s.Stage, s.Stop = p.Stage, p.Stop
		if p.Certificate.Known {
			s.Certificate = p.Certificate
		}
		if !s.Stopped() && iteration >= int(r.env.Request.GetOptions().GetMaxIter()) {
			s.Stop = pb.StopReason_STOP_REASON_MAX_ITER
		}
		// Thinning would otherwise lose certificates that are measured only now and then.
		kept := s.Last
		if r.history.Stride > 1 {
			kept.Certificate = s.Certificate
		}
		r.history.add(kept)
	}
	return nil
}

func finite(x float64) bool { return !math.IsNaN(x) && !math.IsInf(x, 0) }

func overflow(iteration int, objective float64) error {
	return fault.Inputf("", "the objective is %v at iteration %d: the values or the step are too large for float64; scale the data down", objective, iteration)
}

// Save returns a copy of this worker's part of a checkpoint.
func (r *Run) Save() ([]pack.Piece, error) { return r.visit(nil) }

func (r *Run) visit(source pack.Source) ([]pack.Piece, error) {
	s := newState(r.env.Group, source, r.about.Version1)
	Shared(s, "run.status", &r.status)
	Shared(s, "run.history", &r.history)
	if s.err == nil {
		r.solver.State(s)
	}
	return s.saved, s.err
}

// Finish returns the result, which is complete on worker 0, and this worker's
// pieces of its arrays. A run that has not stopped has run out of time.
func (r *Run) Finish() (*pb.Result, []pack.Piece, error) {
	s, options := r.status, r.env.Request.GetOptions()
	if !s.Stopped() {
		s.Stop = pb.StopReason_STOP_REASON_MAX_TIME
	}
	out := &Output{env: r.env, Result: &pb.Result{
		FormatVersion: fit.FormatVersion, Model: r.about.Name, Method: options.GetMethod(),
		Parameters: r.env.Request, Dataset: r.env.Dataset, Kernel: r.env.Kernel.String(),
		Iterations: int32(s.Last.Iteration), Objective: s.Last.Objective, RelativeError: s.Last.RelativeError.Proto(),
		StopReason: s.Stop, History: r.history.endingAt(s.Last),
		Warnings: append([]string(nil), r.env.Dataset.GetReading().GetWarnings()...),
	}}
	if err := r.solver.Finish(out); err != nil {
		return nil, nil, err
	}
	result := out.Result
	if !finite(result.GetObjective()) {
		return nil, nil, overflow(s.Last.Iteration, result.GetObjective())
	}
	if result.GetCertificate() == nil {
		return nil, nil, fmt.Errorf("model %s gave no certificate", r.about.Name)
	}
	result.Certificate.Tolerance = options.GetTol()
	result.Converged = result.GetStopReason() == Converged
	warnOfStop(out)
	if err := out.dataNames(); err != nil {
		return nil, nil, err
	}
	return result, out.pieces, nil
}

func warnOfStop(out *Output) {
	c := out.Result.GetCertificate()
	if c.GetTolerance() == 0 {
		return
	}
	standing := fmt.Sprintf("with the certificate at %.3g and the tolerance at %.3g", c.GetValue(), c.GetTolerance())
	switch out.Result.GetStopReason() {
	case pb.StopReason_STOP_REASON_MAX_ITER:
		out.Warn("stopped at the limit of %d iterations %s; raise --max-iter to go on", out.Result.GetIterations(), standing)
	case pb.StopReason_STOP_REASON_MAX_TIME:
		out.Warn("stopped at the time limit %s; raise --max-time to go on", standing)
	case Stalled:
		out.Warn("stalled %s", standing)
	default:
	}
}
