// Package topk keeps the k best of many scores. Ties go to the lower index, so
// the outcome does not depend on the order in which they are offered.
package topk

import "math"

// An Item is an index with its score. Higher is better.
type Item struct {
	Score float64
	Index int32
}

func (a Item) beats(b Item) bool { return a.Score > b.Score || a.Score == b.Score && a.Index < b.Index }

// A List is a heap with the worst item on top. Its capacity is k, at least 1.
type List []Item

// New returns an empty list with room for k items.
func New(k int) List { return make(List, 0, k) }

// Bar returns the score below which an offer is in vain. A hot loop tests it first.
func (l List) Bar() float64 {
	if len(l) < cap(l) {
		return math.Inf(-1)
	}
	return l[0].Score
}

// Offer keeps an item if it is among the best so far.
func (l *List) Offer(item Item) {
	h := *l
	if len(h) == cap(h) {
		if item.beats(h[0]) {
			h.sink(item)
		}
		return
	}
	h = append(h, item)
	for at := len(h) - 1; at > 0 && h[(at-1)/2].beats(item); at = (at - 1) / 2 {
		h[at], h[(at-1)/2] = h[(at-1)/2], item
	}
	*l = h
}

// sink puts an item in place of the worst.
func (l List) sink(item Item) {
	at := 0
	for child := 1; child < len(l); at, child = child, 2*child+1 {
		if child+1 < len(l) && l[child].beats(l[child+1]) {
			child++
		}
		if l[child].beats(item) {
			break
		}
		l[at] = l[child]
	}
	l[at] = item
}

// Sort puts the best first. The list then takes no more offers.
func (l List) Sort() {
	for last := len(l) - 1; last > 0; last-- {
		item := l[last]
		l[last] = l[0]
		l[:last].sink(item)
	}
}

// Of returns the k highest scores above -Inf, best first.
func Of(scores []float64, k int) List {
	list, bar := New(k), math.Inf(-1)
	for j, score := range scores {
		if score > bar {
			list.Offer(Item{score, int32(j)})
			bar = list.Bar()
		}
	}
	list.Sort()
	return list
}
