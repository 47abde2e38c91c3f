// Package task is what the steps of a task do: read files from storage into a data set, or predict them.
//
// A task goes through stages. The steps of one stage are independent, hand on their data through the
// store, and name the stage that follows. Each writes the same bytes whenever and wherever it runs.
//
//	planning     lists the input, and cuts it into pieces
//	parsing      turns a piece into runs of numbers, with its own codes for words and ids
//	merging      numbers the ids of triplets, and cuts their rows into bands
//	shuffling    deals a run's entries to the bands
//	sorting      orders a band's entries, and merges duplicates
//	storing      joins the runs or bands, writes the blocks and hashes them
//	predicting   applies a fit to a piece or a band, and stores the rows as a part
//	checking     sums the parts up
//	writing      copies a part to the output folder
//	marking      writes that folder's marker
//
// An input that cannot be cut goes straight from planning to storing or predicting, where one step reads it all.
package task

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"strings"

	"github.com/blockstep/blockstep/internal/control/clusterpb"
	"github.com/blockstep/blockstep/internal/data/matio"
	"github.com/blockstep/blockstep/internal/failpoint"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/result/serving"
	"github.com/blockstep/blockstep/internal/storage/store"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

const (
	planning   = clusterpb.StageKind_STAGE_KIND_PLANNING
	parsing    = clusterpb.StageKind_STAGE_KIND_PARSING
	merging    = clusterpb.StageKind_STAGE_KIND_MERGING
	shuffling  = clusterpb.StageKind_STAGE_KIND_SHUFFLING
	sorting    = clusterpb.StageKind_STAGE_KIND_SORTING
	storing    = clusterpb.StageKind_STAGE_KIND_STORING
	predicting = clusterpb.StageKind_STAGE_KIND_PREDICTING
	checking   = clusterpb.StageKind_STAGE_KIND_CHECKING
	writing    = clusterpb.StageKind_STAGE_KIND_WRITING
	marking    = clusterpb.StageKind_STAGE_KIND_MARKING
)

// stepBytes is the memory of a step, apart from any model and the ids: a few arrays as large as a spool holds.
const stepBytes = 384 << 20

// A Runner runs steps, any number at once.
type Runner struct {
	Store *store.Store
	// Models may be nil for one that only imports.
	Models  *serving.Cache
	TempDir string
	Log     *slog.Logger
}

// A step is one run of one step.
type step struct {
	*Runner
	ctx     context.Context
	request *clusterpb.RunStepRequest
	task    *pb.Task
	stage   *clusterpb.Stage
	index   int
	scratch scratch
}

type response = clusterpb.RunStepResponse

// Run does a step. A failure, even a panic, is in the response.
func (r *Runner) Run(ctx context.Context, request *clusterpb.RunStepRequest) (answer *clusterpb.RunStepResponse) {
	record := request.GetRecord()
	defer func() {
		if cause := recover(); cause != nil {
			r.Log.Error("panic", "task", record.GetTask().GetId(), "panic", fmt.Sprint(cause), "stack", string(debug.Stack()))
			message := fmt.Sprint("blockstep has a bug, whose trace is in a worker's log: ", cause)
			answer = &response{Failure: &clusterpb.StepFailure{Message: strings.ToValidUTF8(message, "?")}}
		}
	}()
	s := &step{
		Runner: r, ctx: ctx, request: request, task: record.GetTask(), stage: record.GetStage(),
		index: int(request.GetIndex()),
	}
	s.useScratch()
	answer, err := s.run()
	if err != nil {
		return s.recover(err)
	}
	failpoint.Pass(failpoint.Point(s.task.GetStage()))
	return answer
}

func (s *step) run() (*response, error) {
	switch s.stage.GetKind() {
	case planning:
		return s.plan()
	case parsing:
		return s.withInput(s.parse)
	case merging:
		return s.withInput(s.merge)
	case shuffling:
		return s.shuffle()
	case sorting:
		return s.sort()
	case storing:
		return s.withInput(s.storeDataset)
	case predicting:
		return s.withInput(s.predict)
	case checking:
		return s.checkParts()
	case writing:
		return s.writePart()
	case marking:
		return s.mark()
	}
	return nil, fault.Inputf("", "this worker knows no stage %v: upgrade it", s.stage.GetKind())
}

// then names the next stage.
func (s *step) then(kind clusterpb.StageKind, steps int) *response {
	return &response{Next: &clusterpb.Stage{
		Kind: kind, Steps: int32(steps), StepBytes: stepBytes,
		Cut: s.stage.GetCut(), Plan: s.stage.GetPlan(), Restarts: s.stage.GetRestarts(),
	}}
}

// maxRestarts leaves room for two coarser cuts and a few losses of scratch objects.
const maxRestarts = 5

// replan starts the task again, with no finer a cut than this.
func (s *step) replan(cut clusterpb.Cut, cause error) *response {
	if s.stage.GetRestarts() >= maxRestarts {
		return &response{Failure: failureOf(cause)}
	}
	s.Log.Info("a task is planned again", "task", s.task.GetId(), "cut", cut, "reason", cause)
	again := s.then(planning, 1)
	again.Next.Cut, again.Next.Restarts = cut, s.stage.GetRestarts()+1
	return again
}

// recover turns an error into a new plan where that cures it, and otherwise into a failure.
func (s *step) recover(err error) *response {
	switch {
	case errors.Is(err, errScratchLost):
		return s.replan(s.stage.GetCut(), err)
	case errors.Is(err, matio.ErrNeedsFiles):
		return s.replan(clusterpb.Cut_CUT_FILES, err)
	case errors.Is(err, matio.ErrNeedsWhole):
		return s.replan(clusterpb.Cut_CUT_NONE, err)
	}
	return &response{Failure: failureOf(err)}
}
