package svm

import (
	"math"

	"github.com/blockstep/blockstep/internal/numeric/kernel"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// A kernelFunc is the kernel K(x, z).
type kernelFunc struct {
	level        kernel.Level
	kind         pb.SvmKernel
	gamma, coef0 float64
	degree       int
}

func newKernel(level kernel.Level, p *pb.Svm) kernelFunc {
	return kernelFunc{level, p.GetKernel(), p.GetGamma(), p.GetCoef0(), int(p.GetDegree())}
}

// definite reports whether the kernel makes the problem convex.
func (f kernelFunc) definite() bool { return f.kind != sigmoid && f.coef0 >= 0 }

// values is tile.products for kernel values.
func (f kernelFunc) values(dst kernel.Mat, b *batch, first int, t *tile) {
	t.products(f.level, dst, b, first)
	for i := range dst.Rows {
		switch row := dst.Row(i); f.kind {
		case rbf:
			f.level.Gaussian(row, t.norms, b.norms[first+i], f.gamma)
		case polynomial:
			f.power(row)
		case sigmoid:
			f.tanh(row)
		}
	}
}

func (f kernelFunc) power(row []float64) {
	for j, dot := range row {
		base, result := f.gamma*dot+f.coef0, 1.0
		for n := f.degree; n > 1; n /= 2 {
			if n%2 == 1 {
				result *= base
			}
			base *= base
		}
		row[j] = result * base
	}
}

// tanh uses tanh x = (1 - e^(-2x)) / (1 + e^(-2x)), on |x| so that nothing overflows.
func (f kernelFunc) tanh(row []float64) {
	var decay [tileSize]float64
	for j, dot := range row {
		row[j] = f.gamma*dot + f.coef0
		decay[j] = -2 * math.Abs(row[j])
	}
	f.level.Exp(decay[:len(row)])
	for j, x := range row {
		row[j] = math.Copysign((1-decay[j])/(1+decay[j]), x)
	}
}
