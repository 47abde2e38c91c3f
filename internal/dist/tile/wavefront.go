package tile

import (
	"runtime"
	"sync/atomic"

	"github.com/blockstep/blockstep/internal/dist/collective"
)

const (
	// patchStrips is the most strips on a side of a patch. Its rows of the factors then stay in the level 2 cache.
	patchStrips = 24
	// bandsForThread keeps the first and last diagonals, which cannot occupy every thread, a small part of the work.
	bandsForThread = 6
)

// A run is the strips lo to hi-1.
type run struct{ lo, hi int }

// bands cuts a run into parts of about equal length.
func (r run) bands(threads int) []run {
	n := r.hi - r.lo
	bands := make([]run, min(n, max(bandsForThread*threads, (n+patchStrips-1)/patchStrips)))
	for k := range bands {
		bands[k] = run{r.lo + k*n/len(bands), r.lo + (k+1)*n/len(bands)}
	}
	return bands
}

// wavefront cuts rows and columns into patches and visits them in parallel, each
// after the one below it and the one to its left. It goes by diagonals, whose
// patches share neither rows nor columns, so a thread seldom waits.
func wavefront(g *collective.Group, rows, columns run, visit func(thread int, rows, columns run)) {
	down, across := rows.bands(g.Threads()), columns.bands(g.Threads())
	type patch struct{ up, right int } // from the bottom left corner
	var patches []patch
	for sum := range len(down) + len(across) {
		for up := max(0, sum-len(across)+1); up <= min(sum, len(down)-1); up++ {
			patches = append(patches, patch{up, sum - up})
		}
	}
	doneInRow, doneInColumn := make([]atomic.Int64, len(down)), make([]atomic.Int64, len(across))
	g.Parallel(len(patches), func(thread, k int) {
		p := patches[k]
		for doneInRow[p.up].Load() < int64(p.right) || doneInColumn[p.right].Load() < int64(p.up) {
			g.Poll()
			runtime.Gosched()
		}
		// Deferred, so that a panic leaves no thread waiting.
		defer doneInRow[p.up].Add(1)
		defer doneInColumn[p.right].Add(1)
		visit(thread, down[len(down)-1-p.up], across[p.right])
	})
}
