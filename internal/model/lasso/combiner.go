package lasso

import (
	"slices"

	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/dense"
)

const (
	// mostRuns bounds the threads that share a sum of columns.
	mostRuns = 4
	// worthAThread is the fewest entries of a run of columns. It is high because the sweeps
	// before and after are on one thread, so the rows' vectors must pass between caches and back.
	worthAThread = 300_000
)

// A combiner adds up multiples of columns. It cuts them into runs, each of which one thread sums into a vector
// of its own. The cuts depend on neither the threads nor the columns whose coefficient is zero.
type combiner struct {
	env   *model.Env
	parts [mostRuns - 1][]float64
}

// add adds each column, times its coefficient, to sum.
func (c *combiner) add(sum []float64, cols []column, coef []float64) {
	total := 0
	for k, b := range coef {
		if b != 0 {
			total += cols[k].cost()
		}
	}
	// A run must be worth a thread, and outweigh the clearing and adding of its vector.
	runs := 1
	for runs < mostRuns && total >= 2*runs*max(worthAThread, 2*len(sum)) {
		runs *= 2
	}
	var cuts [mostRuns + 1]int
	for run, k, done := 1, 0, 0; run < runs; run++ {
		for ; done < run*total/runs; k++ {
			if coef[k] != 0 {
				done += cols[k].cost()
			}
		}
		cuts[run] = k
	}
	cuts[runs] = len(coef)

	c.env.Group.Parallel(runs, func(_, run int) {
		part := sum
		if run > 0 {
			part = dense.Resize(c.parts[run-1], len(sum))
			c.parts[run-1] = part
			clear(part)
		}
		c.addRun(part, cols, coef, cuts[run], cuts[run+1])
	})
	for _, part := range c.parts[:runs-1] {
		c.env.Kernel.Axpy(sum, 1, part)
	}
}

// addByClass is add with a vector for each of so many classes. The columns' classes rise.
func (c *combiner) addByClass(count int, sum func(class int) []float64, r *resolved, coef []float64) {
	if count == 1 {
		c.add(sum(0), r.cols, coef)
		return
	}
	c.env.Group.Parallel(count, func(_, class int) {
		lo, _ := slices.BinarySearch(r.classes, class)
		hi, _ := slices.BinarySearch(r.classes, class+1)
		c.addRun(sum(class), r.cols, coef, lo, hi)
	})
}

func (c *combiner) addRun(sum []float64, cols []column, coef []float64, lo, hi int) {
	for k := lo; k < hi; k++ {
		if k%64 == 0 {
			c.env.Group.Poll()
		}
		if coef[k] != 0 {
			cols[k].addTo(c.env.Kernel, sum, coef[k])
		}
	}
}

// inRuns cuts a working set into runs, and does a task on each, in parallel.
func inRuns(env *model.Env, cols []column, task func(lo, hi int)) {
	runs := max(1, entries(cols)/worthAThread)
	env.Group.Parallel(runs, func(_, run int) { task(run*len(cols)/runs, (run+1)*len(cols)/runs) })
}
