package collective

import "time"

// Shift sends out to the worker before this one and fills in from the one after
// it, around the ring. It has sent before it receives, so the two may overlap. A
// lone worker copies.
func Shift(g *Group, out, in []float64) {
	if g.Size() == 1 {
		copy(in, out)
		return
	}
	defer g.exchanging(time.Now())
	before := (g.rank + g.Size() - 1) % g.Size()
	send(g, before, out)
	g.flush(before)
	receive(g, (g.rank+1)%g.Size(), in)
}
