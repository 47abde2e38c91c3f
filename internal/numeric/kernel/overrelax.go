package kernel

// OverRelax takes x further along the step that led to it from before, by a share
// of that step, and leaves the step in before. Both are padded and have no gaps.
//
// It returns the sum of x's squares. It also adds each to its column of the padded
// row weighted, once for each entry that the same row of a has.
func (l Level) OverRelax(x, before Mat, share float64, a CSR, weighted []float64) (square float64) {
	now, steps, starts := x.flat(), before.flat()[:len(x.flat())], a.Starts[:x.Rows+1]
	weighted = weighted[:x.Stride]
	if l != Generic && len(now) > 0 {
		return l.overRelaxAsm(&now[0], &steps[0], &weighted[0], &starts[0], x.Rows, x.Stride, share)
	}
	for i := range x.Rows {
		row, step, entries := x.Row(i), before.Row(i), float64(starts[i+1]-starts[i])
		for c, value := range row {
			step[c] = value - step[c]
			value += share * step[c]
			row[c] = value
			square += value * value
			weighted[c] += entries * value * value
		}
	}
	return square
}
