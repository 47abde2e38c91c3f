package svm

// A pair is two classes, the lower first. The first's rows have y = -1.
type pair [2]int

// allPairs lists the pairs of k classes in the order of the result's arrays.
func allPairs(k int) []pair {
	pairs := make([]pair, 0, k*(k-1)/2)
	for first := range k {
		for second := first + 1; second < k; second++ {
			pairs = append(pairs, pair{first, second})
		}
	}
	return pairs
}

// column tells where, of its k-1 variables, a row on one side of the pair has this pair's.
func (p pair) column(side int) int { return p[1-side] - (1 - side) }

// duel is the inverse of column: for one variable of a row, it returns the
// pair's place in allPairs, the row's y in that pair, and the other class.
func duel(k, class, column int) (index int, y float64, rival int) {
	first, second, y, rival := column, class, 1.0, column
	if column >= class {
		first, second, y, rival = class, column+1, -1, column+1
	}
	return first*(2*k-first-1)/2 + second - first - 1, y, rival
}
