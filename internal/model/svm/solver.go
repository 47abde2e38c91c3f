package svm

import (
	"fmt"
	"slices"

	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/validation"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

const (
	// A step takes as many pairs as have about stepRows rows together: enough to
	// share among threads, and few enough that their kernel values stay cached.
	stepRows = 16384
	maxPairs = 256
	// maxVariables keeps the coefficients and slopes of all pairs within 32 GB.
	maxVariables = 1 << 31
)

func pairsAtOnce(rows, classes int) int {
	return max(1, min(stepRows*classes/max(1, 2*rows), maxPairs, classes*(classes-1)/2))
}

// A solver trains on all rows, and then once without each fold.
type solver struct {
	env      *model.Env
	group    *collective.Group
	axis     *collective.Axis
	params   *pb.Svm
	labels   *labelling
	pairs    []pair
	foldOf   []int // by global row; nil without cross-validation
	encoder  *encoder
	function function

	first   int       // the global index of this worker's first row
	members [][]int32 // by class: this worker's rows, counted from its first
	tiles   [][]*rowTile
	cache   *cache

	whole, trial *training
	validation   crossValidation

	problems []*subproblem           // one for each active pair
	sources  [2 * pairsInWave]source // one for each side of a wave's pairs
	scratch  []scratch               // by thread
}

func (family) NewSolver(env *model.Env) (model.Solver, error) {
	labels, err := readLabels(env)
	if err != nil {
		return nil, err
	}
	p, rows, k := env.Request.GetSvm(), env.Rows.Axis.Len(), labels.count()
	if rows*(k-1) > maxVariables {
		return nil, fault.Inputf("input", "%d rows of %d classes make too many pairs to train: merge classes, or use fewer rows", rows, k)
	}
	s := &solver{
		env: env, group: env.Group, axis: env.Rows.Axis, params: p, labels: labels, pairs: allPairs(k),
		function: newFunction(env.Kernel, p), members: make([][]int32, k), scratch: make([]scratch, env.Group.Threads()),
	}
	first, end := s.axis.Own()
	s.first = first
	for i, class := range labels.classOf[first:end] {
		s.members[class] = append(s.members[class], int32(i))
	}
	var scale *scaling
	if p.GetScale() {
		scale = measureScaling(env.Rows)
	}
	s.encoder = newEncoder(env.Kernel, s.gather(sampleOf(rows)), env.Rows.Block.Cols, scale, p.GetKernel() == rbf)
	s.buildTiles()
	for range pairsAtOnce(rows, k) {
		s.problems = append(s.problems, &subproblem{})
	}

	variables := (end - first) * (k - 1)
	s.whole = &training{coef: make([]float64, variables), slope: make([]float64, variables)}
	if p.GetCv() > 0 {
		s.foldOf = validation.Stratified(labels.classOf, int(p.GetCv()), env.Request.GetOptions().GetSeed()).Of
		s.trial = &training{coef: make([]float64, variables), slope: make([]float64, variables)}
	}
	return s, nil
}

func (s *solver) Start() error {
	s.begin(s.whole, -1)
	if s.trial != nil {
		s.begin(s.trial, 0)
	}
	return nil
}

func (s *solver) State(state *model.State) {
	list := func(name string, t *training) {
		model.Owned(state, name+".coef", s.axis, t.coef, s.width())
		model.Owned(state, name+".slope", s.axis, t.slope, s.width())
		model.Shared(state, name+".schedule", &t.schedule)
	}
	list("whole", s.whole)
	if s.trial != nil {
		list("trial", s.trial)
		model.Shared(state, "validation", &s.validation)
	}
}

func (s *solver) Resume() error { return nil }

func (s *solver) Step() (model.Progress, error) {
	var p model.Progress
	switch {
	case !s.done(s.whole):
		if s.advance(s.whole); len(s.pairs) > len(s.problems) {
			p.Stage = fmt.Sprintf("%d of %d pairs done", s.whole.Next-len(s.whole.Active), len(s.pairs))
		}
	case s.validating():
		p.Stage = fmt.Sprintf("fold %d of %d", s.trial.Fold+1, s.params.GetCv())
		if s.advance(s.trial); s.done(s.trial) {
			s.closeFold()
		}
	}
	violation := s.violation(s.whole)
	p.Objective, p.Certificate = s.whole.Objective, model.Known(violation)
	if s.done(s.whole) && !s.validating() && s.env.Tol() > 0 {
		if p.Stop = model.Stalled; s.env.Met(violation) {
			p.Stop = model.Converged
		}
	}
	return p, nil
}

// width is the number of variables that a row has.
func (s *solver) width() int { return s.labels.count() - 1 }

// bounds returns the range of a coefficient on one side of a pair.
func (s *solver) bounds(p pair, side int) (lower, upper float64) {
	if side == 0 {
		return -s.cost(p[0]), 0
	}
	return 0, s.cost(p[1])
}

func (s *solver) cost(class int) float64 { return s.params.GetCost() * s.labels.weights[class] }

// owned returns the part of a rising list of global rows that this worker owns, and where it starts.
func (s *solver) owned(rows []int32) (mine []int32, start int) {
	lo, hi := s.axis.Own()
	start, _ = slices.BinarySearch(rows, int32(lo))
	end, _ := slices.BinarySearch(rows, int32(hi))
	return rows[start:end], start
}

// gather gives every worker the data of a rising list of global rows. It is collective.
func (s *solver) gather(rows []int32) []vector {
	block := s.env.Rows.Block
	mine, _ := s.owned(rows)
	vectors := make([]vector, len(rows))
	for k, row := range mine {
		vectors[k] = rowOf(block, int(row)-s.first)
	}
	if s.group.Size() == 1 {
		return vectors
	}
	sparse := s.env.Dataset.GetSparse()
	var indices []int32 // each row's count, then its columns
	values := make([]float64, 0, entries(vectors))
	if sparse {
		indices = make([]int32, 0, len(mine)+cap(values))
	}
	for _, v := range vectors[:len(mine)] {
		if values = append(values, v.values...); sparse {
			indices = append(append(indices, int32(len(v.indices))), v.indices...)
		}
	}
	if values = collective.Join(s.group, values); sparse {
		indices = collective.Join(s.group, indices)
	}
	for k := range vectors {
		count := block.Cols
		if sparse {
			count = int(indices[0])
			vectors[k].indices, indices = indices[1:1+count], indices[1+count:]
		}
		vectors[k].values, values = values[:count], values[count:]
	}
	return vectors
}
