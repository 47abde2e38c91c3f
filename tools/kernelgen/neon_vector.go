package main

import "fmt"

func (n *neon) vectorDot() {
	x, y, count, sums := n.argument("x"), n.argument("y"), n.argument("n"), n.zeros(vectorUnroll)
	both := []general{x, y}
	for _, vectors := range []int{vectorUnroll, 1} {
		n.along(count, vectors*neonLanes, both, func() {
			for v := range vectors {
				n.do(fmla, sums[v], n.load(x, v), n.load(y, v))
			}
		})
	}
	n.do(fadd, sums[0], sums[0], sums[1])
	n.do(fadd, sums[2], sums[2], sums[3])
	n.do(fadd, sums[0], sums[0], sums[2])
	total := n.sum(sums[0])
	n.along(count, 1, both, func() { n.do(fmla, total, n.number("(%s)", x), n.number("(%s)", y)) })
	n.storeNumber(total, n.slot("ret"))
}

func (n *neon) vectorAxpy() {
	x, y, count, alpha := n.argument("x"), n.argument("y"), n.argument("n"), n.splat("alpha")
	both := []general{x, y}
	for _, vectors := range []int{vectorUnroll, 1} {
		n.along(count, vectors*neonLanes, both, func() {
			for v, sum := range n.loadRun(y, vectors) {
				n.do(fmla, sum, n.load(x, v), alpha)
				n.store(sum, y, v)
			}
		})
	}
	n.along(count, 1, both, func() {
		sum := n.number("(%s)", y)
		n.do(fmla, sum, n.number("(%s)", x), alpha)
		n.storeNumber(sum, fmt.Sprintf("(%s)", y))
	})
}
