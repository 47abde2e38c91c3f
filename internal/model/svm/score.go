package svm

import (
	"slices"

	"github.com/blockstep/blockstep/internal/dist/collective"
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
	if t.Rows++; truth == predicted {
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
	return &pb.SvmScore{Rows: int32(t.Rows), Correct: int32(t.Correct), Accuracy: float64(t.Correct) / float64(t.Rows), Confusion: t.Confusion}
}

// crossValidation is what the finished folds have shown.
type crossValidation struct {
	Tally      tally     `cbor:"tally"`
	Accuracies []float64 `cbor:"accuracies"`
	Stalls     int       `cbor:"stalls"`
}

func (s *solver) validating() bool { return len(s.validation.Accuracies) < int(s.params.GetCv()) }

// closeFold scores the rows that the trial left out, and begins the next.
func (s *solver) closeFold() {
	v, t, measures := &s.validation, s.trial, s.measure(s.trial)
	before := v.Tally
	s.score(&v.Tally, t, measures, func() *expansion { return s.expansion(t, measures) })
	v.Accuracies = append(v.Accuracies, float64(v.Tally.Correct-before.Correct)/float64(v.Tally.Rows-before.Rows))
	v.Stalls += t.Stalls
	if s.validating() {
		s.begin(t, t.Fold+1)
	}
}

// score classifies the rows that a training left out, or all if it left out none. It is collective.
//
// A row's slopes give its decision values in the pairs of its own class. If it
// wins them all, no other class can get as many votes; and with two classes there
// is no other pair. Only the remaining rows need the support vectors.
func (s *solver) score(total *tally, t *training, measures []pairMeasure, support func() *expansion) {
	k := s.labels.count()
	var outcomes []int32 // true class, then predicted
	var doubtful []vector
	var places []int
	for row, end := s.axis.Own(); row < end; row++ {
		if t.Fold >= 0 && !s.leftOut(t, row) {
			continue
		}
		truth := s.labels.classOf[row]
		predicted := truth
		for column := range s.width() {
			if v, rival := s.variableAt(t, row, column); votesSecond(v.y*v.margin(measures[v.pair].intercept)) != (v.y > 0) {
				predicted = int32(rival)
			}
		}
		if outcomes = append(outcomes, truth, predicted); predicted != truth && k > 2 {
			doubtful, places = append(doubtful, rowOf(s.env.Rows.Block, row-s.first)), append(places, len(outcomes)-1)
		}
	}
	if k > 2 {
		if e := support(); len(doubtful) > 0 {
			newClassifier(s.group, e, s.encoder, s.function).classify(doubtful, func(i, class int, _ []float64) {
				outcomes[places[i]] = int32(class)
			})
		}
	}
	for outcome := range slices.Chunk(collective.Join(s.group, outcomes), 2) {
		total.add(k, int(outcome[0]), int(outcome[1]))
	}
}

// expansion gives every worker a training's support vectors. It is collective.
func (s *solver) expansion(t *training, measures []pairMeasure) *expansion {
	e := &expansion{k: s.labels.count()}
	for i := range len(t.coef) / s.width() {
		coef := t.coef[i*s.width() : (i+1)*s.width()]
		if slices.ContainsFunc(coef, func(b float64) bool { return b != 0 }) {
			e.rows, e.coef = append(e.rows, int32(s.first+i)), append(e.coef, coef...)
		}
	}
	e.rows, e.coef = collective.Join(s.group, e.rows), collective.Join(s.group, e.coef)
	e.vectors = s.gather(e.rows)
	for _, row := range e.rows {
		e.classes = append(e.classes, int(s.labels.classOf[row]))
	}
	for _, m := range measures {
		e.intercepts = append(e.intercepts, m.intercept)
	}
	return e
}
