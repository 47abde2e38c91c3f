package matio

import "slices"

// mapped returns what convert makes of each item, or nil if there are none.
func mapped[From, To any](items []From, convert func(From) To) []To {
	all := slices.Grow([]To(nil), len(items))
	for _, item := range items {
		all = append(all, convert(item))
	}
	return all
}

// without returns a copy that lacks the items that match.
func without[T any](items []T, match func(T) bool) []T {
	return slices.DeleteFunc(slices.Clone(items), match)
}

// span returns the numbers from lo to hi-1.
func span(lo, hi int) (numbers []int) {
	for k := lo; k < hi; k++ {
		numbers = append(numbers, k)
	}
	return numbers
}

// among returns a test for these numbers.
func among(numbers []int) func(int) bool {
	set := make(map[int]bool, len(numbers))
	for _, n := range numbers {
		set[n] = true
	}
	return func(n int) bool { return set[n] }
}

func hasKey[K comparable, V any](m map[K]V, key K) bool {
	_, has := m[key]
	return has
}

func btoi(b bool) int {
	if b {
		return 1
	}
	return 0
}
