package validation

import (
	"slices"
	"testing"
)

func TestFoldsAndClassesAreBalanced(t *testing.T) {
	classes := make([]int, 103)
	for row := range classes {
		classes[row] = row * row % 7 % 3
	}
	for count := 2; count <= len(classes); count += 7 {
		sizes := [4][]int{make([]int, count), make([]int, count), make([]int, count), make([]int, count)}
		for row, fold := range Stratified(classes, count, 1).Of {
			sizes[classes[row]][fold]++
			sizes[3][fold]++
		}
		for _, size := range sizes {
			if slices.Max(size)-slices.Min(size) > 1 {
				t.Errorf("%d folds have the sizes %v", count, size)
			}
		}
	}
}

func TestTheSeedAloneDecides(t *testing.T) {
	if !slices.Equal(Stratified(make([]int, 50), 5, 7).Of, Stratified(make([]int, 50), 5, 7).Of) {
		t.Error("one seed gave two deals")
	}
	if slices.Equal(Stratified(make([]int, 50), 5, 7).Of, Stratified(make([]int, 50), 5, 8).Of) {
		t.Error("two seeds gave one deal")
	}
}
