package main

import "fmt"

// rowEntries moves starts on to the next row, and returns how many entries lie between.
func (n *neon) rowEntries(starts general) general {
	entries := n.move(fmt.Sprintf("8(%s)", starts))
	n.scope(func() { n.op("SUB %s, %s", n.move(fmt.Sprintf("(%s)", starts)), entries) })
	n.advance(8, starts)
	return entries
}

// addMultiple adds a multiple of the row at a pointer to sums.
func (n *neon) addMultiple(sums []simd, row general, factor lane) {
	for v, sum := range sums {
		n.scope(func() { n.byLane(fmla, sum, n.load(row, v), factor) })
	}
}

func (n *neon) sparseProduct() {
	dst, dstStride, starts, rows := n.argument("dst"), n.byteStride("dstStride"), n.argument("starts"), n.argument("rows")
	indices, values, b := n.argument("indices"), n.argument("values"), n.argument("b")
	bStride, how := n.byteStride("bStride"), n.argument("how")
	at, all := n.move(fmt.Sprintf("(%s)", starts)), n.move(fmt.Sprintf("(%s)(%s<<3)", starts, rows))
	rowOf := func(entry general) general { return n.namedRow(fmt.Sprintf("(%s)(%s<<2)", indices, entry), b, bStride) }
	n.specialise("vectors", sparseVectors, func(vectors int) {
		n.repeat(rows, func() {
			sums := n.zeros(vectors)
			n.when(how, updateAdd, func() {
				for v, sum := range sums {
					n.loadInto(sum, dst, v)
				}
			})
			n.repeat(n.rowEntries(starts), func() {
				ahead := n.general()
				n.op("ADD $%d, %s, %s", sparseAhead, at, ahead)
				n.op("CMP %s, %s", all, ahead)
				n.op("CSEL LT, %s, %s, %[1]s", ahead, at)
				n.prefetch(rowOf(ahead))
				n.addMultiple(sums, rowOf(at), n.number("(%s)(%s<<3)", values, at).lane(0))
				n.advance(1, at)
			})
			for v, sum := range sums {
				n.store(sum, dst, v)
			}
			n.step(dst, dstStride)
		})
	})
}

// namedRows returns the addresses of the rows that the next count indices name.
func (n *neon) namedRows(indices general, count int, first, stride general) (rows []general) {
	for k := range count {
		rows = append(rows, n.namedRow(fmt.Sprintf("%d(%s)", 4*k, indices), first, stride))
	}
	return rows
}

func (n *neon) sparseDots() {
	out, starts, indices, vectors := n.argument("out"), n.argument("starts"), n.argument("indices"), n.argument("vectors")
	left, leftStride := n.argument("left"), n.byteStride("leftStride")
	right, rightStride := n.argument("right"), n.byteStride("rightStride")
	first := n.move(fmt.Sprintf("(%s)", starts))
	n.op("ADD %s<<3, %s", first, out)
	n.op("ADD %s<<2, %s", first, indices)
	dots := func(count int) []simd {
		rows, shared, sums := n.namedRows(indices, count, right, rightStride), n.copyOf(left), n.zeros(count)
		n.repeat(n.copyOf(vectors), func() {
			part := n.load(shared, 0)
			for k, row := range rows {
				n.do(fmla, sums[k], n.load(row, 0), part)
			}
			n.advance(neonBytes, append(rows, shared)...)
		})
		n.advance(4*count, indices)
		return sums
	}
	n.repeat(n.argument("rows"), func() {
		entries := n.rowEntries(starts)
		n.along(entries, 4, []general{out}, func() { n.store(n.sumsOfFour(dots(4)), out, 0) })
		n.along(entries, 1, []general{out}, func() { n.storeNumber(n.sum(dots(1)[0]), fmt.Sprintf("(%s)", out)) })
		n.step(left, leftStride)
	})
}
