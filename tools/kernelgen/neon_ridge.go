package main

import "fmt"

func (n *neon) ridgeGather() {
	dst, src, stride := n.argument("dst"), n.argument("src"), n.byteStride("stride")
	indices, ahead := n.argument("indices"), n.argument("ahead")
	n.repeat(n.argument("rows"), func() {
		now, later := n.namedRows(indices, 1, src, stride)[0], n.namedRows(ahead, 1, src, stride)[0]
		n.repeat(n.argument("lines"), func() {
			n.prefetch(later)
			for v, part := range n.loadRun(now, ridgeLine/neonBytes) {
				n.store(part, dst, v)
			}
			n.advance(ridgeLine, dst, now, later)
		})
		n.advance(4, indices, ahead)
	})
}

func (n *neon) ridgeEliminate() {
	a, stride, floor, one := n.argument("a"), n.byteStride("stride"), n.splat("floor"), n.splat("one")
	n.specialise("rows", ridgePanel, func(rows int) {
		for j := range rows {
			n.scope(func() { n.eliminateRow(a, stride, j, rows, floor, one) })
			n.step(a, stride)
		}
	})
}

// eliminateRow clears column j of the rows below the one at a, and then scales that one.
func (n *neon) eliminateRow(a, stride general, j, rows int, floor, one simd) {
	diagonal := fmt.Sprintf("%d(%s)", 8*j, a)
	inverse, root := n.number("%s", diagonal), n.single()
	n.do(fmax, inverse, inverse, floor)
	n.op("FDIVD F%d, F%d, F%[1]d", inverse[0], one[0])
	var factors []lane
	for i := j + 1; i < rows; i++ {
		factor := n.number("%d(%s)", 8*i, a)
		n.do(fmul, factor, factor, inverse)
		factors = append(factors, factor.lane(0))
	}
	n.op("FSQRTD F%d, F%d", inverse[0], root[0])
	column := n.copyOf(a)
	n.repeat(n.argument("vectors"), func() {
		top, place := n.load(column, 0), n.copyOf(column)
		for _, factor := range factors {
			n.step(place, stride)
			below := n.load(place, 0)
			n.byLane(fmls, below, top, factor)
			n.store(below, place, 0)
		}
		n.byLane(fmul, top, top, root.lane(0))
		n.store(top, column, 0)
		n.advance(neonBytes, column)
	})
	n.storeNumber(root, diagonal)
}
