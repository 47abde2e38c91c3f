package dense

import "math"

// A Compensated sum of products is as accurate as one in twice the precision (Ogita, Rump and Oishi's Dot2).
type Compensated struct {
	// Sum is the plain sum, and Lost is what rounding took from it.
	Sum, Lost float64
}

// Add adds a b.
func (c *Compensated) Add(a, b float64) {
	product := float64(a * b) // the conversion forbids fusing it with the addition
	sum := c.Sum + product
	part := sum - c.Sum
	c.Lost += (c.Sum - (sum - part)) + (product - part) + math.FMA(a, b, -product)
	c.Sum = sum
}

// AddDot adds the product of a row with x. A dense row has no indices.
func (c *Compensated) AddDot(indices []int32, values, x []float64) {
	for j, value := range values {
		if indices != nil {
			j = int(indices[j])
		}
		c.Add(value, x[j])
	}
}

// AddScaled adds b times another sum.
func (c *Compensated) AddScaled(a Compensated, b float64) {
	c.Add(a.Sum, b)
	c.Lost += a.Lost * b
}

// Value rounds the sum.
func (c Compensated) Value() float64 { return c.Sum + c.Lost }
