package linalg

import "slices"

// Resize returns a slice of length n with arbitrary contents, in the memory of s if that has room.
func Resize[T any](s []T, n int) []T { return slices.Grow(s[:0], n)[:n] }
