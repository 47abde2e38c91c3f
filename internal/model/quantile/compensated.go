package quantile

import (
	"math"

	"github.com/blockstep/blockstep/blocks"
)

// A compensated sum of products is as accurate as one in twice the precision (Ogita, Rump and Oishi's Dot2).
type compensated struct{ sum, lost float64 }

func (c *compensated) add(a, b float64) {
	product := float64(a * b) // the conversion forbids fusing it with the addition
	sum := c.sum + product
	part := sum - c.sum
	c.lost += (c.sum - (sum - part)) + (product - part) + math.FMA(a, b, -product)
	c.sum = sum
}

// plusRow returns the sum plus the product of a dense or sparse row, given by its global index, with slopes.
func (c compensated) plusRow(x *blocks.Block, i int, slopes []float64) float64 {
	indices, values := x.Row(i - x.First)
	for j, value := range values {
		if x.Sparse() {
			j = int(indices[j])
		}
		c.add(value, slopes[j])
	}
	return c.value()
}

func (c compensated) value() float64 { return c.sum + c.lost }
