package svm

import (
	"cmp"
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

// A solver trains on all rows, and then once without each fold. With several
// candidates, the folds are trained for each, and both are repeated for the chosen one.
type solver struct {
	env       *model.Env
	group     *collective.Group
	axis      *collective.Axis
	params    *pb.Svm
	labels    *labelling
	pairs     []pair
	labelKind labelKind
	// responses is nil for a classifier, and epsilon 0.
	responses *responses
	epsilon   float64
	// unit is the residual that counts as a violation of 1.
	unit       float64
	folds      validation.Folds
	candidates []candidate
	// kernel, which the encoder has too, is that of the training in use.
	encoder *encoder
	kernel  kernelFunc

	first      int        // the global index of this worker's first row
	rows       []dist.Row // this worker's
	magnitudes []float64  // of the kernel, by position in rows
	members    [][]int32  // by class: positions in rows
	// The linear kernel has flat, and the others have tiles, by class, and a cache.
	flat  *flatRows
	tiles [][]*classTile
	cache *cache

	whole, fold training
	cv          crossValidation
	// scores has the held-out loss of the candidates that are done.
	scores      []validation.Score
	calibration calibration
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
	places             []int32
}

func (classifier) NewSolver(env *model.Env) (model.Solver, error) {
	p := env.Request.GetSvm()
	labels, err := readLabels(env, p)
	if err != nil {
		return nil, err
	}
	s := &solver{env: env, params: p, labels: labels, unit: 1}
	if err := s.prepare(); err != nil {
		return nil, err
	}
	s.labelKind = s.judgeLabels()
	return s, nil
}

// prepare builds what follows from the parameters and the labels. It is collective.
func (s *solver) prepare() error {
	env, p, n, k := s.env, s.params, len(s.labels.classOf), s.labels.Count()
	first, end := env.Rows.Axis.Own()
	s.group, s.axis, s.pairs, s.first = env.Group, env.Rows.Axis, allPairs(k), first
	s.rows, s.members = rowsOf(env.Rows.Block), byClass(k, s.labels.classOf[first:end])
	s.magnitudes, s.scratch = make([]float64, end-first), make([]scratch, env.Group.Threads())
	var scale *scaling
	if p.GetScale() {
		scale = measureScaling(env.Rows)
	}
	s.candidates = listCandidates(p, func() float64 { return scaleGamma(env.Rows, scale) })
	// The last candidate has the largest cost and gamma, and so the most need of centred columns.
	largest := s.candidates[len(s.candidates)-1]
	if err := checkRange(p, largest.gamma, env.Dataset); err != nil {
		return err
	}
	s.kernel = newKernel(env.Kernel, p, largest, scale)
	s.encoder = newEncoder(s.kernel, env.Rows.Gather(evenlySpaced(n, sampleSize)), env.Rows.Block.Cols)
	if s.kernel.kind == linear {
		s.flat = s.flatten()
	} else {
		// Tiles follow the worker and not the blocks, which is safe because no number depends on what shares a tile.
		s.tiles = s.encoder.tiles(s.group, s.rows, s.members)
		pageSize := 0
		for _, t := range slices.Concat(s.tiles...) {
			pageSize = max(pageSize, t.size())
		}
		s.cache = newCache(int64(p.GetCacheMb())<<20, pageSize, n, k, s.encoder.work)
		s.measureTiles()
	}

	s.whole = s.newTraining()
	if p.GetCv() > 0 {
		s.folds = validation.Stratified(s.labels.classOf, int(p.GetCv()), env.Request.GetOptions().GetSeed())
		s.fold = s.newTraining()
	}
	if p.GetProbability() {
		s.calibration.decisions = make([]float64, len(s.whole.coef))
	}
	return nil
}

func (s *solver) measureTiles() {
	for _, t := range slices.Concat(s.tiles...) {
		for at, i := range t.members {
			s.magnitudes[i] = s.kernel.magnitude(t.norms[at])
		}
	}
}

// use switches to a training's cost and gamma.
func (s *solver) use(t *training) {
	before := s.kernel.gamma
	s.kernel.candidate = s.candidates[t.Candidate]
	s.encoder.kernel = s.kernel
	if s.kernel.gamma != before {
		s.cache.empty()
		s.measureTiles()
	}
}

// Start refuses a quantity here, and not in NewSolver, so that a job which has begun can always be resumed.
func (s *solver) Start() error {
	if s.labelKind == quantity {
		return fault.Inputf("input", "svm classifies, and the labels look like a measurement; %s", s.quantityAdvice())
	}
	// A middling candidate comes first, so that there is a fit to report if a limit ends the choice.
	s.begin(&s.whole, validation.AllRows, len(s.candidates)/2)
	s.begin(&s.fold, 0, 0)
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
	if len(s.candidates) > 1 {
		model.Shared(state, "scores", &s.scores)
	}
	if s.params.GetProbability() {
		model.Owned(state, "held_out", s.axis, s.calibration.decisions, s.width())
		model.Shared(state, "sigmoids", &s.calibration.sigmoids)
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
		s.use(&s.whole)
		s.advance(&s.whole)
		if s.done(&s.whole) {
			s.certify(&s.whole)
		}
		if len(s.pairs) > s.atOnce() {
			p.Stage = fmt.Sprintf("%d of %d pairs done", s.whole.Next-len(s.whole.Active), len(s.pairs))
		}
	case s.validating():
		p.Stage = s.folds.Stage(s.fold.Fold)
		if s.choosing() {
			p.Stage = fmt.Sprintf("candidate %d of %d, %s", s.fold.Candidate+1, len(s.candidates), p.Stage)
		}
		s.use(&s.fold)
		if !s.done(&s.fold) {
			s.advance(&s.fold)
		}
		if s.done(&s.fold) {
			s.scoreFold()
		}
	case s.calibrating():
		p.Stage = "calibrating"
		s.calibrate()
	}
	violation := s.violation(&s.whole)
	p.Objective, p.Certificate = s.whole.Objective, model.Known(violation/s.unit)
	if s.done(&s.whole) && !s.validating() && !s.calibrating() && s.env.Tol() > 0 {
		p.Stop = model.Stalled
		if s.met(violation) {
			p.Stop = model.Converged
		}
	}
	return p, nil
}

// tol is the violation to reach.
func (s *solver) tol() float64 { return s.env.Tol() * s.unit }

func (s *solver) met(violation float64) bool { return s.env.Met(violation / s.unit) }

func (s *solver) atOnce() int { return pairsAtOnce(s.axis.Len(), s.labels.Count()) }

// width is the number of variables that a row has.
func (s *solver) width() int { return s.labels.Count() - 1 }

func (s *solver) classOf(row int32) int { return int(s.labels.classOf[row]) }

func (s *solver) cost(class int) float64 { return s.kernel.cost * s.labels.weights[class] }

// bounds returns the range of a row's coefficient in a pair.
func (s *solver) bounds(p pair, row int32) (lower, upper float64) {
	class := s.classOf(row)
	switch cost := s.cost(class) * s.labels.rowWeight(int(row)); {
	case s.responses != nil:
		return -cost, cost
	case class == p[0]:
		return -cost, 0
	default:
		return 0, cost
	}
}

// target returns the pair and the y of a variable of this worker's row i.
func (s *solver) target(i, column int) (index int, y float64) {
	if s.responses != nil {
		return 0, s.responses.centred[i]
	}
	return pairOf(s.labels.Count(), s.classOf(int32(s.first+i)), column)
}

// targetSize is the size of a typical y.
func (s *solver) targetSize() float64 {
	if s.responses != nil {
		return cmp.Or(s.responses.spread, 1)
	}
	return 1
}

// owned returns where this worker's rows start and end in a rising list of global rows.
func (s *solver) owned(rows []int32) (start, end int) {
	start, _ = slices.BinarySearch(rows, int32(s.first))
	end, _ = slices.BinarySearch(rows, int32(s.first+len(s.rows)))
	return start, end
}
