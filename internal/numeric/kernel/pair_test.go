package kernel

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestPairScansFindTheBest(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, l Level, random *rand.Rand) {
		for _, n := range []int{16, 24, 200, MaxPairScan} {
			m := gaussianMat(random, 6, n)
			p, ki, kj := &PairScan{Slope: m.Row(0), Diagonal: m.Row(1), Up: m.Row(2), Low: m.Row(3)}, m.Row(4), m.Row(5)
			want, wantI := slices.Clone(p.Slope), -1
			for s := range n {
				p.Diagonal[s] += 12
				p.Up[s], p.Low[s] = Barred*float64(random.IntN(2)), Barred*float64(random.IntN(2))
				want[s] -= 0.3 * (ki[s] - kj[s])
				if p.Up[s] == 0 && (wantI < 0 || want[s] > want[wantI]) {
					wantI = s
				}
			}
			i := l.PairStep(p, ki, kj, 0.3, 5)
			if i != wantI || !slices.EqualFunc(p.Slope, want, func(a, b float64) bool { return math.Abs(a-b) < 1e-14 }) {
				t.Fatalf("of %d, PairStep picks %d, want %d; or its slopes are wrong", n, i, wantI)
			}

			wantJ, wantWidest, best := -1, 0.0, 0.0
			for s := range n {
				if gap := p.Slope[i] - p.Slope[s]; p.Low[s] == 0 && gap > 0 {
					wantWidest = max(wantWidest, gap)
					if gain := gap * gap / (p.Diagonal[i] + p.Diagonal[s] - 2*ki[s]); gain > best {
						wantJ, best = s, gain
					}
				}
			}
			if j, widest := l.PairPartner(p, i, ki); j != wantJ || widest != wantWidest {
				t.Fatalf("of %d, PairPartner gives %d and %v, want %d and %v", n, j, widest, wantJ, wantWidest)
			}

			p.Low = slices.Repeat([]float64{Barred}, n)
			if _, widest := l.PairPartner(p, i, ki); widest != 0 {
				t.Fatalf("with no partner, the widest difference is %v", widest)
			}
		}
	})
}
