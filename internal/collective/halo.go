package collective

import (
	"slices"
	"time"
)

// A Halo shares those rows of a whole panel that each worker reads. Other
// workers' rows outside it stay stale.
type Halo struct {
	axis *Axis
	// By peer: the rows to get from it, and to give to it. Both are nil if every row is shared.
	wanted, owed [][]int32
}

// FullHalo shares every row.
func (a *Axis) FullHalo() *Halo { return &Halo{axis: a} }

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
	if packed {
		p.sendInt(^s.Block)
		o.move(o.owed, p, s, sendPacked)
	} else {
		p.sendInt(s.Block)
		o.move(o.owed, p, s, send)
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
			o.move(o.wanted, p, a.Span(^block), receivePacked)
		} else {
			o.move(o.wanted, p, a.Span(block), receive)
		}
	}
}

// move sends or receives the rows of a block that are listed for a peer, without their padding.
func (o *outflow) move(listed [][]int32, p *peer, s Span, transfer func(*peer, []float64)) {
	x := o.panel.Mat
	if listed == nil {
		for i := s.Lo; i < s.Hi; i++ {
			transfer(p, x.Data[i*x.Stride:][:x.Cols])
		}
		return
	}
	from, _ := slices.BinarySearch(listed[p.rank], int32(s.Lo))
	to, _ := slices.BinarySearch(listed[p.rank], int32(s.Hi))
	for _, i := range listed[p.rank][from:to] {
		transfer(p, x.Data[int(i)*x.Stride:][:x.Cols])
	}
}
