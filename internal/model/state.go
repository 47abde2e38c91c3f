package model

import (
	"bytes"
	"encoding/gob"
	"fmt"
	"slices"

	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/raw"
	"github.com/blockstep/blockstep/internal/storage/pack"
)

// State saves or loads what a solver lists. Rows are stored by block, so any
// number of workers can load them. Names are part of the checkpoint format.
type State struct {
	group  *collective.Group
	source pack.Source // nil when saving
	saved  []pack.Piece
	err    error
}

// Loading reports the direction, for a solver that must allocate by what it has loaded so far.
func (s *State) Loading() bool { return s.source != nil }

// Panel lists a panel's owned rows. Loading restores its width too.
func (s *State) Panel(name string, p *collective.Panel) {
	cols := p.Cols()
	Shared(s, name+".cols", &cols)
	if s.err != nil {
		return
	}
	p.Resize(cols)
	s.blocks(name, p.Axis(), func(span collective.Span) []byte { return raw.Bytes(p.At(span).Data) })
}

// Owned lists a slice that has stride numbers for each index that this worker owns.
func Owned[T raw.Number](s *State, name string, axis *collective.Axis, values []T, stride int) {
	lo, _ := axis.Own()
	s.blocks(name, axis, func(span collective.Span) []byte {
		return raw.Bytes(values[(span.Lo-lo)*stride : (span.Hi-lo)*stride])
	})
}

// Entries lists a slice that has a number for each stored entry of a sparse shard.
func Entries[T raw.Number](s *State, name string, shard *dist.Shard, values []T) {
	b := shard.Block
	s.blocks(name, shard.Axis, func(span collective.Span) []byte {
		return raw.Bytes(values[b.Starts[span.Lo-b.First]:b.Starts[span.Hi-b.First]])
	})
}

// Shared lists a value that is the same on every worker. It is stored with
// encoding/gob: only exported fields count, and a field of -0 loads as 0.
func Shared[T any](s *State, name string, value *T) {
	if s.err != nil {
		return
	}
	if s.Loading() {
		var loaded T
		if pieces := s.read(name, 0, 1); s.err == nil {
			s.err = gob.NewDecoder(bytes.NewReader(pieces[0].Data)).Decode(&loaded)
			*value = loaded
		}
	} else if s.group.Rank() == 0 {
		var encoded bytes.Buffer
		s.err = gob.NewEncoder(&encoded).Encode(value)
		s.saved = append(s.saved, pack.Piece{Name: name, Data: encoded.Bytes()})
	}
}

// blocks copies each owned block's memory to or from its piece.
func (s *State) blocks(name string, axis *collective.Axis, memory func(collective.Span) []byte) {
	if s.err != nil {
		return
	}
	first, end := axis.OwnBlocks()
	if !s.Loading() {
		for block := first; block < end; block++ {
			s.saved = append(s.saved, pack.Piece{Name: name, Index: block, Data: slices.Clone(memory(axis.Span(block)))})
		}
		return
	}
	for _, piece := range s.read(name, first, end) {
		target := memory(axis.Span(piece.Index))
		if len(target) != len(piece.Data) {
			s.err = fmt.Errorf("block %d of %q has %d bytes, not %d", piece.Index, name, len(piece.Data), len(target))
			return
		}
		copy(target, piece.Data)
	}
}

func (s *State) read(name string, first, end int) []pack.Piece {
	pieces, err := s.source.Read(name, first, end)
	if err == nil && len(pieces) != end-first {
		err = fmt.Errorf("%q has %d of its %d blocks", name, len(pieces), end-first)
	}
	if s.err = err; err != nil {
		return nil
	}
	return pieces
}
