package kernel

import "sync"

// A workspace is aligned memory with arbitrary contents. Pooling it spares
// callers a scratch argument, and still allocates nothing once warm.
type workspace struct{ data []float64 }

var workspaces = sync.Pool{New: func() any { return new(workspace) }}

func borrow(n int) *workspace {
	w := workspaces.Get().(*workspace)
	if cap(w.data) < n {
		w.data = NewMat(1, n).Data
	}
	w.data = w.data[:n]
	return w
}

func (w *workspace) release() { workspaces.Put(w) }

// evenShare returns the first of the fewest near-equal parts of n that are each no larger than most.
func evenShare(n, most int) int {
	if n <= most {
		return n
	}
	parts := (n + most - 1) / most
	return (n + parts - 1) / parts
}
