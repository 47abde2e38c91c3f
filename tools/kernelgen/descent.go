package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// fewEntries is how many rows of a factor are read side by side; kernel has the same constant.
const fewEntries = 4

// namedRows returns the addresses of the rows of f that n indices name. The stride is in bytes by now.
func namedRows(indices reg.Register, n int) (rows []reg.Register) {
	for k := range n {
		rows = append(rows, sparseRow(Mem{Base: indices, Disp: 4 * k}, argumentAt("f"), argumentAt("stride")))
	}
	return rows
}

// alongRows runs body for each vector of a cache line, for each line of a row. The width is in bytes by now.
func alongRows(s isa, body func(v int, at func(row reg.Register) Mem)) {
	offset, loop := GP64(), newLabel("line")
	MOVQ(U32(0), offset)
	Label(loop)
	for v := range ridgeLine / s.bytes() {
		body(v, func(row reg.Register) Mem { return Mem{Base: row, Index: offset, Scale: 1, Disp: v * s.bytes()} })
	}
	ADDQ(U8(ridgeLine), offset)
	CMPQ(offset, argumentAt("width"))
	JL(LabelRef(loop))
}

func countInBytes(names ...string) {
	for _, name := range names {
		SHLQ(U8(3), argumentAt(name))
	}
}

func setResult(value reg.Register) {
	result, err := ReturnIndex(0).Resolve()
	if err != nil {
		panic(err)
	}
	VMOVSD(value, result.Addr)
}

// descent sets dst = F'(b - F x) - lambda x for the rows F of f that indices
// names, and returns |b - F x|^2 + lambda |x|^2. With ahead, it
// prefetches the rows named there. Without, values are a few that stand for all of b.
//
// It takes four rows at a time, which share the loads of x and dst and the adding of lanes.
func descent(s isa) {
	s.function("descent",
		"func(dst, x, f *float64, stride int, indices, ahead *int32, values *float64, n, width int, lambda float64) float64")
	countInBytes("stride", "width")
	dst, x, indices, values := argument("dst"), argument("x"), argument("indices"), argument("values")
	misses := AllocLocal(8 * fewEntries)

	lambda, penalty := s.broadcast(argumentAt("lambda")), s.zero()
	alongRows(s, func(_ int, at func(reg.Register) Mem) {
		part, pull := s.load(at(x)), s.zero()
		VFNMADD231PD(part, lambda, pull)
		VFNMADD231PD(part, pull, penalty)
		VMOVUPD(pull, at(dst))
	})
	squares := s.fold(penalty)

	group := func(n int, prefetch bool) {
		rows := namedRows(indices, n)
		var later []reg.Register
		if prefetch {
			later = namedRows(argument("ahead"), n)
			ADDQ(U8(4*n), argumentAt("ahead"))
		}
		dots := s.zeros(fewEntries)
		alongRows(s, func(v int, at func(reg.Register) Mem) {
			part := s.load(at(x))
			for k, row := range rows {
				VFMADD231PD(at(row), part, dots[k])
				if prefetch && v == 0 {
					PREFETCHT0(at(later[k]))
				}
			}
		})
		miss := loadFew(values, n)
		VSUBPD(sumsOfFour(s, dots), miss, miss)
		VFMADD231PD(miss, miss, squares)
		VMOVUPD(miss, misses)
		weights := list(n, func(k int) reg.VecVirtual { return s.broadcast(misses.Offset(8 * k)) })
		alongRows(s, func(_ int, at func(reg.Register) Mem) {
			sum := s.load(at(dst))
			for k, row := range rows {
				VFMADD231PD(at(row), weights[k], sum)
			}
			VMOVUPD(sum, at(dst))
		})
		ADDQ(U8(4*n), indices)
	}
	left := argument("n")
	when(argumentAt("ahead"), 0, func() {
		countDown(left, fewEntries, func() { group(fewEntries, false) })
	})
	countDown(left, fewEntries, func() {
		group(fewEntries, true)
		ADDQ(U8(8*fewEntries), values)
	})
	for n := 1; n < fewEntries; n++ {
		when(left, n, func() { group(n, false) })
	}
	setResult(avx2.sum(penalty))
	leave()
}

// precondition adds length image to descent, sets z = descent / (lambda + n typical), and returns z'descent.
func precondition(s isa) {
	s.function("precondition", "func(z, descent, image, typical *float64, width int, length, n, lambda float64) float64")
	countInBytes("width")
	z, descent, image, typical := argument("z"), argument("descent"), argument("image"), argument("typical")
	length, n, lambda := s.broadcast(argumentAt("length")), s.broadcast(argumentAt("n")), s.broadcast(argumentAt("lambda"))
	sum := s.zero()
	alongRows(s, func(_ int, at func(reg.Register) Mem) {
		part, scaled := s.load(at(descent)), s.load(at(typical))
		VFMADD231PD(at(image), length, part)
		VFMADD213PD(lambda, n, scaled)
		VDIVPD(scaled, part, scaled)
		VFMADD231PD(scaled, part, sum)
		VMOVUPD(part, at(descent))
		VMOVUPD(scaled, at(z))
	})
	setResult(s.sum(sum))
	leave()
}

// overRelax replaces before by the step from it to x, and adds a share of that to x.
// It adds x's squares, times each row's entries, to weighted, and returns their plain sum.
func overRelax(s isa) {
	s.function("overRelax", "func(x, before, weighted *float64, starts *int, rows, width int, share float64) float64")
	countInBytes("width")
	x, before, weighted, starts := argument("x"), argument("before"), argument("weighted"), argument("starts")
	share, total := s.broadcast(argumentAt("share")), s.zero()
	countDown(argument("rows"), 1, func() {
		entries, count, sum := copyOf(Mem{Base: starts, Disp: 8}), avx2.zero().AsX(), s.zero()
		SUBQ(Mem{Base: starts}, entries)
		VCVTSI2SDQ(entries, count, count)
		weight := s.broadcast(count)
		alongRows(s, func(_ int, at func(reg.Register) Mem) {
			part, step := s.load(at(x)), s.vector()
			VSUBPD(at(before), part, step)
			VFMADD231PD(step, share, part)
			VMOVUPD(step, at(before))
			VMOVUPD(part, at(x))
			VMULPD(part, part, part)
			VADDPD(part, sum, sum)
			VFMADD213PD(at(weighted), weight, part)
			VMOVUPD(part, at(weighted))
		})
		VADDPD(sum, total, total)
		ADDQ(argumentAt("width"), x)
		ADDQ(argumentAt("width"), before)
		ADDQ(U8(8), starts)
	})
	setResult(s.sum(total))
	leave()
}

// loadFew returns four lanes that hold n numbers and then zeros. It reads no others.
func loadFew(from reg.Register, n int) reg.VecVirtual {
	v := YMM()
	switch n {
	case 1:
		VMOVSD(Mem{Base: from}, v.AsX())
	case 2:
		VMOVUPD(Mem{Base: from}, v.AsX())
	case 3:
		third := XMM()
		VMOVUPD(Mem{Base: from}, v.AsX())
		VMOVSD(Mem{Base: from, Disp: 16}, third)
		VINSERTF128(U8(1), third, v, v)
	default:
		VMOVUPD(Mem{Base: from}, v)
	}
	return v
}

// sumsOfFour returns four lanes that hold the sums of four vectors, which it spoils.
func sumsOfFour(s isa, vs []reg.VecVirtual) reg.VecVirtual {
	pair := func(a, b reg.VecVirtual) reg.Register {
		odd := s.vector()
		VUNPCKHPD(b, a, odd)
		VUNPCKLPD(b, a, a)
		VADDPD(odd, a, a)
		return s.fold(a)
	}
	first, second, low, high := pair(vs[0], vs[1]), pair(vs[2], vs[3]), YMM(), YMM()
	VPERM2F128(U8(0x21), second, first, low)
	VBLENDPD(U8(0b1100), second, first, high)
	VADDPD(high, low, low)
	return low
}

// solveFew sets x = F'z, where (F F' + lambda I) z = b and F is the few rows of f
// that indices names. It returns lambda b'z.
func solveFew(s isa) {
	s.function("solveFew",
		"func(x, f *float64, stride int, indices *int32, values *float64, n, width int, lambda float64) float64")
	countInBytes("stride", "width")
	solved, lambda := AllocLocal(8*fewEntries), argumentAt("lambda")
	specialise(argumentAt("n"), fewEntries, func(n int) {
		rows, values := namedRows(argument("indices"), n), argument("values")
		z := func(i int) Mem { return solved.Offset(8 * i) }
		a := fewGram(s, rows)
		VMOVUPD(loadFew(values, n), solved)
		for j := range n { // Gauss's elimination. No true pivot is below lambda.
			VADDSD(lambda, a[j][j], a[j][j])
			VMAXSD(lambda, a[j][j], a[j][j])
			for i := j + 1; i < n; i++ {
				factor, b := XMM(), XMM()
				VDIVSD(a[j][j], a[j][i], factor)
				for k := i; k < n; k++ {
					VFNMADD231SD(a[j][k], factor, a[i][k])
				}
				VMOVSD(z(i), b)
				VFNMADD231SD(z(j), factor, b)
				VMOVSD(b, z(i))
			}
		}
		energy, weights := avx2.zero().AsX(), make([]reg.VecVirtual, n)
		for j := n - 1; j >= 0; j-- {
			b := XMM()
			VMOVSD(z(j), b)
			for k := j + 1; k < n; k++ {
				VFNMADD231SD(weights[k].AsX(), a[j][k], b)
			}
			VDIVSD(a[j][j], b, b)
			VFMADD231SD(Mem{Base: values, Disp: 8 * j}, b, energy)
			weights[j] = s.broadcast(b)
		}
		x := argument("x")
		alongRows(s, func(_ int, at func(reg.Register) Mem) {
			sum := s.zero()
			for k, row := range rows {
				VFMADD231PD(at(row), weights[k], sum)
			}
			VMOVUPD(sum, at(x))
		})
		VMULSD(lambda, energy, energy)
		setResult(energy)
	})
}

// fewGram returns the upper triangle of the rows' inner products, each in a register.
func fewGram(s isa, rows []reg.Register) (gram [fewEntries][fewEntries]reg.Register) {
	var sums [fewEntries][fewEntries]reg.VecVirtual
	upper(len(rows), func(i, j int) { sums[i][j] = s.zero() })
	alongRows(s, func(_ int, at func(reg.Register) Mem) {
		parts := list(len(rows), func(k int) reg.VecVirtual { return s.load(at(rows[k])) })
		upper(len(rows), func(i, j int) { VFMADD231PD(parts[i], parts[j], sums[i][j]) })
	})
	upper(len(rows), func(i, j int) { gram[i][j] = s.sum(sums[i][j]) })
	return gram
}

// upper visits the upper triangle of a matrix of order n.
func upper(n int, do func(i, j int)) {
	for i := range n {
		for j := i; j < n; j++ {
			do(i, j)
		}
	}
}
