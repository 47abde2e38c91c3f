package kernel

// StripRows is the height of a strip: four AVX-512 vectors.
const StripRows = 32

// A Strip is StripRows rows of a matrix, stored column by column. Vector lanes
// are then rows, so no width needs padding, and the bits that a row gets do not
// depend on which other rows share its strip.
type Strip []float64

// NewStrip returns a strip of zeros whose columns start on cache lines.
func NewStrip(cols int) Strip { return NewMat(cols, StripRows).Data }

// Cols returns the width.
func (s Strip) Cols() int { return len(s) / StripRows }

// Slice returns columns lo to hi-1.
func (s Strip) Slice(lo, hi int) Strip { return s[lo*StripRows : hi*StripRows] }

// Transposed returns the transpose of the first rows, which shares the strip's memory.
func (s Strip) Transposed(rows int) Mat {
	return Mat{Rows: s.Cols(), Cols: rows, Stride: StripRows, Data: s}
}

// Load copies in up to StripRows rows, and zeroes the others.
func (s Strip) Load(m Mat) {
	if m.Rows < StripRows {
		clear(s)
	}
	Transpose(s.Slice(0, m.Cols).Transposed(m.Rows), m)
}

// Store copies out as many rows as m has.
func (s Strip) Store(m Mat) { Transpose(m, s.Slice(0, m.Cols).Transposed(m.Rows)) }

// StripMulT sets dst = a b'.
func (l Level) StripMulT(dst, a Strip, b Mat) {
	l.stripProduct(dst.Slice(0, b.Rows), a.Slice(0, b.Cols), b.Data, b.Stride, 1, 0)
}

// StripMulAdd sets dst += a b.
func (l Level) StripMulAdd(dst, a Strip, b Mat) {
	l.stripProduct(dst.Slice(0, b.Cols), a.Slice(0, b.Rows), b.Data, 1, b.Stride, 1)
}

// stripProduct gives column p of dst the sum over q of a's column q times b[p*dstStep+q*sumStep],
// on top of what it holds if keep is 1. Neither strip may be empty.
func (l Level) stripProduct(dst, a Strip, b []float64, dstStep, sumStep, keep int) {
	_ = b[(dst.Cols()-1)*dstStep+(a.Cols()-1)*sumStep]
	if l != Generic {
		l.stripProductAsm(&dst[0], &a[0], &b[0], dst.Cols(), a.Cols(), dstStep, sumStep, keep)
	} else {
		stripProductGeneric(dst, a, b, dstStep, sumStep, keep)
	}
}

func stripProductGeneric(dst, a Strip, b []float64, dstStep, sumStep, keep int) {
	if keep == 0 {
		clear(dst)
	}
	const together = 8 // rows whose sums stay in registers
	for p := range dst.Cols() {
		for top := 0; top < StripRows; top += together {
			d := (*[together]float64)(dst[p*StripRows+top:])
			d0, d1, d2, d3, d4, d5, d6, d7 := d[0], d[1], d[2], d[3], d[4], d[5], d[6], d[7]
			for q := range a.Cols() {
				c, x := (*[together]float64)(a[q*StripRows+top:]), b[p*dstStep+q*sumStep]
				d0, d1, d2, d3 = d0+c[0]*x, d1+c[1]*x, d2+c[2]*x, d3+c[3]*x
				d4, d5, d6, d7 = d4+c[4]*x, d5+c[5]*x, d6+c[6]*x, d7+c[7]*x
			}
			*d = [together]float64{d0, d1, d2, d3, d4, d5, d6, d7}
		}
	}
}

// The columns of the sums that Rectify keeps for each row.
const (
	RectifyResidual = iota // of the squares of its output
	RectifyError           // of (max(x, 0) - data)^2
	RectifySlack           // of min(x, 0)^2 where data is zero
	RectifySums            // their number
)

// Rectify replaces x by x - data where data is positive, and by max(x, 0) where
// it is zero. It adds to sums, which has RectifySums columns.
func (l Level) Rectify(x, data, sums Strip) {
	data, sums = data[:len(x)], sums.Slice(0, RectifySums)
	if l != Generic {
		l.rectifyAsm(&x[0], &data[0], &sums[0], x.Cols())
	} else {
		rectifyGeneric(x, data, sums)
	}
}

func rectifyGeneric(x, data, sums Strip) {
	for at, value := range x {
		above := max(value, 0)
		wrong, slack := above-data[at], value-above
		residual := wrong
		if data[at] > 0 {
			residual, slack = wrong+slack, 0
		}
		x[at] = residual
		row := at % StripRows
		sums[RectifyResidual*StripRows+row] += residual * residual
		sums[RectifyError*StripRows+row] += wrong * wrong
		sums[RectifySlack*StripRows+row] += slack * slack
	}
}

// Clip is Rectify where all the data is zero: it replaces x by max(x, 0). It adds the
// squares of each row's negative entries to the first column of sums, and the others' to the second.
func (l Level) Clip(x, sums Strip) {
	sums = sums.Slice(0, 2)
	if l != Generic {
		l.clipAsm(&x[0], &sums[0], x.Cols())
		return
	}
	for at, value := range x {
		above := max(value, 0)
		x[at] = above
		sums[at%StripRows] += (value - above) * (value - above)
		sums[StripRows+at%StripRows] += above * above
	}
}

// Huber replaces x by x - data clipped to [-limit, limit], which is the slope of
// the Huber loss. It adds each row's loss to the one column of loss.
func (l Level) Huber(x, data, loss Strip, limit float64) {
	data, loss = data[:len(x)], loss.Slice(0, 1)
	if l != Generic {
		l.huberAsm(&x[0], &data[0], &loss[0], x.Cols(), limit, 0.5)
	} else {
		huberGeneric(x, data, loss, limit)
	}
}

func huberGeneric(x, data, loss Strip, limit float64) {
	for at, value := range x {
		residual := value - data[at]
		slope := min(max(residual, -limit), limit)
		x[at] = slope
		loss[at%StripRows] += slope * (residual - slope/2)
	}
}
