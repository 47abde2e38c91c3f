package svm

import (
	"math"
	"slices"

	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/model/validation"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// maxConfusion classes keep two confusion matrices well within a result message.
const maxConfusion = 200

// A tally compares predicted classes with true ones.
type tally struct {
	Rows    int `cbor:"rows"`
	Correct int `cbor:"correct"`
	// Confusion is k x k, by true class and then predicted. It is nil beyond maxConfusion classes.
	Confusion []int32 `cbor:"confusion"`
}

func (t *tally) add(k, truth, predicted int) {
	t.Rows++
	if truth == predicted {
		t.Correct++
	}
	if k <= maxConfusion {
		if t.Confusion == nil {
			t.Confusion = make([]int32, k*k)
		}
		t.Confusion[truth*k+predicted]++
	}
}

func (t *tally) proto() *pb.SvmScore {
	if t.Rows == 0 {
		return nil
	}
	accuracy := float64(t.Correct) / float64(t.Rows)
	return &pb.SvmScore{Rows: int32(t.Rows), Correct: int32(t.Correct), Accuracy: accuracy, Confusion: t.Confusion}
}

// crossValidation is what the finished folds have shown.
type crossValidation struct {
	Tally      tally     `cbor:"tally"`
	Accuracies []float64 `cbor:"accuracies"`
	Stalls     int       `cbor:"stalls"`
}

func (s *solver) validating() bool { return len(s.cv.Accuracies) < s.folds.Count }

// finishFold scores the held-out rows, and begins the next fold.
func (s *solver) finishFold() {
	before, after := s.cv.Tally, &s.cv.Tally
	measures := s.measure(&s.fold)
	s.score(after, &s.fold, measures, s.expansion(&s.fold, measures))
	s.cv.Accuracies = append(s.cv.Accuracies, float64(after.Correct-before.Correct)/float64(after.Rows-before.Rows))
	s.cv.Stalls += s.fold.Stalls
	if next, ok := s.folds.Next(s.fold.Fold); ok {
		s.begin(&s.fold, next)
	}
}

// score classifies the rows that a training held out, or all if it held out none. It is collective.
//
// A row's residuals give its decision values in the pairs of its own class. If it
// wins them all, no other class can get as many votes; and with two classes there
// is no other pair. Only the remaining rows need the support vectors, and those
// so near a boundary that rounding might put their prediction on its other side.
func (s *solver) score(total *tally, t *training, measures []pairMeasure, e *expansion) {
	const unscored, safety = -1, 16
	predicted := slices.Repeat([]int{unscored}, len(s.rows))
	var undecided []int32
	for i := range s.rows {
		row := s.first + i
		if t.Fold != validation.AllRows && !s.folds.HeldOut(t.Fold, row) {
			continue
		}
		truth := s.classOf(int32(row))
		predicted[i] = truth
		near := false
		for column := range s.width() {
			v := s.variableAt(t, row, column)
			decision := v.decision(measures[v.pair].intercept)
			near = near || math.Abs(decision) <= safety*(v.drift+roundoff*math.Abs(e.intercepts[v.pair]))
			if class := s.pairs[v.pair].vote(decision); class != truth {
				predicted[i] = class
			}
		}
		if near || predicted[i] != truth && e.k > 2 {
			undecided = append(undecided, int32(i))
		}
	}
	if len(undecided) > 0 {
		e.classify(s.group, pick(s.rows, undecided), func(i, class int, _ []float64) {
			predicted[undecided[i]] = class
		})
	}
	for row, class := range collective.Join(s.group, predicted) {
		if class != unscored {
			total.add(e.k, s.classOf(int32(row)), class)
		}
	}
}

// expansion gives every worker a training's support vectors. It is collective.
func (s *solver) expansion(t *training, measures []pairMeasure) *expansion {
	e := &expansion{k: s.labels.count()}
	for i := range s.rows {
		coef := t.coef[i*s.width() : (i+1)*s.width()]
		if slices.ContainsFunc(coef, func(b float64) bool { return b != 0 }) {
			e.rows, e.coef = append(e.rows, int32(s.first+i)), append(e.coef, coef...)
		}
	}
	e.rows, e.coef = collective.Join(s.group, e.rows), collective.Join(s.group, e.coef)
	e.classes, e.vectors = pick(s.labels.classOf, e.rows), s.env.Rows.Gather(e.rows)
	e.fitEncoder(s.kernel, s.env.Rows.Block.Cols)
	e.intercepts = make([]float64, len(measures))
	for index, shift := range e.shifts(s.encoder) {
		e.intercepts[index] = measures[index].intercept - shift
	}
	return e
}
