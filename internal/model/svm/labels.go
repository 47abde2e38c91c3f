package svm

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/plain"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

const (
	// maxClasses bounds the pairs, at half a million.
	maxClasses = 1000
	// maxVariables keeps the coefficients and residuals of all pairs within 32 GB.
	maxVariables = 1 << 31
)

// A labelling is the class of every row, on all workers.
type labelling struct {
	classNames
	classOf []int32 // by global row
	sizes   []int
	weights []float64
}

// classNames are the labels in sorted order.
type classNames struct {
	names []string
	// values holds what the names say, and is nil if the labels are text.
	values []float64
}

// readLabels is collective.
func readLabels(env *model.Env) (*labelling, error) {
	labels := collective.Join(env.Group, env.Targets.Block.Dense().Values)
	distinct := slices.Compact(slices.Sorted(slices.Values(labels)))
	switch k := len(distinct); {
	case k > maxClasses:
		return nil, fault.Inputf("input", "the labels take %d different values, and svm takes at most %d classes: "+
			"check --target, or fit lasso or quantile to a quantity", k, maxClasses)
	case len(labels)*(k-1) > maxVariables:
		return nil, fault.Inputf("input",
			"%d rows of %d classes make too many pairs to train: merge classes, or use fewer rows", len(labels), k)
	}
	l := &labelling{classOf: make([]int32, len(labels)), sizes: make([]int, len(distinct))}
	words := env.Dataset.GetTargets()[0].GetClasses()
	for _, value := range distinct {
		switch {
		case len(words) == 0:
			l.names, l.values = append(l.names, formatLabel(value)), append(l.values, value)
		case value != math.Trunc(value) || value < 0 || value >= float64(len(words)):
			return nil, fault.Inputf("input",
				"the label %g is no position in the list of %d classes: upload the data again", value, len(words))
		default:
			l.names = append(l.names, words[int(value)])
		}
	}
	if len(distinct) < 2 {
		return nil, fault.Inputf("input", "every row has the label %q, and one class leaves nothing to separate: "+
			"check --target, or add rows of another class", plain.Clip(strings.Join(l.names, ""), 60))
	}
	for row, label := range labels {
		class, _ := slices.BinarySearch(distinct, label)
		l.classOf[row] = int32(class)
		l.sizes[class]++
	}
	return l, l.weigh(env.Request.GetSvm())
}

func (l *labelling) weigh(p *pb.Svm) error {
	l.weights = slices.Repeat([]float64{1}, l.count())
	if p.GetBalanced() {
		for class, size := range l.sizes {
			l.weights[class] = float64(len(l.classOf)) / float64(l.count()*size)
		}
	}
	given := make([]bool, l.count())
	for _, w := range p.GetClassWeights() {
		class := l.find(w.GetLabel())
		if class < 0 {
			return fault.Inputf("svm.class_weights", "--class-weight names %q, which no row has: the labels are %s",
				plain.Clip(w.GetLabel(), 60), plain.Line(plain.List(l.names, 10)))
		}
		if given[class] {
			return fault.Inputf("svm.class_weights",
				"--class-weight names the class %q twice: give it one weight", l.names[class])
		}
		l.weights[class], given[class] = w.GetWeight(), true
	}
	return nil
}

func (c classNames) count() int { return len(c.names) }

// find returns the class that a label names, or -1.
func (c classNames) find(label string) int {
	if c.values == nil {
		return slices.Index(c.names, label)
	}
	value, err := strconv.ParseFloat(label, 64)
	if err != nil {
		return -1
	}
	return slices.Index(c.values, value)
}

// formatLabel writes a number so that it reads back the same, and a whole one without an exponent.
func formatLabel(value float64) string {
	if value == math.Trunc(value) && math.Abs(value) < 1e18 {
		return strconv.FormatInt(int64(value), 10)
	}
	return strconv.FormatFloat(value, 'g', -1, 64)
}
