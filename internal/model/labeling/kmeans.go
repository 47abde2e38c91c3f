// Package labeling turns the rows of a factor into labels, and scores labels
// against true classes.
package labeling

import (
	"math"
	"math/bits"
	"math/rand/v2"
	"slices"

	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

const (
	restarts    = 8
	lloydRounds = 100
	// settled is the relative fall in the spread below which a run ends.
	settled = 1e-4
)

// KMeans puts points, which every worker holds whole, into k clusters. It keeps
// the best of several runs of Lloyd's method from greedy k-means++ starts; the
// workers divide the runs. random gives each run its numbers. It is collective.
func KMeans(g *collective.Group, level kernel.Level, points kernel.Mat, k int, random func(run int) *rand.Rand) []int32 {
	c := newCloud(g, level, points)
	runs := g.EvenAxis(restarts)
	found := make([][]int32, restarts)
	_, best := runs.Best(func(_ int, s collective.Span) (score float64, best int) {
		score, best = math.Inf(-1), s.Lo
		for run := s.Lo; run < s.Hi; run++ {
			var spread float64
			if found[run], spread = c.lloyd(c.seed(k, random(run))); -spread > score {
				score, best = -spread, run
			}
		}
		return score, best
	})
	if found[best] == nil {
		found[best] = make([]int32, points.Rows)
	}
	collective.Broadcast(g, runs.Owner(best), found[best])
	return found[best]
}

// A cloud is the points, laid out for distances. A point x is extended to
// (x, |x|^2, 1) and a centre c to (-2c, 1, |c|^2), so that one product gives |x - c|^2.
type cloud struct {
	group  *collective.Group
	level  kernel.Level
	points kernel.Mat
	strips []kernel.Strip
}

func newCloud(g *collective.Group, level kernel.Level, points kernel.Mat) *cloud {
	c := &cloud{group: g, level: level, points: points}
	extended := kernel.NewMat(kernel.StripRows, points.Cols+2)
	for lo := 0; lo < points.Rows; lo += kernel.StripRows {
		rows := min(kernel.StripRows, points.Rows-lo)
		for i := range rows {
			x, row := points.Row(lo+i), extended.Row(i)
			n := copy(row, x)
			row[n], row[n+1] = level.Dot(x, x), 1
		}
		strip := kernel.NewStrip(extended.Cols)
		strip.Load(extended.Slice(0, rows))
		c.strips = append(c.strips, strip)
	}
	return c
}

// distances visits, for every centre, its squared distances to the points from first on, a strip at a time.
func (c *cloud) distances(centres kernel.Mat, visit func(centre, first int, squared []float64)) {
	c.group.Poll()
	extended, squared := kernel.NewMat(centres.Rows, centres.Cols+2), kernel.NewStrip(centres.Rows)
	for k := range centres.Rows {
		centre, row := centres.Row(k), extended.Row(k)
		c.level.Axpy(row, -2, centre)
		row[len(centre)], row[len(centre)+1] = 1, c.level.Dot(centre, centre)
	}
	for k, strip := range c.strips {
		c.level.StripMulT(squared, strip, extended)
		first := k * kernel.StripRows
		for centre := range centres.Rows {
			visit(centre, first, squared.Slice(centre, centre+1)[:min(kernel.StripRows, c.points.Rows-first)])
		}
	}
}

// seed picks each centre as the best of a few points, drawn by their squared distance to the centres so far.
func (c *cloud) seed(k int, random *rand.Rand) kernel.Mat {
	centres := kernel.NewMat(k, c.points.Cols)
	trials := kernel.NewMat(2+int(math.Log(float64(k))), c.points.Cols)
	nearest := slices.Repeat([]float64{math.Inf(1)}, c.points.Rows)
	running := make([]float64, c.points.Rows)
	for i := range running {
		running[i] = float64(i + 1)
	}
	for next := range k {
		for t := range trials.Rows {
			i, _ := slices.BinarySearch(running, random.Float64()*running[len(running)-1])
			copy(trials.Row(t), c.points.Row(i))
		}
		spread := make([]float64, trials.Rows)
		c.distances(trials, func(t, first int, squared []float64) {
			sum := 0.0
			for i, d := range squared {
				sum += min(d, nearest[first+i])
			}
			spread[t] += sum
		})
		copy(centres.Row(next), trials.Row(max(0, slices.Index(spread, slices.Min(spread)))))
		total := 0.0
		c.distances(centres.Slice(next, next+1), func(_, first int, squared []float64) {
			for i, d := range squared {
				nearest[first+i] = min(nearest[first+i], max(d, 0))
				total += nearest[first+i]
				running[first+i] = total
			}
		})
	}
	return centres
}

// lloyd moves the centres until that hardly helps. It returns the labels and their spread: the sum of squared distances.
func (c *cloud) lloyd(centres kernel.Mat) (labels []int32, spread float64) {
	labels, spread = make([]int32, c.points.Rows), math.Inf(1)
	// A key is a distance's bits with the centre in place of the last few. Keys
	// order as distances do, and their minimum takes no unpredictable branch.
	keys, centreBits := make([]int64, c.points.Rows), int64(1)<<bits.Len(uint(centres.Rows))-1
	for range lloydRounds {
		for i := range keys {
			keys[i] = math.MaxInt64
		}
		c.distances(centres, func(centre, first int, squared []float64) {
			nearest := keys[first:][:len(squared)]
			for i, d := range squared {
				nearest[i] = min(nearest[i], int64(math.Float64bits(d))&math.MaxInt64&^centreBits|int64(centre))
			}
		})
		before := spread
		spread = 0
		for i, key := range keys {
			labels[i] = int32(key & centreBits)
			spread += math.Float64frombits(uint64(key &^ centreBits))
		}
		if spread >= (1-settled)*before {
			break
		}
		c.recentre(centres, labels)
	}
	return labels, spread
}

// recentre moves each centre to the mean of its points; one that has none stays.
func (c *cloud) recentre(centres kernel.Mat, labels []int32) {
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
