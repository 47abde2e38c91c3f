package kernel

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// atEveryLevel runs a seeded test at each level that this processor has.
func atEveryLevel(t *testing.T, test func(t *testing.T, l Level, random *rand.Rand)) {
	for _, l := range Available() {
		t.Run(l.String(), func(t *testing.T) { test(t, l, rand.New(rand.NewPCG(1, 2))) })
	}
}

func gaussianMat(random *rand.Rand, rows, cols int) Mat {
	m := NewMat(rows, cols)
	for i := range rows {
		for j := range cols {
			m.Row(i)[j] = random.NormFloat64()
		}
	}
	return m
}

// unpaddedCopy puts NaN between the rows and nothing after the last, to expose stray reads.
func unpaddedCopy(m Mat) Mat {
	c := Mat{Rows: m.Rows, Cols: m.Cols, Stride: m.Cols + 1}
	c.Data = slices.Repeat([]float64{math.NaN()}, max(0, c.Rows*c.Stride-1))
	for i := range m.Rows {
		copy(c.Row(i), m.Row(i))
	}
	return c
}

func paddedCopy(m Mat) Mat {
	c := NewMat(m.Rows, m.Cols)
	copy(c.Data, m.Data)
	return c
}

// mustMatch compares all of two matrices' memory, padding included. A tolerance of 0 demands the same bits.
func mustMatch(t *testing.T, what string, got, want Mat, tolerance float64) {
	t.Helper()
	for at, w := range want.Data {
		g := got.Data[at]
		exact := tolerance == 0 || at%want.Stride >= want.Cols
		if exact && math.Float64bits(g) != math.Float64bits(w) || !(math.Abs(g-w) <= tolerance*(1+math.Abs(w))) {
			t.Fatalf("%s, %dx%d: element (%d, %d) is %v, want %v",
				what, want.Rows, want.Cols, at/want.Stride, at%want.Stride, g, w)
		}
	}
}

func TestParseLevel(t *testing.T) {
	for _, l := range []Level{Generic, AVX2, AVX512, NEON} {
		if got, err := ParseLevel(l.String()); got != l || err != nil {
			t.Errorf("ParseLevel(%q) = %v, %v", l, got, err)
		}
	}
	t.Setenv("BLOCKSTEP_KERNEL", "generic")
	if got, err := Detect(); got != Generic || err != nil {
		t.Errorf("a forced level gives %v, %v", got, err)
	}
	t.Setenv("BLOCKSTEP_KERNEL", "sse")
	if _, err := Detect(); err == nil {
		t.Error("an unknown level is accepted")
	}
	foreign := NEON
	if Supported() == NEON {
		foreign = AVX2
	}
	t.Setenv("BLOCKSTEP_KERNEL", foreign.String())
	if _, err := Detect(); err == nil {
		t.Errorf("%s is accepted beside %s", foreign, Supported())
	}
}

func TestCommonLevel(t *testing.T) {
	for _, c := range []struct{ a, b, want Level }{
		{AVX512, AVX512, AVX512}, {AVX512, AVX2, AVX2}, {AVX2, Generic, Generic},
		{NEON, NEON, NEON}, {NEON, Generic, Generic}, {NEON, AVX2, Generic}, {NEON, AVX512, Generic},
	} {
		if Common(c.a, c.b) != c.want || Common(c.b, c.a) != c.want {
			t.Errorf("%s and %s share %s, or %s the other way round; want %s",
				c.a, c.b, Common(c.a, c.b), Common(c.b, c.a), c.want)
		}
	}
}

func TestDotAndAxpy(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, l Level, random *rand.Rand) {
		for n := range 80 {
			m := gaussianMat(random, 2, n+1)
			x, y := m.Row(0)[1:], m.Row(1)
			want, sum := paddedCopy(m), 0.0
			for i := range x {
				sum += x[i] * y[i]
				want.Row(1)[i] += 0.3 * x[i]
			}
			if got := l.Dot(x, y); math.Abs(got-sum) > 1e-13 || got != l.Dot(slices.Clone(x), y) {
				t.Fatalf("Dot of %d is %v, want %v at any alignment", n, got, sum)
			}
			l.Axpy(y, 0.3, x)
			mustMatch(t, "Axpy", m, want, 1e-15)
		}
	})
}
