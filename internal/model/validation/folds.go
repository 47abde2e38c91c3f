// Package validation scores fits on data that they have not seen, and chooses
// among them. What is held out depends on the seed alone, so every worker agrees on it.
package validation

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
)

// stream keeps the shuffle apart from other uses of a job's seed.
const stream = 0x666f6c6473

// AllRows stands for a fold in the fit that holds no row out. That fit comes first.
const AllRows = -1

// Folds deal the rows for a cross-validation. The zero value has none.
type Folds struct {
	Count int
	// Of has each global row's fold, from 0 to Count-1.
	Of []int
}

// HeldOut reports whether the fit without a fold leaves a row out.
func (f Folds) HeldOut(fold, row int) bool { return fold != AllRows && f.Of[row] == fold }

// Next returns the fold that follows one, or AllRows, if there is any.
func (f Folds) Next(fold int) (next int, ok bool) { return fold + 1, fold+1 < f.Count }

// Stage names a fold in a job's progress.
func (f Folds) Stage(fold int) string { return fmt.Sprintf("fold %d of %d", fold+1, f.Count) }

// Stratified returns folds whose sizes differ by at most one, with every class
// spread over them as evenly as it can be.
func Stratified[Class cmp.Ordered](classes []Class, count int, seed int64) Folds {
	members := map[Class][]int{}
	var distinct []Class
	for row, class := range classes {
		if members[class] == nil {
			distinct = append(distinct, class)
		}
		members[class] = append(members[class], row)
	}
	slices.Sort(distinct)

	random := rand.New(rand.NewPCG(uint64(seed), stream))
	fold, dealt := make([]int, len(classes)), 0
	for _, class := range distinct {
		rows := members[class]
		random.Shuffle(len(rows), func(a, b int) { rows[a], rows[b] = rows[b], rows[a] })
		for _, row := range rows {
			fold[row] = dealt % count
			dealt++
		}
	}
	return Folds{Count: count, Of: fold}
}
