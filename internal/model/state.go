package model

import (
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"

	"github.com/fxamacker/cbor/v2"

	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/raw"
	"github.com/blockstep/blockstep/internal/storage/pack"
)

// StateVersion is the format of the solvers' state. It rises with any change to
// the names of series, to the tags of fields or to what they mean.
const StateVersion = 4

// State saves or loads what a solver lists. Rows are stored by block, so any
// number of workers can load them.
type State struct {
	group   *collective.Group
	source  pack.Source // nil when saving
	version int
	renamed Renamed
	saved   []pack.Piece
	err     error
}

// newState saves or loads the version. State of version 1 does not name its own.
func newState(group *collective.Group, source pack.Source, renamed Renamed) *State {
	const series = "state.version"
	s := &State{group: group, source: source, version: StateVersion, renamed: renamed}
	if s.Loading() {
		var pieces []pack.Piece
		pieces, s.err = source.Read(series, 0, 1)
		if len(pieces) == 0 {
			s.version = 1
			return s
		}
	}
	Shared(s, series, &s.version)
	if s.err == nil && s.version > StateVersion {
		s.err = fmt.Errorf("its solver state is of format %d, not %d: upgrade blockstep", s.version, StateVersion)
	}
	return s
}

// Version is that of the state being saved or loaded. Fields that an older one lacks load as zero.
func (s *State) Version() int { return s.version }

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

// Shared lists a value that is the same on every worker. Every field of a struct
// in it needs a cbor tag, which is its stored name whatever the code calls it.
func Shared[T any](s *State, name string, value *T) {
	if s.err != nil {
		return
	}
	if s.Loading() {
		var loaded T
		s.err = s.load(name, &loaded)
		*value = loaded
	} else if s.group.Rank() == 0 {
		var data []byte
		data, s.err = encode(value)
		s.saved = append(s.saved, pack.Piece{Name: name, Data: data})
	}
	if s.err != nil {
		s.err = fmt.Errorf("%q: %w", name, s.err)
	}
}

// load refuses a stored field that value lacks and, in this version, the reverse.
func (s *State) load(name string, value any) error {
	if s.version == 1 {
		name = s.renamed.oldSeries(name)
	}
	pieces := s.read(name, 0, 1)
	if s.err != nil {
		return s.err
	}
	data := pieces[0].Data
	if s.version == 1 {
		var err error
		data, err = s.renamed.upgrade(name, data)
		if err != nil {
			return err
		}
	}
	if err := decoder.Unmarshal(data, value); err != nil {
		return err
	}
	again, err := encode(value)
	if err == nil && s.version == StateVersion && len(again) != len(data) {
		return errors.New("it lacks a field of this version")
	}
	return err
}

// The default modes would round NaNs, limit the length of a list, and pass over unknown fields.
var (
	encoder, _ = cbor.EncOptions{NaNConvert: cbor.NaNConvertNone, InfConvert: cbor.InfConvertNone}.EncMode()
	decoder, _ = cbor.DecOptions{
		MaxArrayElements: math.MaxInt32, ExtraReturnErrors: cbor.ExtraDecErrorUnknownField,
	}.DecMode()
)

func encode(value any) ([]byte, error) {
	if err := checkTags(reflect.TypeOf(value)); err != nil {
		return nil, err
	}
	return encoder.Marshal(value)
}

// checkTags refuses a field that would be left out, or stored under its name in the code.
func checkTags(t reflect.Type) error {
	switch t.Kind() {
	case reflect.Pointer, reflect.Slice, reflect.Array:
		return checkTags(t.Elem())
	case reflect.Struct:
		for field := range t.Fields() {
			if !field.IsExported() || field.Tag.Get("cbor") == "" {
				return fmt.Errorf("%s.%s must be exported and have a cbor tag", t, field.Name)
			}
			if err := checkTags(field.Type); err != nil {
				return err
			}
		}
	}
	return nil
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
	s.err = err
	if err != nil {
		return nil
	}
	return pieces
}
