package kernel

import (
	"math"
	"math/rand/v2"
	"testing"
)

func asStrip(m Mat) Strip {
	s := NewStrip(m.Cols)
	s.Load(m)
	return s
}

func fromStrip(s Strip, rows int) Mat {
	m := NewMat(rows, s.Cols())
	s.Store(m)
	return m
}

func TestStripProducts(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, l Level, random *rand.Rand) {
		for cols := 1; cols <= 20; cols++ {
			rows, inner := 1+random.IntN(StripRows), 1+random.IntN(15)
			a, b, bt := gaussianMat(random, rows, inner), gaussianMat(random, inner, cols), NewMat(cols, inner)
			Transpose(bt, b)
			want := gaussianMat(random, rows, cols)
			got := asStrip(want)

			Generic.MulAdd(want, a, b)
			l.StripMulAdd(got, asStrip(a), unpaddedCopy(b))
			mustMatch(t, "StripMulAdd", fromStrip(got, rows), want, 1e-13)

			Generic.Mul(want, a, b)
			l.StripMulT(got, asStrip(a), unpaddedCopy(bt))
			mustMatch(t, "StripMulT", fromStrip(got, rows), want, 1e-13)
		}
	})
}

func TestClipIsRectifyWithoutData(t *testing.T) {
	const cols = 7
	atEveryLevel(t, func(t *testing.T, l Level, random *rand.Rand) {
		x, want, got := gaussianMat(random, StripRows, cols), NewStrip(RectifySums), NewStrip(2)
		for range 2 {
			rectified, clipped := asStrip(x), asStrip(x)
			l.Rectify(rectified, NewStrip(cols), want)
			l.Clip(clipped, got)
			mustMatch(t, "Clip", fromStrip(clipped, StripRows), fromStrip(rectified, StripRows), 0)
		}
		for k, column := range []int{RectifySlack, RectifyResidual} {
			mustMatch(t, "its sums", fromStrip(got.Slice(k, k+1), StripRows),
				fromStrip(want.Slice(column, column+1), StripRows), 1e-14)
		}
	})
}

func TestStripRules(t *testing.T) {
	const cols, limit = 7, 0.8
	atEveryLevel(t, func(t *testing.T, l Level, random *rand.Rand) {
		x, data := gaussianMat(random, StripRows, cols), gaussianMat(random, StripRows, cols)
		rectified, slopes := NewMat(StripRows, cols), NewMat(StripRows, cols)
		wantSums, wantLoss := gaussianMat(random, StripRows, RectifySums), gaussianMat(random, StripRows, 1)
		sums, loss := asStrip(wantSums), asStrip(wantLoss)
		for i := range StripRows {
			for j, value := range x.Row(i) {
				given := max(data.Row(i)[j], 0)
				data.Row(i)[j] = given
				residual := value - given
				if math.Abs(residual) <= limit {
					slopes.Row(i)[j] = residual
					wantLoss.Row(i)[0] += residual * residual / 2
				} else {
					slopes.Row(i)[j] = math.Copysign(limit, residual)
					wantLoss.Row(i)[0] += limit * (math.Abs(residual) - limit/2)
				}
				if given == 0 && value < 0 {
					residual = 0
					wantSums.Row(i)[RectifySlack] += value * value
				}
				rectified.Row(i)[j] = residual
				wantSums.Row(i)[RectifyResidual] += residual * residual
				wantSums.Row(i)[RectifyError] += math.Pow(max(value, 0)-given, 2)
			}
		}
		got := asStrip(x)
		l.Rectify(got, asStrip(data), sums)
		mustMatch(t, "Rectify", fromStrip(got, StripRows), rectified, 1e-15)
		mustMatch(t, "Rectify's sums", fromStrip(sums, StripRows), wantSums, 1e-13)
		got = asStrip(x)
		l.Huber(got, asStrip(data), loss, limit)
		mustMatch(t, "Huber", fromStrip(got, StripRows), slopes, 1e-15)
		mustMatch(t, "Huber's loss", fromStrip(loss, StripRows), wantLoss, 1e-13)
	})
}
