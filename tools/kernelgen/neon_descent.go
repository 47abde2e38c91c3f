package main

// alongRows runs body for each vector of the rows, with a pointer to that vector in each.
func (n *neon) alongRows(rows []general, body func(at []general)) {
	n.scope(func() {
		at := list(len(rows), func(k int) general { return n.copyOf(rows[k]) })
		n.along(n.argument("width"), neonLanes, at, func() { body(at) })
	})
}

// loadFew returns a vector of count numbers and then zeros. It reads no others.
func (n *neon) loadFew(from general, count int) simd {
	v := n.vector()
	for h, r := range v {
		switch left := count - 2*h; {
		case left >= 2:
			n.op("FMOVQ %d(%s), F%d", 16*h, from, r)
		case left == 1:
			n.op("FMOVD %d(%s), F%d", 16*h, from, r)
		default:
			n.clear(simd{r})
		}
	}
	return v
}

func (n *neon) descent() {
	dst, x, f, stride := n.argument("dst"), n.argument("x"), n.argument("f"), n.byteStride("stride")
	indices, ahead, values, left := n.argument("indices"), n.argument("ahead"), n.argument("values"), n.argument("n")
	lambda, value := n.splat("lambda"), n.clear(n.vector())
	n.alongRows([]general{x, dst}, func(at []general) {
		part, pull := n.load(at[0], 0), n.clear(n.vector())
		n.do(fmls, pull, part, lambda)
		n.do(fmls, value, part, pull)
		n.store(pull, at[1], 0)
	})

	group := func(count int, prefetch bool) {
		rows, dots := n.namedRows(indices, count, f, stride), n.zeros(fewEntries)
		if prefetch {
			n.scope(func() { n.prefetchRows(n.namedRows(ahead, count, f, stride)) })
			n.advance(4*count, ahead)
		}
		n.alongRows(append(rows, x), func(at []general) {
			part := n.load(at[count], 0)
			for k := range rows {
				n.do(fmla, dots[k], n.load(at[k], 0), part)
			}
		})
		misses := n.loadFew(values, count)
		n.do(fsub, misses, misses, n.sumsOfFour(dots))
		n.do(fmla, value, misses, misses)
		n.alongRows(append(rows, dst), func(at []general) {
			sum := n.load(at[count], 0)
			for k := range rows {
				n.byLane(fmla, sum, n.load(at[k], 0), misses.lane(k))
			}
			n.store(sum, at[count], 0)
		})
		n.advance(4*count, indices)
	}
	n.when(ahead, 0, func() { n.countDown(left, fewEntries, func() { group(fewEntries, false) }) })
	n.along(left, fewEntries, []general{values}, func() { group(fewEntries, true) })
	for count := 1; count < fewEntries; count++ {
		n.when(left, count, func() { group(count, false) })
	}
	n.storeNumber(n.sum(value), n.slot("ret"))
}

func (n *neon) precondition() {
	z, descent, image, typical := n.argument("z"), n.argument("descent"), n.argument("image"), n.argument("typical")
	length, entries, lambda, sum := n.splat("length"), n.splat("n"), n.splat("lambda"), n.clear(n.vector())
	n.along(n.argument("width"), neonLanes, []general{z, descent, image, typical}, func() {
		part, scaled := n.load(descent, 0), n.vector()
		n.do(fmla, part, n.load(image, 0), length)
		n.assign(scaled, lambda)
		n.do(fmla, scaled, n.load(typical, 0), entries)
		n.do(fdiv, scaled, part, scaled)
		n.do(fmla, sum, scaled, part)
		n.store(part, descent, 0)
		n.store(scaled, z, 0)
	})
	n.storeNumber(n.sum(sum), n.slot("ret"))
}

func (n *neon) overRelax() {
	x, before, starts := n.argument("x"), n.argument("before"), n.argument("starts")
	share, total := n.splat("share"), n.clear(n.vector())
	n.repeat(n.argument("rows"), func() {
		weighted, weight, sum := n.argument("weighted"), n.single(), n.clear(n.vector())
		n.op("SCVTFD %s, F%d", n.rowEntries(starts), weight[0])
		n.along(n.argument("width"), neonLanes, []general{x, before, weighted}, func() {
			part, step, tally := n.load(x, 0), n.load(before, 0), n.load(weighted, 0)
			n.do(fsub, step, part, step)
			n.do(fmla, part, step, share)
			n.store(step, before, 0)
			n.store(part, x, 0)
			n.do(fmul, part, part, part)
			n.do(fadd, sum, sum, part)
			n.byLane(fmla, tally, part, weight.lane(0))
			n.store(tally, weighted, 0)
		})
		n.do(fadd, total, total, sum)
	})
	n.storeNumber(n.sum(total), n.slot("ret"))
}

// prefetchRows asks for each cache line of the rows, and spoils their pointers.
func (n *neon) prefetchRows(rows []general) {
	n.along(n.argument("width"), ridgeLine/8, rows, func() {
		for _, row := range rows {
			n.prefetch(row)
		}
	})
}

// solveFew keeps the system in the first lanes of its registers.
func (n *neon) solveFew() {
	x, f, stride := n.argument("x"), n.argument("f"), n.byteStride("stride")
	indices, values := n.argument("indices"), n.argument("values")
	lambda := n.splat("lambda")
	n.specialise("n", fewEntries, func(count int) {
		rows := n.namedRows(indices, count, f, stride)
		a := n.fewGram(rows)
		value := func(i int) simd { return n.number("%d(%s)", 8*i, values) }
		z := list(count, value)
		factor, energy := n.single(), n.clear(n.single())
		for j := range count { // Gauss's elimination. No true pivot is below lambda.
			n.do(fadd, a[j][j], a[j][j], lambda)
			n.do(fmax, a[j][j], a[j][j], lambda)
			for i := j + 1; i < count; i++ {
				n.do(fdiv, factor, a[j][i], a[j][j])
				for k := i; k < count; k++ {
					n.do(fmls, a[i][k], a[j][k], factor)
				}
				n.do(fmls, z[i], z[j], factor)
			}
		}
		for j := count - 1; j >= 0; j-- {
			for k := j + 1; k < count; k++ {
				n.do(fmls, z[j], z[k], a[j][k])
			}
			n.do(fdiv, z[j], z[j], a[j][j])
			n.scope(func() { n.do(fmla, energy, z[j], value(j)) })
		}
		n.alongRows(append(rows, x), func(at []general) {
			sum := n.zeros(1)
			for k := range rows {
				n.addMultiple(sum, at[k], z[k].lane(0))
			}
			n.store(sum[0], at[count], 0)
		})
		n.do(fmul, energy, energy, lambda)
		n.storeNumber(energy, n.slot("ret"))
	})
}

// fewGram returns the upper triangle of the rows' inner products, each in a register.
func (n *neon) fewGram(rows []general) (gram [fewEntries][fewEntries]simd) {
	upper(len(rows), func(i, j int) { gram[i][j] = n.clear(n.vector()) })
	n.alongRows(rows, func(at []general) {
		parts := list(len(at), func(k int) simd { return n.load(at[k], 0) })
		upper(len(rows), func(i, j int) { n.do(fmla, gram[i][j], parts[i], parts[j]) })
	})
	upper(len(rows), func(i, j int) { gram[i][j] = n.sum(gram[i][j]) })
	return gram
}
