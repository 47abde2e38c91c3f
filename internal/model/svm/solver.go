package svm

import (
	"fmt"
	"slices"

	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/validation"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// pairsAtOnce is how many pairs a step takes: rows enough to share among threads,
// and few enough that their kernel values stay cached.
func pairsAtOnce(rows, classes int) int {
	const stepRows, maxPairs = 16384, 256
	return max(1, min(stepRows*classes/max(1, 2*rows), maxPairs, classes*(classes-1)/2))
}

// A solver trains on all rows, and then once without each fold.
type solver struct {
	env       *model.Env
	group     *collective.Group
	axis      *collective.Axis
	params    *pb.Svm
	labels    *labelling
	pairs     []pair
	labelKind labelKind
	folds     validation.Folds
	encoder   *encoder
	kernel    kernelFunc

	first      int            // the global index of this worker's first row
	rows       []dist.Row     // this worker's
	magnitudes []float64      // of the kernel, by position in rows
	members    [][]int32      // by class: positions in rows
	tiles      [][]*classTile // by class
	cache      *cache

	whole, fold training
	cv          crossValidation
	// stale is set by state of version 1, whose residuals are of unknown drift, and of rows that were not centred.
	stale bool

	updates [2 * pairsPerUpdate]classUpdate
	scratch []scratch // by thread
}

// scratch is one thread's memory.
type scratch struct {
	batch, columns     batch
	tile               tile
	gram, values, scan []float64
}

func (family) NewSolver(env *model.Env) (model.Solver, error) {
	labels, err := readLabels(env)
	if err != nil {
		return nil, err
	}
	p, n, k := env.Request.GetSvm(), env.Rows.Axis.Len(), labels.count()
	first, end := env.Rows.Axis.Own()
	s := &solver{
		env: env, group: env.Group, axis: env.Rows.Axis, params: p, labels: labels, pairs: allPairs(k),
		first: first, rows: rowsOf(env.Rows.Block), members: byClass(k, labels.classOf[first:end]),
		magnitudes: make([]float64, end-first), scratch: make([]scratch, env.Group.Threads()),
	}
	var scale *scaling
	if p.GetScale() {
		scale = measureScaling(env.Rows)
	}
	s.kernel = newKernel(env.Kernel, p, scale)
	s.encoder = newEncoder(s.kernel, env.Rows.Gather(evenlySpaced(n, sampleSize)), env.Rows.Block.Cols)
	s.labelKind = s.judgeLabels()
	// Tiles follow the worker and not the blocks, which is safe because no number depends on what shares a tile.
	s.tiles = s.encoder.tiles(s.group, s.rows, s.members)
	pageSize := 0
	for _, t := range slices.Concat(s.tiles...) {
		pageSize = max(pageSize, t.size())
		for at, i := range t.members {
			s.magnitudes[i] = s.kernel.magnitude(t.norms[at])
		}
	}
	s.cache = newCache(int64(p.GetCacheMb())<<20, pageSize, n, k, s.encoder.work)

	s.whole = s.newTraining()
	if p.GetCv() > 0 {
		s.folds = validation.Stratified(labels.classOf, int(p.GetCv()), env.Request.GetOptions().GetSeed())
		s.fold = s.newTraining()
	}
	return s, nil
}

// Start refuses a quantity here, and not in NewSolver, so that a job which has begun can always be resumed.
func (s *solver) Start() error {
	if s.labelKind == quantity {
		return fault.Inputf("input", "svm classifies, and the labels look like a measurement; %s", s.quantityAdvice())
	}
	s.begin(&s.whole, validation.AllRows)
	s.begin(&s.fold, 0)
	return nil
}

func (s *solver) State(state *model.State) {
	list := func(name string, t *training) {
		model.Owned(state, name+".coef", s.axis, t.coef, s.width())
		model.Owned(state, name+".slope", s.axis, t.residual, s.width())
		model.Shared(state, name+".schedule", &t.schedule)
	}
	s.stale = state.Version() == 1
	list("whole", &s.whole)
	if s.folds.Count > 0 {
		list("trial", &s.fold)
		model.Shared(state, "validation", &s.cv)
	}
}

var version1 = model.Renamed{
	"whole.schedule/Active/Mark": "monitor/best", "whole.schedule/Active/Waited": "monitor/idle",
	"trial.schedule/Active/Mark": "monitor/best", "trial.schedule/Active/Waited": "monitor/idle",
	"whole.schedule/Active/Fresh": "violators", "trial.schedule/Active/Fresh": "violators",
}

func (s *solver) Resume() error {
	if !s.stale {
		return nil
	}
	s.recompute(&s.whole)
	if s.done(&s.whole) {
		s.certify(&s.whole)
	}
	if s.validating() {
		s.recompute(&s.fold)
	}
	return nil
}

func (s *solver) Step() (model.Progress, error) {
	var p model.Progress
	switch {
	case !s.done(&s.whole):
		s.advance(&s.whole)
		if s.done(&s.whole) {
			s.certify(&s.whole)
		}
		if len(s.pairs) > s.atOnce() {
			p.Stage = fmt.Sprintf("%d of %d pairs done", s.whole.Next-len(s.whole.Active), len(s.pairs))
		}
	case s.validating():
		p.Stage = s.folds.Stage(s.fold.Fold)
		s.advance(&s.fold)
		if s.done(&s.fold) {
			s.finishFold()
		}
	}
	violation := s.violation(&s.whole)
	p.Objective, p.Certificate = s.whole.Objective, model.Known(violation)
	if s.done(&s.whole) && !s.validating() && s.env.Tol() > 0 {
		p.Stop = model.Stalled
		if s.env.Met(violation) {
			p.Stop = model.Converged
		}
	}
	return p, nil
}

func (s *solver) atOnce() int { return pairsAtOnce(s.axis.Len(), s.labels.count()) }

// width is the number of variables that a row has.
func (s *solver) width() int { return s.labels.count() - 1 }

func (s *solver) classOf(row int32) int { return int(s.labels.classOf[row]) }

func (s *solver) cost(class int) float64 { return s.params.GetCost() * s.labels.weights[class] }

// bounds returns the range of the coefficients of one of a pair's classes.
func (s *solver) bounds(p pair, class int) (lower, upper float64) {
	if class == p[0] {
		return -s.cost(class), 0
	}
	return 0, s.cost(class)
}

// owned returns where this worker's rows start and end in a rising list of global rows.
func (s *solver) owned(rows []int32) (start, end int) {
	start, _ = slices.BinarySearch(rows, int32(s.first))
	end, _ = slices.BinarySearch(rows, int32(s.first+len(s.rows)))
	return start, end
}
