package prox

import (
	"slices"
	"testing"

	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

func TestGroupColumnsShrinksWholeColumns(t *testing.T) {
	a, norms := kernel.Mat{Rows: 2, Cols: 3, Stride: 4, Data: []float64{3, 1, 0, 9, -4, 2, 0, 9}}, make([]float64, 3)
	GroupColumns(a, 2.5, norms)
	if !slices.Equal(a.Data, []float64{1.5, 0, 0, 9, -2, 0, 0, 9}) || !slices.Equal(norms, []float64{2.5, 0, 0}) {
		t.Errorf("got %v with the norms %v", a.Data, norms)
	}
}
