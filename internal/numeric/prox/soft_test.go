package prox

import (
	"math"
	"testing"
)

func TestClippedSoftThresholdBeatsEveryPointOfAGrid(t *testing.T) {
	for _, box := range [][2]float64{{-9, 9}, {0, 9}, {0.5, 2}, {-3, -1}, {1, 1}} {
		for x := -4.0; x <= 4; x += 0.25 {
			cost := func(z float64) float64 { return (z-x)*(z-x)/2 + 0.75*math.Abs(z) }
			got := Clip(Soft(x, 0.75), box[0], box[1])
			for z := box[0]; z <= box[1]; z += 0.125 {
				if got < box[0] || got > box[1] || cost(z) < cost(got) {
					t.Fatalf("from %v in %v: got %v, but %v is better", x, box, got, z)
				}
			}
		}
	}
}

func TestSoftKeepsNaNAndDropsTheSignOfZero(t *testing.T) {
	if got := Clip(Soft(math.NaN(), 1), 0, 1); !math.IsNaN(got) {
		t.Errorf("NaN became %v", got)
	}
	if math.Signbit(Soft(-0.5, 1)) {
		t.Error("got -0")
	}
}
