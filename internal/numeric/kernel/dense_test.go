package kernel

import (
	"fmt"
	"math/rand/v2"
	"testing"
)

// naiveProduct returns start + sign a b.
func naiveProduct(start Mat, sign float64, a, b Mat) Mat {
	sum := paddedCopy(start)
	for i := range a.Rows {
		for k, value := range a.Row(i) {
			for j, other := range b.Row(k) {
				sum.Row(i)[j] += sign * value * other
			}
		}
	}
	return sum
}

func TestDenseProducts(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, l Level, random *rand.Rand) {
		sizes := [][3]int{
			{0, 3, 3}, {3, 0, 3}, {3, 3, 0}, {1, 1, 1}, {103, 530, 68}, {2, 70, 515}, {13, 300, 265}, {50, 3, 489},
		}
		for cols := 1; cols < 60; cols++ {
			sizes = append(sizes, [3]int{1 + random.IntN(31), 1 + random.IntN(20), cols})
		}
		for _, size := range sizes {
			rows, inner, cols := size[0], size[1], size[2]
			a, b, start := gaussianMat(random, rows, inner), gaussianMat(random, inner, cols), gaussianMat(random, rows, cols)
			aT := NewMat(inner, rows)
			Transpose(aT, a)
			product, sum := naiveProduct(NewMat(rows, cols), 1, a, b), naiveProduct(start, 1, a, b)
			for _, c := range []struct {
				name       string
				run        func(dst, a, b Mat)
				left, want Mat
			}{
				{"Mul", l.Mul, a, product}, {"MulAdd", l.MulAdd, a, sum}, {"MulSub", l.MulSub, a, naiveProduct(start, -1, a, b)},
				{"Cross", l.Cross, aT, product}, {"CrossAdd", l.CrossAdd, aT, sum},
			} {
				got := paddedCopy(start)
				c.run(got, unpaddedCopy(c.left), b)
				mustMatch(t, c.name, got, c.want, 1e-12)
			}
		}
	})
}

func TestProductBitsIgnoreTiling(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, l Level, random *rand.Rand) {
		a, b := gaussianMat(random, 61, 300), gaussianMat(random, 300, 270)
		whole, pieces := NewMat(61, 270), NewMat(61, 270)
		l.Mul(whole, a, b)
		for _, rows := range [][2]int{{0, 1}, {1, 8}, {8, 61}} {
			for _, cols := range [][2]int{{0, 8}, {8, 40}, {40, 270}} {
				l.Mul(pieces.Slice(rows[0], rows[1]).Columns(cols[0], cols[1]), a.Slice(rows[0], rows[1]),
					b.Columns(cols[0], cols[1]))
			}
		}
		mustMatch(t, "a product in pieces", pieces, whole, 0)

		gram, mirrored := NewMat(270, 270), NewMat(270, 270)
		l.Cross(gram, b, b)
		Transpose(mirrored, gram)
		mustMatch(t, "a Gram matrix's transpose", mirrored, gram, 0)
	})
}

func TestTranspose(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, l Level, random *rand.Rand) {
		for range 60 {
			a := gaussianMat(random, random.IntN(35), random.IntN(35))
			got, want := NewMat(a.Cols, a.Rows), NewMat(a.Cols, a.Rows)
			for i := range a.Rows {
				for j, value := range a.Row(i) {
					want.Row(j)[i] = value
				}
			}
			l.transpose(got, unpaddedCopy(a))
			mustMatch(t, "transpose", got, want, 0)
		}
	})
}

func TestProductsRefuseBadShapes(t *testing.T) {
	l, square := Supported(), NewMat(3, 3)
	short := square
	short.Data = short.Data[:5:5]
	for name, call := range map[string]func(){
		"inner sizes differ": func() { l.Mul(square, NewMat(3, 4), square) },
		"b is not padded":    func() { l.Mul(square, square, unpaddedCopy(square)) },
		"a is cut short":     func() { l.Mul(square, short, square) },
	} {
		t.Run(name, func(t *testing.T) {
			defer func() {
				if recover() == nil {
					t.Error("no panic")
				}
			}()
			call()
		})
	}
}

func reportGigaflops(b *testing.B, flops int) {
	b.ReportMetric(float64(flops)*float64(b.N)/float64(b.Elapsed().Nanoseconds()), "GFLOP/s")
}

func BenchmarkDense(b *testing.B) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, size := range [][3]int{
		{2856, 1024, 68}, {1024, 2856, 68}, {4096, 32, 32}, {1024, 1024, 1024}, {256, 4096, 2048}, {2, 128, 32768},
	} {
		rows, inner, cols := size[0], size[1], size[2]
		left, leftT := gaussianMat(random, rows, inner), gaussianMat(random, inner, rows)
		right, dst := gaussianMat(random, inner, cols), NewMat(rows, cols)
		for _, l := range Available()[1:] {
			b.Run(fmt.Sprintf("Mul/%dx%dx%d/%s", rows, inner, cols, l), func(b *testing.B) {
				for b.Loop() {
					l.Mul(dst, left, right)
				}
				reportGigaflops(b, 2*rows*inner*cols)
			})
			b.Run(fmt.Sprintf("Cross/%dx%dx%d/%s", rows, inner, cols, l), func(b *testing.B) {
				for b.Loop() {
					l.Cross(dst, leftT, right)
				}
				reportGigaflops(b, 2*rows*inner*cols)
			})
		}
	}
}
