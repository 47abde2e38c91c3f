package svm

import "math"

const (
	// firstViolation is that of a pair whose coefficients are all 0.
	firstViolation = 2
	// A violation below this share of the slopes is rounding.
	resolution = 1e-14
	// A pair has stalled if its violation has not halved in this many updates, or
	// in patiencePerRow for each row if that is more. LIBSVM allows as many in all.
	patience       = 10_000_000
	patiencePerRow = 100
	// After one stall the fit cannot converge, so later pairs and folds get this much less time.
	impatience = 20
)

// A training is the fit of every pair to one set of rows.
type training struct {
	// coef and slope have k-1 numbers for each of this worker's rows, one against each other class.
	coef, slope []float64
	schedule
}

// A schedule is the part of a training that all workers share.
type schedule struct {
	// Fold is the one left out, or -1. Its rows keep a coefficient of 0, and their
	// slopes are updated all the same, which gives their decision values.
	Fold int `cbor:"fold"`
	// The pairs before Next are active or done.
	Next   int          `cbor:"next"`
	Active []activePair `cbor:"active"`
	// Objective is summed over all pairs, and Violation is the largest among those that are done.
	Objective float64 `cbor:"objective"`
	Violation float64 `cbor:"violation"`
	Updates   int64   `cbor:"updates"`
	// Stalls counts the pairs that were given up above the tolerance and above rounding.
	Stalls int `cbor:"stalls"`
}

// An activePair is one that is being trained.
type activePair struct {
	Index int `cbor:"index"`
	// Working holds the global rows of the next working set, in rising order, and Fresh its worst violators.
	Working []int32 `cbor:"working"`
	Fresh   []int32 `cbor:"fresh"`
	// Size bounds Working. Moves counts the moves at this size, and Free the variables between their bounds.
	Size  int `cbor:"size"`
	Moves int `cbor:"moves"`
	Free  int `cbor:"free"`
	// Rounding is the violation below which there is nothing to gain.
	Violation float64 `cbor:"violation"`
	Rounding  float64 `cbor:"rounding"`
	// Waited counts the updates since the violation last halved, to Mark.
	Waited int64   `cbor:"waited"`
	Mark   float64 `cbor:"mark"`
}

func (s *solver) leftOut(t *training, row int) bool { return t.Fold >= 0 && s.foldOf[row] == t.Fold }

func (s *solver) done(t *training) bool { return t.Next == len(s.pairs) && len(t.Active) == 0 }

func (s *solver) violation(t *training) float64 {
	worst := t.Violation
	if t.Next < len(s.pairs) {
		worst = max(worst, firstViolation)
	}
	for _, a := range t.Active {
		worst = max(worst, a.Violation)
	}
	return worst
}

// begin sets all coefficients to 0, where each slope is y.
func (s *solver) begin(t *training, fold int) {
	t.schedule = schedule{Fold: fold}
	clear(t.coef)
	for class, rows := range s.members {
		for _, i := range rows {
			for column := range s.width() {
				_, t.slope[int(i)*s.width()+column], _ = duel(s.labels.count(), class, column)
			}
		}
	}
}

// advance solves one working set of each active pair.
func (s *solver) advance(t *training) {
	s.admit(t)
	problems := s.problems[:len(t.Active)]
	s.pose(t, problems)
	s.solve(problems)
	s.update(t, problems)
	for k, p := range problems {
		t.Active[k].grow(p)
	}
	s.choose(t, t.Active, problems)

	remaining := t.Active[:0]
	for k, a := range t.Active {
		p := problems[k]
		t.Objective, t.Updates, a.Waited = t.Objective-p.gain, t.Updates+p.updates, a.Waited+p.updates
		if a.Violation <= a.Mark/2 {
			a.Mark, a.Waited = a.Violation, 0
		}
		switch {
		case a.Violation <= max(s.env.Tol(), a.Rounding):
		case len(p.moves) == 0 || a.Waited > s.patience(s.pairs[a.Index]):
			t.Stalls++
		default:
			remaining = append(remaining, a)
			continue
		}
		t.Violation = max(t.Violation, a.Violation)
	}
	t.Active = remaining
}

// admit fills the places of the pairs that are done.
func (s *solver) admit(t *training) {
	known := len(t.Active)
	for ; len(t.Active) < len(s.problems) && t.Next < len(s.pairs); t.Next++ {
		t.Active = append(t.Active, activePair{Index: t.Next, Size: workingSize, Mark: math.Inf(1)})
	}
	if len(t.Active) > known {
		s.choose(t, t.Active[known:], nil)
	}
}

func (s *solver) patience(p pair) int64 {
	updates := max(patience, patiencePerRow*int64(s.labels.sizes[p[0]]+s.labels.sizes[p[1]]))
	if s.whole.Stalls > 0 || s.trial != nil && s.trial.Stalls+s.validation.Stalls > 0 {
		return updates / impatience
	}
	return updates
}
