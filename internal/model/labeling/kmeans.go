// Package labeling turns the rows of a factor into labels, and scores labels
// against true classes.
package labeling

import (
	"iter"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

const (
	restarts    = 8
	lloydRounds = 100
	// leastGain is the relative fall in the inertia below which a run ends.
	leastGain = 1e-4
	// centresAtOnce share one reading of the points.
	centresAtOnce = 16
)

// KMeans puts points, which every worker holds whole, into k clusters. It keeps
// the best of several runs of Lloyd's method from greedy k-means++ starts; the
// workers divide the runs. random gives each run its numbers. It is collective.
func KMeans(g *collective.Group, level kernel.Level, points kernel.Mat, k int, random func(int) *rand.Rand) []int32 {
	c := kmeans{group: g, level: level, points: points, extended: kernel.NewMat(points.Cols+2, points.Rows)}
	kernel.Transpose(c.extended.Slice(0, points.Cols), points)
	squares, ones := c.extended.Row(points.Cols), c.extended.Row(points.Cols+1)
	for i := range points.Rows {
		squares[i], ones[i] = level.Dot(points.Row(i), points.Row(i)), 1
	}
	runs, found := g.EvenAxis(restarts), make([][]int32, restarts)
	inertias := collective.Collect(runs, func(_ int, s collective.Span) []float64 {
		c, inertias := c, make([]float64, s.Len())
		c.squared = kernel.NewMat(centresAtOnce, points.Rows)
		for run := s.Lo; run < s.Hi; run++ {
			found[run], inertias[run-s.Lo] = c.lloyd(c.seed(k, random(run)))
		}
		return inertias
	})
	return collective.Join(g, found[floats.MinIdx(inertias)])
}

// kmeans extends a point x to (x, |x|^2, 1) and a centre c to (-2c, 1, |c|^2), so that one product gives |x - c|^2.
type kmeans struct {
	group    *collective.Group
	level    kernel.Level
	points   kernel.Mat
	extended kernel.Mat // has a column for each point
	squared  kernel.Mat // a thread's own room for distances
}

// distances yields each centre's number and its squared distances to the points.
func (c kmeans) distances(centres kernel.Mat) iter.Seq2[int, []float64] {
	return func(yield func(int, []float64) bool) {
		c.group.Poll()
		extended := kernel.NewMat(centres.Rows, centres.Cols+2)
		for k := range centres.Rows {
			centre, row := centres.Row(k), extended.Row(k)
			c.level.Axpy(row, -2, centre)
			row[len(centre)], row[len(centre)+1] = 1, c.level.Dot(centre, centre)
		}
		for k := range centres.Rows {
			if k%centresAtOnce == 0 {
				some := extended.Slice(k, min(k+centresAtOnce, centres.Rows))
				c.level.Mul(c.squared.Slice(0, some.Rows), some, c.extended)
			}
			if !yield(k, c.squared.Row(k%centresAtOnce)) {
				return
			}
		}
	}
}

// seed picks each centre as the best of a few points, drawn by their squared distance to the centres so far.
func (c kmeans) seed(k int, random *rand.Rand) kernel.Mat {
	centres := kernel.NewMat(k, c.points.Cols)
	trials := kernel.NewMat(2+int(math.Log(float64(k))), c.points.Cols)
	nearest := slices.Repeat([]float64{math.Inf(1)}, c.points.Rows)
	cumulative := floats.CumSum(make([]float64, c.points.Rows), slices.Repeat([]float64{1}, c.points.Rows))
	for next := range k {
		for t := range trials.Rows {
			i, _ := slices.BinarySearch(cumulative, random.Float64()*cumulative[len(cumulative)-1])
			copy(trials.Row(t), c.points.Row(i))
		}
		least, best := math.Inf(1), slices.Clone(nearest)
		for t, squared := range c.distances(trials) {
			for i, d := range squared {
				squared[i] = min(nearest[i], max(d, 0))
			}
			if inertia := floats.Sum(squared); inertia < least {
				least = inertia
				copy(best, squared)
				copy(centres.Row(next), trials.Row(t))
			}
		}
		nearest = best
		floats.CumSum(cumulative, nearest)
	}
	return centres
}

// lloyd moves the centres until that hardly helps. It returns the labels and their inertia: the sum of squared
// distances to the centres.
func (c kmeans) lloyd(centres kernel.Mat) (labels []int32, inertia float64) {
	labels, inertia = make([]int32, c.points.Rows), math.Inf(1)
	for range lloydRounds {
		nearest := slices.Repeat([]float64{math.Inf(1)}, c.points.Rows)
		for centre, squared := range c.distances(centres) {
			for i, d := range squared {
				if d < nearest[i] {
					nearest[i], labels[i] = d, int32(centre)
				}
			}
		}
		before := inertia
		inertia = max(0, floats.Sum(nearest))
		if inertia >= (1-leastGain)*before {
			break
		}
		c.recentre(centres, labels)
	}
	return labels, inertia
}

// recentre moves each centre to the mean of its points; one that has none stays.
func (c kmeans) recentre(centres kernel.Mat, labels []int32) {
	sizes := Sizes(labels, centres.Rows)
	for k, size := range sizes {
		if size > 0 {
			clear(centres.Row(k))
		}
	}
	for i, label := range labels {
		c.level.Axpy(centres.Row(int(label)), 1/float64(sizes[label]), c.points.Row(i))
	}
}

// Sizes counts the rows with each label.
func Sizes(labels []int32, clusters int) []int32 {
	sizes := make([]int32, clusters)
	for _, label := range labels {
		sizes[label]++
	}
	return sizes
}
