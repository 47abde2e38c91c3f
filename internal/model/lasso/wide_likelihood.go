package lasso

import (
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// Every worker holds the working set's columns whole, so each fits all rows for itself.
func (w *wide) span() (lo, hi int) { return 0, w.rows }

func (w *wide) sumRows(total []float64, task func(lo, hi int, part []float64)) {
	const shortest, mostRuns, mostNumbers = 1024, 64, 1 << 21
	runs := min(1+w.rows/shortest, mostRuns, 1+mostNumbers/(1+len(total)))
	parts := kernel.NewMat(runs, len(total))
	w.env.Group.Parallel(runs, func(_, at int) { task(at*w.rows/runs, (at+1)*w.rows/runs, parts.Row(at)) })
	clear(total)
	for at := range runs {
		floats.Add(total, parts.Row(at))
	}
}

// A resolved list of variables has the column and the class of each.
type resolved struct {
	variables []int32
	cols      []column
	classes   []int
}

// resolve fetches the variables' columns, unless they are those of its last call.
func (w *wide) resolve(variables []int32) *resolved {
	r := &w.resolved
	if slices.Equal(variables, r.variables) {
		return r
	}
	if w.ones == nil {
		w.ones, w.slots = slices.Repeat([]float64{1}, w.rows), make([]int32, w.cols)
	}
	needed := make([]int32, 0, len(variables))
	for _, v := range variables {
		if _, j := w.place(v); j != interceptColumn {
			needed = append(needed, int32(j))
		}
	}
	slices.Sort(needed)
	if needed = slices.Compact(needed); slices.Contains(places(needed, w.cachedCols), -1) {
		w.cache(needed)
	}
	for slot, j := range w.cachedCols {
		w.slots[j] = int32(slot)
	}
	r.variables, r.cols, r.classes = variables, r.cols[:0], r.classes[:0]
	for _, v := range variables {
		class, j := w.place(v)
		x := column{Values: w.ones}
		if j != interceptColumn {
			x = w.cached[w.slots[j]]
		}
		r.cols, r.classes = append(r.cols, x), append(r.classes, class)
	}
	return r
}

func (w *wide) predict(coef sparse, eta kernel.Mat) {
	w.combiner.addByClass(w.predictors, eta.Row, w.resolve(coef.Cols), coef.Values)
}

func (w *wide) correlate(at *fitted, coef sparse, floor float64) iterate {
	s, count := &w.scanner, w.predictors
	w.sumRows(nil, func(lo, hi int, _ []float64) {
		for c := range count {
			for i := lo; i < hi; i++ {
				s.dual.Data[i*s.dual.Stride+c] = at.dual(c, i)
			}
		}
	})
	triples := s.collect(coef.Cols, floor, func(found []float64, first int, dots kernel.Mat) []float64 {
		for j := first; j < first+dots.Rows; j++ {
			about := &w.moments.cols[j]
			for c, corr := range dots.Row(j - first) {
				if v := c*(w.cols+1) + j + 1; s.given[v] || about.listed(corr, floor) {
					found = append(found, float64(c), float64(v), corr)
				}
			}
		}
		return found
	})

	// A counting sort puts them class by class, each after its intercept.
	next, lead := make([]int, count+1), 0
	if w.GetIntercept() {
		lead = 1
	}
	for triple := range slices.Chunk(triples, 3) {
		next[int(triple[0])+1]++
	}
	size := len(triples)/3 + lead*count
	cols, corr := make([]int32, size), make([]float64, size)
	for c := range count {
		next[c+1] += next[c] + lead
		if lead > 0 {
			cols[next[c]] = w.variable(c, interceptColumn)
			next[c]++
		}
	}
	for triple := range slices.Chunk(triples, 3) {
		k := &next[int(triple[0])]
		cols[*k], corr[*k] = int32(triple[1]), triple[2]
		*k++
	}
	return iterate{Coef: sparse{cols, coef.at(cols)}, Corr: corr}
}

func (w *wide) model(at *fitted, set []int32) (loss quadratic, curvature []float64) {
	return &w.curved, w.curved.reset(at, *w.resolve(set))
}
