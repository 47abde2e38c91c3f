package svm

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/classes"
	"github.com/blockstep/blockstep/internal/plain"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// maxVariables keeps the coefficients and residuals of all pairs within 32 GB.
const maxVariables = 1 << 31

// A labelling is the class of every row, on all workers.
type labelling struct {
	classes.Labels
	classOf []int32 // by global row
	sizes   []int
	weights []float64
	// rowWeights is by global row, or nil if they are all 1. meanWeight and largestWeight are of the positive ones.
	rowWeights                []float64
	meanWeight, largestWeight float64
}

// newLabelling takes any weights from among the targets. It is collective.
func newLabelling(env *model.Env, name string, weighted bool) (*labelling, error) {
	if !weighted {
		return &labelling{meanWeight: 1, largestWeight: 1}, nil
	}
	weights, err := env.TakeWeights(name + ".weighted")
	if err != nil {
		return nil, err
	}
	positive := slices.DeleteFunc(slices.Clone(weights), func(w float64) bool { return w == 0 })
	return &labelling{rowWeights: weights, meanWeight: stat.Mean(positive, nil), largestWeight: slices.Max(positive)}, nil
}

func (l *labelling) rowWeight(row int) float64 {
	if l.rowWeights == nil {
		return 1
	}
	return l.rowWeights[row]
}

// readLabels is collective.
func readLabels(env *model.Env, p *pb.Svm) (*labelling, error) {
	l, err := newLabelling(env, "svm", p.GetWeighted())
	if err != nil {
		return nil, err
	}
	column := collective.Join(env.Group, env.Targets.Block.Dense().Values)
	labels, classOf, err := classes.Read(env.Dataset.GetTargets()[0], column)
	if err != nil {
		return nil, err
	}
	k := labels.Count()
	if err := refuseVariables(int64(len(column)), int64(k)); err != nil {
		return nil, err
	}
	l.Labels, l.classOf, l.sizes = labels, classOf, make([]int, k)
	sizes, totals := make([]float64, k), make([]float64, k)
	for row, class := range classOf {
		l.sizes[class]++
		sizes[class]++
		totals[class] += l.rowWeight(row)
	}
	if class := slices.Index(totals, 0); class >= 0 {
		return nil, fault.Inputf("svm.weighted", "every row of the class %q has the weight 0: remove them, or raise it",
			plain.Clip(labels.Names[class], 60))
	}
	l.weights, err = l.Weigh("svm.class_weights", p, sizes)
	return l, err
}

func refuseVariables(rows, classes int64) error {
	if rows*(classes-1) > maxVariables {
		return fault.Inputf("input",
			"%d rows of %d classes make too many pairs to train: merge classes, or use fewer rows", rows, classes)
	}
	return nil
}

// responses are the targets of a regression.
type responses struct {
	// centred has this worker's, less the centre. As the b sum to 0, that moves only the intercept.
	centred []float64
	// centre is the median of all, and spread their standard deviation.
	centre, spread float64
}

// readResponses puts all rows in the first of two classes, so that a regression is one pair. It is collective.
func readResponses(env *model.Env, weighted bool) (*labelling, *responses, error) {
	l, err := newLabelling(env, "svr", weighted)
	if err != nil {
		return nil, nil, err
	}
	mine := env.Targets.Block.Dense().Values
	all := slices.Sorted(slices.Values(collective.Join(env.Group, mine)))
	r := &responses{centre: all[len(all)/2]}
	for i := range all {
		all[i] -= r.centre
	}
	r.spread = math.Sqrt(stat.PopVariance(all, nil))
	for _, value := range mine {
		r.centred = append(r.centred, value-r.centre)
	}
	l.Names, l.classOf = make([]string, 2), make([]int32, len(all))
	l.sizes, l.weights = []int{len(all), 0}, []float64{1, 1}
	return l, r, nil
}
