package labeling

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
)

// A Contingency counts the rows of each cluster (first index) in each true class.
type Contingency [][]float64

// Compare counts labels, which are below clusters, against true classes of any
// value. It leaves out the rows whose class is NaN.
func Compare(labels []int32, clusters int, truth []float64) Contingency {
	classes := slices.DeleteFunc(slices.Clone(truth), math.IsNaN)
	slices.Sort(classes)
	classes = slices.Compact(classes)
	c := zeros(clusters, len(classes))
	for i, class := range truth {
		if at, known := slices.BinarySearch(classes, class); known && !math.IsNaN(class) {
			c[labels[i]][at]++
		}
	}
	return c
}

func zeros(rows, cols int) Contingency {
	c := make(Contingency, rows)
	for i := range c {
		c[i] = make([]float64, cols)
	}
	return c
}

// Classes returns the number of distinct true classes. The scores need at least one.
func (c Contingency) Classes() int { return len(c[0]) }

func (c Contingency) transposed() Contingency {
	t := zeros(c.Classes(), len(c))
	for i, row := range c {
		for j, count := range row {
			t[j][i] = count
		}
	}
	return t
}

func (c Contingency) rowSums() (sums []float64) {
	for _, row := range c {
		sums = append(sums, floats.Sum(row))
	}
	return sums
}

// entropy is that of the shares of some counts, which it spoils.
func entropy(counts []float64) float64 {
	total := floats.Sum(counts)
	for k := range counts {
		counts[k] /= total
	}
	return stat.Entropy(counts)
}

// NMI returns the mutual information over the mean of the two entropies.
func (c Contingency) NMI() float64 {
	apart := entropy(c.rowSums()) + entropy(c.transposed().rowSums())
	if apart == 0 {
		return 1 // one cluster and one class agree
	}
	mutual := apart - entropy(slices.Concat(c...))
	return min(1, max(0, 2*mutual/apart))
}

// Accuracy returns the share of rows that agree under the best one-to-one
// matching of clusters to classes.
func (c Contingency) Accuracy() float64 {
	if len(c) > c.Classes() {
		c = c.transposed()
	}
	agreed := 0.0
	for j, i := range match(c) {
		if i >= 0 {
			agreed += c[i][j]
		}
	}
	return agreed / floats.Sum(c.rowSums())
}

// match gives every row of a wide table its own column so that the sum of those
// entries is largest, and returns each column's row or -1. It is the Hungarian
// method: rows join one by one along a shortest augmenting path.
func match(gain [][]float64) []int {
	cols := len(gain[0])
	root := cols // a spare column, which holds the row that is joining
	rowOf := slices.Repeat([]int{-1}, cols+1)
	rowPotential, colPotential := make([]float64, len(gain)), make([]float64, cols+1)
	for joining := range gain {
		rowOf[root] = joining
		distance := slices.Repeat([]float64{math.Inf(1)}, cols+1)
		reached, from := make([]bool, cols+1), make([]int, cols)
		at := root
		for rowOf[at] >= 0 {
			reached[at] = true
			i, nearest := rowOf[at], root
			for j := range cols {
				if reached[j] {
					continue
				}
				if d := -gain[i][j] - rowPotential[i] - colPotential[j]; d < distance[j] {
					distance[j], from[j] = d, at
				}
				if distance[j] < distance[nearest] {
					nearest = j
				}
			}
			step := distance[nearest]
			for j := range reached {
				if reached[j] {
					rowPotential[rowOf[j]] += step
					colPotential[j] -= step
				} else {
					distance[j] -= step
				}
			}
			at = nearest
		}
		for ; at != root; at = from[at] {
			rowOf[at] = rowOf[from[at]]
		}
	}
	return rowOf[:cols]
}
