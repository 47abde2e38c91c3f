package nmf

import (
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/numeric/dense"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// Below this share of |A|^2, a misfit from Gram matrices has lost half its digits.
const leastGramMisfit = 1e-7

// misfit returns |A - W H|^2 on the entries to fit, from the residuals themselves. f is W. It is collective.
func (f *factor) misfit(h *collective.Panel) float64 {
	if f.data.Sparse() && !f.data.masked {
		return f.sparseMisfit(h)
	}
	var everyColumn []int32
	if !f.data.Sparse() {
		everyColumn = complement(nil, nil, h.Mat.Rows)
	}
	return f.data.Axis.SumOne(func(_ int, block collective.Span) (total float64) {
		var residual []float64
		for i := block.Lo; i < block.Hi; i++ {
			f.group.Poll()
			indices, values := f.data.Row(i)
			if !f.data.Sparse() {
				indices = everyColumn
			}
			residual = dense.Resize(residual, len(values))
			row := kernel.CSR{Rows: 1, Cols: h.Mat.Rows, Starts: []int{0, len(values)}, Indices: indices}
			f.level.SparseDots(residual, row, f.x.Mat.Slice(i, i+1), h.Mat)
			f.level.Axpy(residual, -1, values)
			for _, j := range f.data.holesOf(i) {
				residual[j] = 0
			}
			total += f.level.Dot(residual, residual)
		}
		return total
	})
}

// sparseMisfit cannot visit the zeros. Their part is the square of a row's fit less
// that at its stored entries, a difference that needs twice the precision.
func (f *factor) sparseMisfit(h *collective.Panel) float64 {
	h.Share()
	gram := make([]dense.Compensated, f.rank*f.rank)
	f.group.Parallel(f.rank, func(_, k int) {
		for j := range h.Mat.Rows {
			for l, value := range h.Row(j) {
				gram[k*f.rank+l].Add(value, h.Row(j)[k])
			}
		}
	})
	return f.data.Axis.SumOne(func(_ int, block collective.Span) (total float64) {
		for i := block.Lo; i < block.Hi; i++ {
			f.group.Poll()
			var zeros dense.Compensated
			x := f.x.Row(i)
			for k := range x {
				var image dense.Compensated
				for l := range x {
					image.AddScaled(gram[k*f.rank+l], x[l])
				}
				zeros.AddScaled(image, x[k])
			}
			indices, values := f.data.Row(i)
			for at, j := range indices {
				var fit dense.Compensated
				for k, value := range h.Row(int(j)) {
					fit.Add(value, x[k])
				}
				zeros.AddScaled(dense.Compensated{Sum: fit.Sum, Lost: 2 * fit.Lost}, -fit.Sum)
				residual := values[at] - fit.Sum - fit.Lost
				total += residual * residual
			}
			total += max(0, zeros.Value())
		}
		return total
	})
}
