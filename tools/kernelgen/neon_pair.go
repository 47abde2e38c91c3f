package main

// pairKeep raises best to score, with the low bits of score replaced by its tag.
// It compares and selects because a tagged infinity is a signalling NaN, which every NEON maximum passes on.
func (n *neon) pairKeep(best, score, mask simd, tags general) {
	higher := n.vector()
	n.bits(bitAnd, score, score, mask)
	n.bits(bitOr, score, score, n.load(tags, 0))
	n.do(fcmgt, higher, score, best)
	n.bits(bitInsert, best, score, higher)
}

// pairLargest sets a result to the largest of a vector's lanes. It spoils the vector.
func (n *neon) pairLargest(v simd, result string) {
	low := v[:1]
	n.do(fmax, low, low, v[1:])
	n.do(fmaxp, low, low, low)
	n.storeNumber(low, n.slot(result))
}

func (n *neon) pairStep() {
	slope, rise, ki := n.argument("slope"), n.argument("rise"), n.argument("ki")
	kj, tags := n.argument("kj"), n.argument("tags")
	mask, step, near, best := n.splat("mask"), n.splat("step"), n.splat("near"), n.vector()
	n.assign(best, n.splat("least"))
	n.along(n.argument("n"), neonLanes, []general{slope, rise, ki, kj, tags}, func() {
		v, change := n.load(slope, 0), n.load(kj, 0)
		n.do(fsub, change, change, n.load(ki, 0))
		n.do(fmla, v, change, step)
		n.store(v, slope, 0)
		n.do(fsub, v, v, near)
		n.do(fadd, v, v, n.load(rise, 0))
		n.pairKeep(best, v, mask, tags)
	})
	n.pairLargest(best, "ret")
}

func (n *neon) pairPartner() {
	slope, fall, diagonal := n.argument("slope"), n.argument("fall"), n.argument("diagonal")
	ki, tags := n.argument("ki"), n.argument("tags")
	mask, top, kii, flattest := n.splat("mask"), n.splat("top"), n.splat("kii"), n.splat("flattest")
	zero, two, best, widest := n.clear(n.single()), n.constant(2), n.clear(n.vector()), n.clear(n.vector())
	n.along(n.argument("n"), neonLanes, []general{slope, fall, diagonal, ki, tags}, func() {
		gap, curvature := n.load(slope, 0), n.load(diagonal, 0)
		n.do(fsub, gap, top, gap)
		n.do(fadd, gap, gap, n.load(fall, 0))
		n.do(fmaxnm, gap, gap, zero)
		n.do(fmax, widest, widest, gap)
		n.do(fadd, curvature, curvature, kii)
		n.do(fmls, curvature, n.load(ki, 0), two)
		n.do(fmaxnm, curvature, curvature, flattest)
		n.do(fmul, gap, gap, gap)
		n.do(fdiv, gap, gap, curvature)
		n.pairKeep(best, gap, mask, tags)
	})
	n.pairLargest(best, "best")
	n.pairLargest(widest, "widest")
}
