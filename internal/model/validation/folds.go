// Package validation scores fits on data that they have not seen, and chooses
// among them. What is held out depends on the seed alone, so every worker agrees on it.
package validation

import (
	"cmp"
	"math/rand/v2"
	"slices"
)

// stream keeps the shuffle apart from other uses of a job's seed.
const stream = 0x666f6c6473

// Stratified returns each row's fold, from 0 to count-1. The folds' sizes differ
// by at most one, and every class is spread over them as evenly as it can be.
func Stratified[Class cmp.Ordered](classes []Class, count int, seed int64) []int {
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
	return fold
}
