package main

const (
	neonStripColumn = stripColumnBytes / neonBytes // vectors in a column of a strip
	neonBand        = 2                            // those of them that a kernel holds at once
)

// stripBands runs body on each band of rows, and moves the pointers from one to the next.
func (n *neon) stripBands(pointers []general, body func()) {
	n.along(n.integer(stripColumnBytes/8), neonBand*neonLanes, pointers, body)
}

// stripProduct is a dense product of the transposes: a strip's columns are its rows, and b is its left factor.
func (n *neon) stripProduct() {
	column := n.integer(stripColumnBytes)
	p := neonProduct{
		neon: n, dst: n.argument("dst"), dstStride: column,
		a: n.argument("b"), rowStep: n.byteStride("dstStep"), innerStep: n.byteStride("sumStep"),
		b: n.argument("a"), bStride: column, inner: n.argument("terms"), how: n.argument("keep"),
	}
	n.stripBands([]general{p.dst, p.b}, func() { p.panel("columns", neonBand) })
}

// stripMap replaces each vector of x, the first of some strips, by what rule makes
// of it and of the others. rule gets the running sums of the vector's rows.
func (n *neon) stripMap(strips []string, sumColumns int, rule func(values, sums []simd) simd) {
	bands := list(len(strips), func(k int) general { return n.argument(strips[k]) })
	home := n.argument("sums")
	n.stripBands(append(bands, home), func() {
		var sums [neonBand][]simd
		for v := range sums {
			sums[v] = list(sumColumns, func(column int) simd { return n.load(home, column*neonStripColumn+v) })
		}
		places := list(len(bands), func(k int) general { return n.copyOf(bands[k]) })
		n.repeat(n.argument("columns"), func() {
			for v := range sums {
				n.scope(func() {
					values := list(len(places), func(k int) simd { return n.load(places[k], v) })
					n.store(rule(values, sums[v]), places[0], v)
				})
			}
			n.advance(stripColumnBytes, places...)
		})
		for v := range sums {
			for column, sum := range sums[v] {
				n.store(sum, home, column*neonStripColumn+v)
			}
		}
	})
}

// stripRule is stripMap for x and the data.
func (n *neon) stripRule(sumColumns int, rule func(x, data simd, sums []simd) simd) {
	n.stripMap([]string{"x", "data"}, sumColumns, func(values, sums []simd) simd {
		return rule(values[0], values[1], sums)
	})
}

func (n *neon) stripClip() {
	zero := n.clear(n.single())
	n.stripMap([]string{"x"}, 2, func(values, sums []simd) simd {
		below, above := values[0], n.vector()
		n.do(fmax, above, below, zero)
		n.do(fsub, below, below, above)
		n.do(fmla, sums[0], below, below)
		n.do(fmla, sums[1], above, above)
		return above
	})
}

func (n *neon) stripRectify() {
	zero := n.clear(n.single())
	n.stripRule(3, func(x, data simd, sums []simd) simd {
		residual, below := n.vector(), n.vector()
		n.do(fmax, residual, x, zero)
		n.do(fsub, x, x, residual)
		n.do(fsub, residual, residual, data)
		n.do(fmla, sums[1], residual, residual)
		// The part of x below zero is residual where there is data, and slack where there is none.
		n.do(fcmgt, below, data, zero)
		n.bits(bitAnd, below, below, x)
		n.do(fadd, residual, residual, below)
		n.bits(bitXor, x, x, below)
		n.do(fmla, sums[0], residual, residual)
		n.do(fmla, sums[2], x, x)
		return residual
	})
}

func (n *neon) stripHuber() {
	limit, half, least := n.splat("limit"), n.splat("half"), n.clear(n.single())
	n.do(fsub, least, least, limit)
	n.stripRule(1, func(x, data simd, sums []simd) simd {
		slope := n.vector()
		n.do(fsub, x, x, data)
		n.do(fmax, slope, x, least)
		n.do(fmin, slope, slope, limit)
		n.do(fmls, x, slope, half)
		n.do(fmla, sums[0], slope, x)
		return slope
	})
}
