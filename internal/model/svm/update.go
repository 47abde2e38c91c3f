package svm

import "slices"

// A rowTile is some of this worker's rows of one class.
type rowTile struct {
	tile
	class int
	page  int     // its place among the tiles of its class
	rows  []int32 // counted from the worker's first
}

// buildTiles encodes this worker's rows. Tiles follow the worker and not the
// blocks, which is safe because no number depends on what shares a tile.
func (s *solver) buildTiles() {
	var all []*rowTile
	pageSize := 0
	s.tiles = make([][]*rowTile, len(s.members))
	for class, members := range s.members {
		for rows := range slices.Chunk(members, cutTiles(len(members))) {
			t := &rowTile{class: class, page: len(s.tiles[class]), rows: rows}
			s.tiles[class], all, pageSize = append(s.tiles[class], t), append(all, t), max(pageSize, len(rows))
		}
	}
	s.group.Parallel(len(all), func(thread, k int) {
		space := &s.scratch[thread]
		space.vectors = space.vectors[:0]
		for _, i := range all[k].rows {
			space.vectors = append(space.vectors, rowOf(s.env.Rows.Block, int(i)))
		}
		s.encoder.encode(&space.batch, space.vectors)
		all[k].set(&space.batch)
	})
	s.cache = newCache(int64(s.params.GetCacheMb())<<20, pageSize, s.axis.Len(), s.labels.count(), s.encoder.work)
}

// A source supplies the kernel values of a subproblem's moves against one of its classes.
type source struct {
	column int // of the slopes that it updates
	terms  []term
	// computed holds the rows of the terms that are not cached, in order.
	computed batch
	vectors  []vector
}

// A term is weight times one row's kernel values.
type term struct {
	weight float64
	// pages hold the values if cached is set, and otherwise are where to keep them, or nil.
	pages  [][]float64
	cached bool
}

// pairsInWave bounds the sources that exist at once, each with its own copy of a working set's rows.
const pairsInWave = 24

// update stores the solutions and subtracts K times the moves from the slopes.
// Each pair has slopes of its own, so the waves do not change their bits.
func (s *solver) update(t *training, problems []*subproblem) {
	s.cache.nextStep()
	waves := (len(problems) + pairsInWave - 1) / pairsInWave
	for first := range waves {
		// Neighbouring pairs share a class, whose tiles would leave other threads idle.
		var wave []*subproblem
		for k := first; k < len(problems); k += waves {
			wave = append(wave, problems[k])
		}
		s.updateWave(t, wave)
	}
}

func (s *solver) updateWave(t *training, problems []*subproblem) {
	var sources []*source
	byClass := make([][]*source, len(s.tiles))
	var tiles []*rowTile
	for _, p := range problems {
		owned, start := s.owned(p.rows)
		for i := start; i < start+len(owned); i++ {
			t.coef[s.variable(p, i)] = p.solution[i]
		}
		for side, class := range p.pair {
			if len(p.moves) == 0 || len(s.tiles[class]) == 0 {
				continue
			}
			if byClass[class] == nil {
				tiles = append(tiles, s.tiles[class]...)
			}
			src := &s.sources[len(sources)]
			s.locate(src, p, side)
			sources, byClass[class] = append(sources, src), append(byClass[class], src)
		}
	}
	s.group.Parallel(len(sources), func(thread, k int) { s.prepare(sources[k], &s.scratch[thread]) })
	// A tile takes its sources in the order in which they claimed lines, so a line is filled before it is read.
	s.group.Parallel(len(tiles), func(thread, k int) {
		for _, src := range byClass[tiles[k].class] {
			s.apply(t, src, tiles[k], &s.scratch[thread])
		}
	})
}

// locate finds out which of the moves' kernel values against one side are cached.
func (s *solver) locate(src *source, p *subproblem, side int) {
	class := p.pair[side]
	src.column, src.terms, src.vectors = p.pair.column(side), src.terms[:0], src.vectors[:0]
	for _, m := range p.moves {
		pages, cached := s.cache.claim(lineKey{p.rows[m.variable], int32(class)}, len(s.tiles[class]))
		if src.terms = append(src.terms, term{m.by, pages, cached}); !cached {
			src.vectors = append(src.vectors, p.vectors[m.variable])
		}
	}
}

// prepare encodes the rows whose values must be computed. The linear kernel
// needs only their weighted sum, so its step costs one pass over the data.
func (s *solver) prepare(src *source, space *scratch) {
	if s.function.kind != linear {
		s.encoder.encode(&src.computed, src.vectors)
		return
	}
	weights := make([]float64, len(src.terms))
	for k, term := range src.terms {
		weights[k] = term.weight
	}
	s.encoder.encode(&space.batch, src.vectors)
	src.computed.combine(s.env.Kernel, &space.batch, weights)
	src.terms = append(src.terms[:0], term{weight: 1})
}

// apply updates the slopes of one tile. It adds the terms in one order, wherever their values come from.
func (s *solver) apply(t *training, src *source, tile *rowTile, space *scratch) {
	memory := reshape(&space.values, 1+sliceRows, tile.size())
	change, slice := memory.Row(0), memory.Slice(1, 1+sliceRows)
	clear(change)
	next := 0 // of the computed rows
	for _, term := range src.terms {
		if term.cached {
			s.env.Kernel.Axpy(change, term.weight, term.pages[tile.page][:len(change)])
			continue
		}
		if next%sliceRows == 0 {
			s.group.Poll()
			s.function.values(slice.Slice(0, min(sliceRows, src.computed.size()-next)), &src.computed, next, &tile.tile)
		}
		values := slice.Row(next % sliceRows)
		next++
		s.env.Kernel.Axpy(change, term.weight, values)
		if term.pages != nil {
			copy(term.pages[tile.page], values)
		}
	}
	width := s.width()
	for k, i := range tile.rows {
		t.slope[int(i)*width+src.column] -= change[k]
	}
}
