package main

// neonHeights lists the tiles for each width in vectors. The tallest of the wider
// two keep 24 registers of sums, which leaves room for a row of b and a number of a.
var neonHeights = map[int][]int{1: {8, 4, 2, 1}, 2: {6, 4, 2, 1}, 3: {4, 2, 1}}

// A neonProduct holds the operands of a product. Its strides are in bytes.
type neonProduct struct {
	*neon
	dst, dstStride        general
	a, rowStep, innerStep general
	b, bStride            general
	inner, how            general
}

func (n *neon) denseProduct() {
	p := neonProduct{
		neon: n, dst: n.argument("dst"), dstStride: n.byteStride("dstStride"),
		a: n.argument("a"), rowStep: n.byteStride("rowStep"), innerStep: n.byteStride("innerStep"),
		b: n.argument("b"), bStride: n.byteStride("bStride"), inner: n.argument("inner"), how: n.argument("how"),
	}
	n.specialise("vectors", len(neonHeights), func(vectors int) {
		n.repeat(n.argument("panels"), func() {
			p.panel("rows", vectors)
			n.advance(vectors*neonBytes, p.dst)
			n.step(p.b, n.byteStride("panelStep"))
		})
	})
}

// panel updates as many rows of dst as an argument says, some vectors wide.
func (p neonProduct) panel(rowsArgument string, vectors int) {
	rows := p.argument(rowsArgument)
	p.dst, p.a = p.copyOf(p.dst), p.copyOf(p.a)
	for _, height := range neonHeights[vectors] {
		p.countDown(rows, height, func() { p.tile(height, vectors) })
	}
}

// tile updates the next rows of dst, and moves dst and a past them.
func (p neonProduct) tile(height, vectors int) {
	sums := list(height, func(int) []simd { return p.zeros(vectors) })
	each := func(row general, visit func(sum simd, row general, v int)) {
		for i := range sums {
			for v, sum := range sums[i] {
				visit(sum, row, v)
			}
			p.step(row, p.dstStride)
		}
	}
	// dst - a b is 0 - ((0 - dst) + a b), which leaves the padding at +0.
	negate := func() {
		zero := p.clear(p.single())
		for i := range sums {
			for _, sum := range sums[i] {
				p.do(fsub, sum, zero, sum)
			}
		}
	}
	fresh := p.newLabel("fresh")
	p.op("CBZ %s, %s", p.how, fresh) // updateOverwrite
	p.scope(func() { each(p.copyOf(p.dst), p.loadInto) })
	p.when(p.how, updateSubtract, negate)
	p.label(fresh)
	p.scope(func() { p.accumulate(sums) })
	p.when(p.how, updateSubtract, negate)
	each(p.dst, p.store)
}

func (p neonProduct) accumulate(sums [][]simd) {
	var rows []general
	for range sums {
		rows = append(rows, p.copyOf(p.a))
		p.step(p.a, p.rowStep)
	}
	b, offset := p.copyOf(p.b), p.integer(0)
	p.repeat(p.copyOf(p.inner), func() {
		parts := p.loadRun(b, len(sums[0]))
		for i, row := range rows {
			p.scope(func() {
				factor := p.number("(%s)(%s)", row, offset).lane(0)
				for v, sum := range sums[i] {
					p.byLane(fmla, sum, parts[v], factor)
				}
			})
		}
		p.step(offset, p.innerStep)
		p.step(b, p.bStride)
	})
}

func (n *neon) densePack() {
	dst, src, stride, rows := n.argument("dst"), n.argument("src"), n.byteStride("stride"), n.argument("rows")
	n.specialise("vectors", len(neonHeights), func(vectors int) {
		panelBytes := n.integer(vectors * neonBytes)
		n.op("MUL %s, %s", rows, panelBytes)
		n.repeat(rows, func() {
			to, from := n.copyOf(dst), n.copyOf(src)
			n.repeat(n.argument("panels"), func() {
				for v, part := range n.loadRun(from, vectors) {
					n.store(part, to, v)
				}
				n.advance(vectors*neonBytes, from)
				n.step(to, panelBytes)
			})
			n.advance(vectors*neonBytes, dst)
			n.step(src, stride)
		})
	})
}

func (n *neon) denseTranspose() {
	dst, dstStride := n.argument("dst"), n.byteStride("dstStride")
	src, srcStride := n.argument("src"), n.byteStride("srcStride")
	n.countDown(n.argument("rows"), neonLanes, func() {
		to, corner := n.copyOf(dst), n.copyOf(src)
		n.along(n.argument("cols"), neonLanes, []general{corner}, func() {
			from := n.copyOf(corner)
			var rows []simd
			for range neonLanes {
				rows = append(rows, n.load(from, 0))
				n.step(from, srcStride)
			}
			for j := range neonLanes {
				column := n.vector()
				for h, r := range column { // ZIP1 pairs first lanes, and ZIP2 second ones.
					n.op("VZIP%d V%d.D2, V%d.D2, V%d.D2", 1+j%2, rows[2*h+1][j/2], rows[2*h][j/2], r)
				}
				n.store(column, to, 0)
				n.step(to, dstStride)
			}
		})
		n.advance(neonBytes, dst)
		n.op("ADD %s<<2, %s", srcStride, src)
	})
}
