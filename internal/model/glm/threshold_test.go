package glm

import (
	"math"
	"testing"
)

func TestClippedSoftThresholdBeatsEveryPointOfAGrid(t *testing.T) {
	for _, box := range [][2]float64{{-9, 9}, {0, 9}, {0.5, 2}, {-3, -1}, {1, 1}} {
		for x := -4.0; x <= 4; x += 0.25 {
			cost := func(z float64) float64 { return (z-x)*(z-x)/2 + 0.75*math.Abs(z) }
			got := (&Penalty{L1: 0.75, Lo: box[0], Hi: box[1]}).Prox(x, 1)
			for z := box[0]; z <= box[1]; z += 0.125 {
				if got < box[0] || got > box[1] || cost(z) < cost(got) {
					t.Fatalf("from %v in %v: got %v, but %v is better", x, box, got, z)
				}
			}
		}
	}
}

func TestTheThresholdKeepsNaNAndDropsTheSignOfZero(t *testing.T) {
	if got := (&Penalty{L1: 1, Hi: 1}).Prox(math.NaN(), 1); !math.IsNaN(got) {
		t.Errorf("NaN became %v", got)
	}
	if math.Signbit((&Penalty{L1: 1, Lo: -1, Hi: 1}).Prox(-0.5, 1)) {
		t.Error("got -0")
	}
}
