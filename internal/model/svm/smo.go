package svm

import (
	"slices"

	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// A step makes at most innerUpdates updates for each variable, which together scan at most innerWork.
const innerUpdates, innerWork = 100, 150_000_000

// smo solves the subproblem with the second-order selection of Fan, Chen and Lin (2005):
//
//	i = argmax of v over Up
//	j = argmax of (v_i - v_j)^2 / q_j over Low, where q_j = K_ii + K_jj - 2 K_ij
//	t = (v_i - v_j) / q_j, or as far as the bounds allow
//	b_i += t;  b_j -= t;  v -= t (K_i - K_j)
func (p *subproblem) smo(level kernel.Level, gram kernel.Mat, space *scratch) {
	n := len(p.rows)
	if n == 0 {
		return
	}
	m := reshape(&space.scan, 4, gram.Stride)
	clear(m.Data)
	b, v, diagonal := slices.Clone(p.coef), m.Row(0), m.Row(1)
	scan := &kernel.PairScan{Slope: v, Diagonal: diagonal, Up: m.Row(2), Low: m.Row(3)}
	k := func(i int) []float64 { return gram.Data[i*gram.Stride : (i+1)*gram.Stride] }
	// The padding is in neither Up nor Low.
	setMembership := func(i int) {
		scan.Up[i] = barredIf(i >= n || b[i] == p.upper[i])
		scan.Low[i] = barredIf(i >= n || b[i] == p.lower[i])
	}
	for i := range v {
		setMembership(i)
	}
	for i := range n {
		v[i], diagonal[i] = p.residual[i], k(i)[i]
	}

	// Steps of 0 find the first i: roughly, and then exactly.
	i := level.PairStep(scan, k(0), k(0), 0, 0)
	i = level.PairStep(scan, k(0), k(0), 0, v[i])
	for limit := int64(min(innerUpdates*n, innerWork/n)); scan.Up[i] == 0 && p.updates < limit; p.updates++ {
		j, violation := level.PairPartner(scan, i, k(i))
		if violation <= p.target || scan.Low[j] != 0 || !(v[i] > v[j]) {
			break
		}
		q := max(diagonal[i]+diagonal[j]-2*k(i)[j], kernel.Flattest)
		toUpper, toLower := p.upper[i]-b[i], b[j]-p.lower[j]
		t := min((v[i]-v[j])/q, toUpper, toLower)
		b[i], b[j] = min(b[i]+t, p.upper[i]), max(b[j]-t, p.lower[j])
		if t == toUpper {
			b[i] = p.upper[i]
		}
		if t == toLower {
			b[j] = p.lower[j]
		}
		setMembership(i)
		setMembership(j)
		i = level.PairStep(scan, k(i), k(j), t, v[i])
	}
	// The objective is quadratic, so its change follows from the gradients at both ends.
	for i := range n {
		p.gain += (b[i] - p.coef[i]) * (p.residual[i] + v[i]) / 2
	}
	p.solution = b
}

func barredIf(barred bool) float64 {
	if barred {
		return kernel.Barred
	}
	return 0
}
