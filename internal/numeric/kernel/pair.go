package kernel

import "math"

const (
	// MaxPairScan is the most variables that a PairScan takes. The scans keep a
	// variable's index in the low bits of its score, so one maximum finds both;
	// scores that agree to 12 digits count as tied.
	MaxPairScan = 1 << 12
	// Barred marks a variable that is at its bound. It is finite because an
	// infinity with an index in it would be NaN.
	Barred = -1e300
	// Flattest stands for a curvature that is not positive.
	Flattest = 1e-12

	scoreMask = ^uint64(MaxPairScan - 1)
)

var pairTags = func() (tags [MaxPairScan]uint64) {
	for i := range tags {
		tags[i] = uint64(i)
	}
	return tags
}()

func tagged(score float64, i int) float64 {
	return math.Float64frombits(math.Float64bits(score)&scoreMask | uint64(i))
}

func tagOf(score float64) int { return int(math.Float64bits(score) &^ scoreMask) }

// A PairScan holds the vectors from which sequential minimal optimisation picks
// one variable to raise and one to lower. All have one length, a positive
// multiple of Lanes; variables that only fill it are barred both ways.
type PairScan struct {
	// Slope is the negative gradient, and Diagonal that of the kernel matrix.
	Slope, Diagonal []float64
	// Up and Low are SMO's index sets: 0 where a variable may rise or fall, and Barred elsewhere.
	Up, Low []float64
}

// PairStep subtracts step (ki - kj) from the slopes, and returns the variable
// that may rise with the largest slope; if there is none, a barred one. Slopes
// are compared by their distance from near, which should be close to the largest.
func (l Level) PairStep(p *PairScan, ki, kj []float64, step, near float64) int {
	n := len(p.Slope)
	slope, rise, ki, kj, tags := p.Slope, p.Up[:n], ki[:n], kj[:n], pairTags[:n]
	best := tagged(Barred, 0)
	if l != Generic {
		best = l.pairStepAsm(&slope[0], &rise[0], &ki[0], &kj[0], &tags[0], scoreMask, step, near, best, n)
	} else {
		for s := range slope {
			slope[s] += step * (kj[s] - ki[s])
			if score := tagged(slope[s]-near+rise[s], s); score > best {
				best = score
			}
		}
	}
	return tagOf(best)
}

// PairPartner returns the variable j that may fall and gains most when paired
// with i, whose kernel row is ki: the gain is (slope_i - slope_j)^2 over the
// curvature k_ii + k_jj - 2 k_ij. It also returns the widest such difference of
// slopes. If that is 0, i has no partner and j means nothing.
func (l Level) PairPartner(p *PairScan, i int, ki []float64) (j int, widest float64) {
	n := len(p.Slope)
	slope, fall, diagonal, ki, tags := p.Slope, p.Low[:n], p.Diagonal[:n], ki[:n], pairTags[:n]
	top, kii, best := slope[i], diagonal[i], 0.0
	if l != Generic {
		best, widest = l.pairPartnerAsm(&slope[0], &fall[0], &diagonal[0], &ki[0], &tags[0], scoreMask, top, kii, Flattest, n)
	} else {
		for s := range slope {
			if gap := top - slope[s] + fall[s]; gap > 0 {
				widest = max(widest, gap)
				if score := tagged(gap*gap/max(kii+diagonal[s]-2*ki[s], Flattest), s); score > best {
					best = score
				}
			}
		}
	}
	return tagOf(best), widest
}
