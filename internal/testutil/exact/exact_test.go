package exact

import "testing"

func TestTheResidualIsTheNoiseAtAnyCondition(t *testing.T) {
	const rows, cols = 200, 4
	for _, condition := range []float64{1, 1e6, 1e12} {
		x, y := Conditioned(1, rows, cols, condition)
		columns := make([][]Number, cols)
		for at, value := range x {
			columns[at%cols] = append(columns[at%cols], Of(value))
		}
		r := Residual(append(columns, columns[0]), Vector(y))
		if noise := Dot(r, r).Quo(Of(rows)).Sqrt().Float(); noise < 0.08 || noise > 0.12 {
			t.Errorf("at condition %g the residual is %g, not about 0.1", condition, noise)
		}
	}
}
