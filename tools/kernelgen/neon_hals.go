package main

// halsSweep fills all 32 registers: 24 of residuals, 6 of a column and 2 of the group's weights.
func (n *neon) halsSweep() {
	x, cross, gram, squares := n.argument("x"), n.argument("cross"), n.argument("gram"), n.argument("squares")
	gramStride := n.byteStride("gramStride")
	n.specialise("vectors", 3, func(vectors int) {
		n.repeat(n.argument("groups"), func() {
			var residuals [halsGroup][]simd
			for k := range residuals {
				residuals[k] = n.loadRun(cross, vectors)
				n.advance(vectors*neonBytes, cross)
			}
			column, entry := n.argument("x"), n.copyOf(gram)
			n.repeat(n.argument("rank"), func() {
				values, weights := n.loadRun(column, vectors), n.load(entry, 0)
				for k := range residuals {
					for v, value := range values {
						n.byLane(fmls, residuals[k][v], value, weights.lane(k))
					}
				}
				n.advance(vectors*neonBytes, column)
				n.step(entry, gramStride)
			})
			n.halsUpdateGroup(x, squares, residuals)
			n.advance(8*halsGroup, gram)
			n.advance(8*halsGroup*halsGroup, squares)
		})
	})
}

// halsUpdateGroup moves x past the group's columns.
func (n *neon) halsUpdateGroup(x, square general, residuals [halsGroup][]simd) {
	zero, coefficients, old, value := n.clear(n.single()), n.vector(), n.vector(), n.vector()
	for k, changes := range residuals {
		n.loadInto(coefficients, square, k)
		for v, change := range changes {
			n.loadInto(old, x, v)
			n.assign(value, old)
			n.byLane(fmla, value, change, coefficients.lane(k))
			n.do(fmax, value, value, zero)
			n.store(value, x, v)
			n.do(fsub, change, value, old)
			for later := k + 1; later < halsGroup; later++ {
				n.byLane(fmls, residuals[later][v], change, coefficients.lane(later))
			}
		}
		n.advance(len(changes)*neonBytes, x)
	}
}

func (n *neon) halsExtrapolate() {
	dst, now, before := n.argument("dst"), n.argument("now"), n.argument("before")
	beta, zero := n.splat("beta"), n.clear(n.single())
	n.along(n.argument("n"), neonLanes, []general{dst, now, before}, func() {
		value, change := n.load(now, 0), n.load(before, 0)
		n.store(value, before, 0)
		n.do(fsub, change, value, change)
		n.do(fmla, value, change, beta)
		n.do(fmax, value, value, zero)
		n.store(value, dst, 0)
	})
}

func (n *neon) halsStepNorm() {
	x, descent, total := n.argument("x"), n.argument("descent"), n.clear(n.vector())
	n.repeat(n.argument("rows"), func() {
		root, inverse, sum := n.argument("root"), n.argument("inverse"), n.clear(n.vector())
		n.along(n.argument("width"), neonLanes, []general{x, descent, root, inverse}, func() {
			room, step := n.load(x, 0), n.clear(n.vector())
			n.do(fmul, room, room, n.load(root, 0))
			n.do(fmls, step, n.load(descent, 0), n.load(inverse, 0))
			n.do(fmin, step, step, room)
			n.do(fmla, sum, step, step)
		})
		n.do(fadd, total, total, sum)
	})
	n.storeNumber(n.sum(total), n.slot("ret"))
}
