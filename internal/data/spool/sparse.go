package spool

import (
	"cmp"
	"context"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/fault"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// An Entry is a value of a sparse matrix, with indices from 0.
type Entry struct {
	Row, Col int32
	Value    float64
}

// Sparse builds a grid from entries in any order, in time linear in their number.
//
// Entries are logged as they come. Finish counts them by row, distributes them into
// bands of rows that fit in memory, and sorts one band at a time. A start that
// is already in order, and fits in memory, is kept in its final form instead.
type Sparse struct {
	log      spillArray[Entry]
	sorted   sortedPrefix
	expected int
}

// NewSparse returns an empty builder, which the caller closes.
func NewSparse(config Config) *Sparse {
	return &Sparse{log: spillArray[Entry]{config: config}, sorted: sortedPrefix{last: -1}}
}

// Reserve says how many entries to expect. A false claim costs no more than Config.Memory.
func (s *Sparse) Reserve(entries int) { s.expected = entries }

// Add adds an entry, with indices from 0. A failure shows in Err and in Finish.
func (s *Sparse) Add(row, col int32, value float64) {
	if !s.sorted.ended {
		if s.addSorted(row, col, value) {
			return
		}
		s.endSorted()
	}
	if len(s.log.tail) == cap(s.log.tail) {
		s.log.makeRoom()
	}
	s.log.tail = append(s.log.tail, Entry{row, col, value})
}

// Err returns the first failure of Add.
func (s *Sparse) Err() error { return s.log.err }

// Len returns the number of entries so far.
func (s *Sparse) Len() int { return s.log.len() + len(s.sorted.values) }

// Close releases whatever has not become a grid.
func (s *Sparse) Close() error {
	s.sorted = sortedPrefix{ended: true}
	return s.log.close()
}

// Layout tells Finish what matrix the entries make.
type Layout struct {
	Rows, Cols int
	Duplicates pb.DuplicateRule
	// RowOf and ColOf, if set, give the final index for each index that Add was given.
	RowOf, ColOf []int32
	// ColBase is subtracted from every column index.
	ColBase int32

	filled *rowSet // if set, only these rows are numbered
}

func (l *Layout) place(e Entry) Entry {
	if l.RowOf != nil {
		e.Row, e.Col = l.RowOf[e.Row], l.ColOf[e.Col]
	}
	if l.filled != nil {
		e.Row = int32(l.filled.rank(int(e.Row)))
	}
	e.Col -= l.ColBase
	return e
}

// BuildSparse returns the grid of the entries that add gives to a new builder.
func BuildSparse(ctx context.Context, config Config, layout Layout, add func(*Sparse) error) (*Grid, error) {
	s := NewSparse(config)
	defer s.Close()
	if err := add(s); err != nil {
		return nil, err
	}
	return s.Finish(ctx, layout)
}

// Finish ends the builder. The grid does not depend on the order of the entries.
func (s *Sparse) Finish(ctx context.Context, layout Layout) (*Grid, error) {
	defer s.Close()
	config := s.log.config
	if err := config.CheckShape(layout.Rows, layout.Cols, s.Len()); err != nil {
		return nil, err
	}
	if config.isHollow(layout.Rows, s.Len()) {
		return s.finishHollow(ctx, layout)
	}
	if g := s.sortedGrid(&layout); g != nil {
		return g, ctx.Err()
	}
	s.endSorted()
	return s.sort(ctx, layout)
}

// sort makes a grid of the log.
func (s *Sparse) sort(ctx context.Context, layout Layout) (_ *Grid, err error) {
	starts, err := s.count(ctx, &layout)
	if err != nil {
		return nil, err
	}
	g := FromBlock(s.log.config, &blocks.Block{Rows: layout.Rows, Cols: layout.Cols, Starts: starts})
	defer func() {
		if err != nil {
			_ = g.Close()
		}
	}()
	bands := g.bands(s.log.limit(), g.Rows)
	if len(bands) > 2 {
		if err := s.distribute(ctx, &layout, starts, bands); err != nil {
			return nil, err
		}
		layout.RowOf, layout.ColOf, layout.ColBase, layout.filled = nil, nil, 0, nil
	}

	// While a band is sorted, its starts go from before merging to after.
	sorter := bandSorter{rule: layout.Duplicates}
	from := 0
	for k := range len(bands) - 1 {
		lo, hi := bands[k], bands[k+1]
		to := starts[hi]
		sorter.reset(starts[lo+1:hi+1], from)
		err := s.log.scan(from, to, func(entries []Entry) error {
			sorter.scatter(entries, &layout, lo)
			return ctx.Err()
		})
		if err != nil {
			return nil, err
		}
		indices, values := sorter.merge(starts[lo : hi+1])
		if len(bands) == 2 {
			g.indices.tail, g.values.tail = indices, values
		} else {
			g.indices.append(indices)
			g.values.append(values)
		}
		from = to
	}
	g.Duplicates = int64(from - g.Entries())
	return g, cmp.Or(g.indices.err, g.values.err)
}

// count returns where each row starts, before duplicates are merged.
func (s *Sparse) count(ctx context.Context, layout *Layout) ([]int, error) {
	starts := make([]int, layout.Rows+1)
	err := s.eachRowIndex(ctx, layout, func(row int32) { starts[int(row)+1]++ })
	for i := range layout.Rows {
		starts[i+1] += starts[i]
	}
	return starts, err
}

// eachRowIndex visits the row of each logged entry, and refuses one that lies outside the matrix.
func (s *Sparse) eachRowIndex(ctx context.Context, layout *Layout, visit func(row int32)) error {
	return s.log.scan(0, s.Len(), func(entries []Entry) error {
		for _, e := range entries {
			e = layout.place(e)
			if uint(e.Row) >= uint(layout.Rows) || uint(e.Col) >= uint(layout.Cols) {
				return fault.Inputf("input", "the entry with indices (%d, %d), counted from 0, lies outside the %d x %d matrix",
					e.Row, e.Col, layout.Rows, layout.Cols)
			}
			visit(e.Row)
		}
		return ctx.Err()
	})
}

// distribute rewrites the log so that each band's entries lie together.
func (s *Sparse) distribute(ctx context.Context, layout *Layout, starts, bands []int) error {
	distributed := spillArray[Entry]{config: s.log.config, stored: s.Len()}
	bandOf := make([]int32, layout.Rows)
	buckets, next := make([][]Entry, len(bands)-1), make([]int, len(bands)-1)
	for k := range buckets {
		buckets[k], next[k] = make([]Entry, 0, max(1, min(1<<12, s.log.limit()/len(buckets)))), starts[bands[k]]
		for i := bands[k]; i < bands[k+1]; i++ {
			bandOf[i] = int32(k)
		}
	}
	flush := func(k int) {
		_ = distributed.writeAt(buckets[k], next[k])
		next[k], buckets[k] = next[k]+len(buckets[k]), buckets[k][:0]
	}
	err := s.log.scan(0, s.Len(), func(entries []Entry) error {
		for _, e := range entries {
			e = layout.place(e)
			k := int(bandOf[e.Row])
			buckets[k] = append(buckets[k], e)
			if len(buckets[k]) == cap(buckets[k]) {
				flush(k)
			}
		}
		return ctx.Err()
	})
	for k := range buckets {
		flush(k)
	}
	_ = s.log.close()
	s.log = distributed
	return err
}
