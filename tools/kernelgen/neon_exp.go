package main

import "math"

// exp returns 2^k e^r for each x, with k whole and r = x - k ln2. It spoils xs.
func (n *neon) exp(xs []simd) []simd {
	each := func(value float64, do func(constant simd, i int)) {
		n.scope(func() {
			constant := n.constant(value)
			for i := range xs {
				do(constant, i)
			}
		})
	}
	var powers, sums, next []simd
	for range xs {
		powers, sums, next = append(powers, n.vector()), append(sums, n.vector()), append(next, n.vector())
	}
	each(expLeast, func(least simd, i int) { n.do(fmax, xs[i], xs[i], least) })
	each(expMost, func(most simd, i int) { n.do(fmin, xs[i], xs[i], most) })
	log2e, ks := n.constant(math.Log2E), sums
	each(expRounder, func(rounder simd, i int) {
		n.assign(powers[i], rounder)
		n.do(fmla, powers[i], xs[i], log2e)
		n.do(fsub, ks[i], powers[i], rounder)
		for _, r := range powers[i] {
			n.op("VSHL $52, V%d.D2, V%[1]d.D2", r)
		}
	})
	for _, part := range []float64{ln2High, math.Ln2 - ln2High} {
		each(part, func(part simd, i int) { n.do(fmls, xs[i], ks[i], part) })
	}
	// A multiply-add overwrites its addend, so Horner's rule takes turns between two sets of registers.
	for degree := expDegree; degree >= 0; degree-- {
		each(1/math.Gamma(float64(degree+1)), func(coefficient simd, i int) {
			n.assign(next[i], coefficient)
			if degree < expDegree {
				n.do(fmla, next[i], sums[i], xs[i])
			}
		})
		sums, next = next, sums
	}
	for i, sum := range sums {
		n.do(fmul, sum, sum, powers[i])
	}
	return sums
}

// expLoop replaces each vector at the first pointer by the exponential of what prepare makes of it.
func (n *neon) expLoop(pointers []general, prepare func(x simd, v int)) {
	count := n.argument("n")
	for _, vectors := range []int{3, 1} { // A vector in flight takes eight registers.
		n.along(count, vectors*neonLanes, pointers, func() {
			xs := n.loadRun(pointers[0], vectors)
			for v, x := range xs {
				n.scope(func() { prepare(x, v) })
			}
			for v, result := range n.exp(xs) {
				n.store(result, pointers[0], v)
			}
		})
	}
}

func (n *neon) expPlain() { n.expLoop([]general{n.argument("x")}, func(simd, int) {}) }

func (n *neon) expGaussian() {
	dots, norms := n.argument("dots"), n.argument("norms")
	norm, gamma, zero := n.splat("norm"), n.splat("gamma"), n.clear(n.single())
	n.expLoop([]general{dots, norms}, func(x simd, v int) {
		both := n.load(norms, v)
		n.do(fadd, both, both, norm)
		n.do(fadd, x, x, x)
		n.do(fsub, x, x, both)
		n.do(fmin, x, x, zero)
		n.do(fmul, x, x, gamma)
	})
}
