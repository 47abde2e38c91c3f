package spool

import (
	"cmp"
	"context"
	"errors"

	"github.com/blockstep/blockstep/blocks"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// A Grid is the numbers of a matrix, row by row, in memory or in temporary files.
// Apart from those it keeps 8 bytes for each sparse row, or if most are empty, for each of the others.
type Grid struct {
	Rows, Cols int
	// Duplicates counts the entries that were merged into another.
	Duplicates int64
	// Summary, if its maker knows it, spares a pass over the entries. None of those is then infinite.
	Summary *pb.Summary

	config  Config
	starts  []int   // nil if dense
	filled  *rowSet // the rows that have a start, if not all do
	indices spillArray[int32]
	values  spillArray[float64]
	kept    *keptRuns // in place of those two
}

// FromBlock returns a grid that shares the memory of a block.
func FromBlock(config Config, b *blocks.Block) *Grid {
	return &Grid{
		Rows: b.Rows, Cols: b.Cols, config: config, starts: b.Starts,
		indices: spillArray[int32]{config: config, tail: b.Indices},
		values:  spillArray[float64]{config: config, tail: b.Values},
	}
}

// Config returns that of the grid's builder.
func (g *Grid) Config() Config { return g.config }

// Sparse reports whether only some entries are stored.
func (g *Grid) Sparse() bool { return g.starts != nil }

// Entries counts the stored entries.
func (g *Grid) Entries() int { return g.start(g.Rows) }

func (g *Grid) start(row int) int {
	if g.filled != nil {
		row = g.filled.rank(row)
	}
	if g.Sparse() {
		return g.starts[row]
	}
	return row * g.Cols
}

// Partition cuts the rows into blocks.
func (g *Grid) Partition() blocks.Partition {
	return blocks.NewPartition(g.Rows, func(row int) int { return g.start(row+1) - g.start(row) })
}

// Read returns rows lo to hi-1. They may share the grid's memory, and stay valid after Close.
func (g *Grid) Read(lo, hi int) (*blocks.Block, error) { return g.ReadWith(&Scratch{}, lo, hi) }

// Scratch is memory that one read after another may use. The zero value is ready.
type Scratch struct {
	indices []int32
	values  []float64
}

// ReadWith is Read, but the rows are valid only until the scratch is used again.
func (g *Grid) ReadWith(scratch *Scratch, lo, hi int) (b *blocks.Block, err error) {
	b = &blocks.Block{First: lo, Rows: hi - lo, Cols: g.Cols}
	from, to := g.start(lo), g.start(hi)
	if g.values.err != nil {
		return nil, g.values.err
	}
	if g.Sparse() {
		b.Starts = make([]int, b.Rows+1)
		for i := range b.Starts {
			b.Starts[i] = g.start(lo+i) - from
		}
	}
	if g.kept != nil {
		return b, g.kept.read(b, scratch, from, to)
	}
	b.Values, err = g.values.slice(from, to, &scratch.values)
	if err != nil || !g.Sparse() {
		return b, err
	}
	b.Indices, err = g.indices.slice(from, to, &scratch.indices)
	return b, err
}

// bands returns the bounds of runs of at most so many rows that hold at most size entries, or are one row.
func (g *Grid) bands(size, rows int) []int {
	bounds := []int{0}
	for i := 1; i < g.Rows; i++ {
		if first := bounds[len(bounds)-1]; g.start(i+1)-g.start(first) > size || i-first >= rows {
			bounds = append(bounds, i)
		}
	}
	return append(bounds, g.Rows)
}

// Each visits all the rows in order, in blocks that suit the cache, and that visit must not keep.
func (g *Grid) Each(ctx context.Context, visit func(*blocks.Block) error) error {
	bands := g.bands(max(1, g.config.memory()/1024), g.config.bandRows())
	var scratch Scratch
	for k := range len(bands) - 1 {
		b, err := g.ReadWith(&scratch, bands[k], bands[k+1])
		if err := cmp.Or(err, ctx.Err()); err != nil {
			return err
		} else if err := visit(b); err != nil {
			return err
		}
	}
	return nil
}

// Close removes the grid's files. A nil grid has none.
func (g *Grid) Close() error {
	if g == nil {
		return nil
	}
	return errors.Join(g.indices.close(), g.values.close())
}

// Pick returns a dense grid of these columns, in this order. An absent entry becomes zero.
func (g *Grid) Pick(ctx context.Context, columns []int) (*Grid, error) {
	if err := g.config.CheckShape(g.Rows, len(columns), g.Rows*len(columns)); err != nil {
		return nil, err
	}
	dense := NewDense(g.config)
	defer dense.Close()
	dense.Reserve(g.Rows * len(columns))
	var place []int32
	if g.Sparse() {
		place = g.places(columns)
	}
	picked := make([]float64, len(columns))
	err := g.Each(ctx, func(b *blocks.Block) error {
		for i := range b.Rows {
			indices, values := b.Row(i)
			if g.Sparse() {
				clear(picked)
				for k, j := range indices {
					if place[j] > 0 {
						picked[place[j]-1] = values[k]
					}
				}
			} else {
				for k, j := range columns {
					picked[k] = values[j]
				}
			}
			if err := dense.Append(picked...); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return dense.ByRows(g.Rows, len(columns))
}

// places gives each column its position among the chosen, from 1, or 0.
func (g *Grid) places(columns []int) []int32 {
	place := make([]int32, g.Cols)
	for k, j := range columns {
		place[j] = int32(k + 1)
	}
	return place
}

// Select is Pick, but a sparse grid stays sparse.
func (g *Grid) Select(ctx context.Context, columns []int) (*Grid, error) {
	if !g.Sparse() {
		return g.Pick(ctx, columns)
	}
	place := g.places(columns)
	selected, err := BuildSparse(ctx, g.config, Layout{Rows: g.Rows, Cols: len(columns)}, func(s *Sparse) error {
		s.Reserve(g.Entries())
		return g.Each(ctx, func(b *blocks.Block) error {
			for e := range b.All() {
				if place[e.Col] > 0 {
					s.Add(int32(b.First+e.Row), place[e.Col]-1, e.Value)
				}
			}
			return s.Err()
		})
	})
	if err == nil {
		selected.Duplicates = g.Duplicates
	}
	return selected, err
}
