package svm

// A pair is two classes, the lower first. The first's rows have y = -1, and the second's y = +1.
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

// column tells which of its k-1 variables a row of one of the two classes has in this pair.
func (p pair) column(class int) int {
	if class == p[0] {
		return p[1] - 1
	}
	return p[0]
}

// pairOf is the inverse of column. It returns the pair's place in allPairs, and the row's y in that pair.
func pairOf(k, class, column int) (index int, y float64) {
	first, second, y := column, class, 1.0
	if column >= class {
		first, second, y = class, column+1, -1
	}
	return first*(2*k-first-1)/2 + second - first - 1, y
}

// byClass lists the positions that each of k classes has in a list.
func byClass(k int, classes []int32) [][]int32 {
	members := make([][]int32, k)
	for i, class := range classes {
		members[class] = append(members[class], int32(i))
	}
	return members
}
