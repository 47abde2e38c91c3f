package collective

import (
	"slices"
	"time"
)

// A Halo shares those rows of a whole panel that each worker reads. Other
// workers' rows outside it stay stale.
type Halo struct {
	axis *Axis
	// By peer: the rows to get from it, and to give to it.
	wanted, owed [][]int32
}

// FullHalo shares every row.
func (a *Axis) FullHalo() *Halo {
	g := a.group
	if a.every == nil && g.Size() > 1 {
		a.every = make([]int32, a.Len())
		for i := range a.every {
			a.every[i] = int32(i)
		}
	}
	all := slices.Repeat([][]int32{a.every}, g.Size())
	return &Halo{axis: a, wanted: all, owed: all}
}

// NewHalo tells the owners which indices this worker reads: those in touched,
// in any order and with repeats. It is collective.
func (a *Axis) NewHalo(touched []int32) *Halo {
	g := a.group
	if g.Size() == 1 {
		return a.FullHalo()
	}
	needed := make([]bool, a.Len())
	for _, i := range touched {
		needed[i] = true
	}
	wanted := make([][]int32, g.Size())
	for _, p := range g.peers {
		for i, hi := a.OwnedBy(p.rank); i < hi; i++ {
			if needed[i] {
				wanted[p.rank] = append(wanted[p.rank], int32(i))
			}
		}
	}
	return &Halo{axis: a, wanted: wanted, owed: AllToAll(g, wanted)}
}

// Share brings the rows up to date from their owners.
func (h *Halo) Share(p *Panel) {
	h.ShareWhile(p, func() {
		if h.axis.outflow != nil {
			h.axis.Each(func(int, Span) {})
		}
	})
}

// ShareWhile is update followed by Share, but each block's rows leave as soon as
// they are made, and travel while the other blocks are computed. The first Each
// or Sum on the panel's axis in update must be the one that makes them, and
// no other collective may come before it. A Sum then costs no wait of its own.
func (h *Halo) ShareWhile(p *Panel, update func()) {
	if !p.whole {
		panic("collective: only a whole panel can be shared")
	}
	if h.axis.group.Size() > 1 {
		h.axis.outflow = &outflow{h, p}
	}
	update()
	if h.axis.outflow != nil {
		panic("collective: ShareWhile's update did not run on the panel's axis")
	}
}

// An outflow is a panel that the next pass over an axis shares.
type outflow struct {
	*Halo
	panel *Panel
}

// sendBlock names the block, since threads finish in any order. A packed one goes by its number's complement.
func (o *outflow) sendBlock(s Span) {
	g, start := o.axis.group, time.Now()
	packed := worthPacking(o.panel.At(s))
	for _, p := range g.peers {
		o.sendTo(p, s, packed)
	}
	// The other threads compute meanwhile.
	g.inLinks.Add(int64(time.Since(start)) / int64(g.Threads()))
}

func (o *outflow) sendTo(p *peer, s Span, packed bool) {
	p.writing.Lock()
	defer p.writing.Unlock()
	if rows := within(o.owed[p.rank], s); packed {
		p.sendInt(^s.Block)
		sendPacked(p, o.panel.Mat, rows)
	} else {
		p.sendInt(s.Block)
		sendPlain(p, o.panel.Mat, rows)
	}
}

// finish sends what is still waiting, and receives the other workers' blocks.
func (o *outflow) finish() {
	g := o.axis.group
	for _, p := range g.peers {
		p.flush()
	}
	g.Parallel(len(g.peers), func(_, i int) { o.receiveFrom(g.peers[i]) })
	g.countWaits(min(g.Threads(), len(g.peers)))
}

func (o *outflow) receiveFrom(p *peer) {
	a := o.axis
	for range a.first[p.rank+1] - a.first[p.rank] {
		if block := p.receiveInt(); block < 0 {
			receivePacked(p, o.panel.Mat, within(o.wanted[p.rank], a.Span(^block)))
		} else {
			receivePlain(p, o.panel.Mat, within(o.wanted[p.rank], a.Span(block)))
		}
	}
}

// within returns those of some sorted rows that lie in a block.
func within(rows []int32, s Span) []int32 {
	from, _ := slices.BinarySearch(rows, int32(s.Lo))
	to, _ := slices.BinarySearch(rows, int32(s.Hi))
	return rows[from:to]
}
