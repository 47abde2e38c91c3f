package model

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"
	"math/bits"
	"regexp"
	"strings"
)

// Renamed upgrades state of version 1, which encoding/gob stored under the names
// that fields then had in the code. A field that is not listed becomes its own name in snake case.
//
//	"watch":          "monitor",      // a series of Shared
//	"fpc/Streak":     "momentum/age", // a field, and its path in the value or list element that holds it
//	"watch/Last/Gap": "",             // a field that is no longer kept
type Renamed map[string]string

func (r Renamed) oldSeries(name string) string {
	for old, now := range r {
		if now == name && !strings.Contains(old, "/") {
			return old
		}
	}
	return name
}

// upgrade turns a series of version 1 into today's encoding.
func (r Renamed) upgrade(series string, data []byte) ([]byte, error) {
	g := &gobReader{rest: bytes.NewBuffer(data), types: map[int64]gobType{}, renamed: r}
	for g.err == nil {
		g.uint() // the length of the message
		id := g.int()
		if id < 0 {
			g.define(-id)
			continue
		}
		if g.types[id].fields == nil {
			g.uint() // a lone value is field 0
		}
		if value := g.value(id, series); g.err == nil {
			return encoder.Marshal(value)
		}
	}
	return nil, g.err
}

// A gobReader reads a stream by the types that it declares. Package gob needs the
// old Go types for that, and passes over a field that they lack in silence.
type gobReader struct {
	rest    *bytes.Buffer
	types   map[int64]gobType
	renamed Renamed
	err     error
}

// A gobType is a struct if it has fields, and otherwise a list.
type gobType struct {
	element int64
	fields  []gobField
}

type gobField struct {
	name string
	id   int64
}

// The types that gob predefines, as far as solvers stored them.
const (
	gobBool = iota + 1
	gobInt
	gobUint
	gobFloat
	gobString = 6
)

var errGob = errors.New("it is not state of format 1")

func (g *gobReader) next(n uint64) []byte {
	if n > uint64(g.rest.Len()) {
		g.err = errGob
		return []byte{0}
	}
	return g.rest.Next(int(n))
}

// uint reads a small number, or a negated count and so many big-endian bytes.
func (g *gobReader) uint() uint64 {
	first := g.next(1)[0]
	if first < 0x80 {
		return uint64(first)
	}
	padded := append(make([]byte, 8), g.next(uint64(-first))...)
	return binary.BigEndian.Uint64(padded[len(padded)-8:])
}

func (g *gobReader) int() int64 {
	u := g.uint()
	return int64(u>>1) ^ -int64(u&1)
}

func (g *gobReader) text() string { return string(g.next(g.uint())) }

// fields yields the numbers of a struct's nonzero fields. The caller reads each.
func (g *gobReader) fields(yield func(uint64) bool) {
	for number := uint64(0); g.err == nil; {
		step := g.uint()
		number += step
		if step == 0 || !yield(number-1) {
			return
		}
	}
}

// define reads a type: its name and id, then a struct's fields, or a list's element and length.
func (g *gobReader) define(id int64) {
	const structKind = 2
	named := func() (f gobField) {
		for number := range g.fields {
			if number == 0 {
				f.name = g.text()
			} else {
				f.id = g.int()
			}
		}
		return f
	}
	var t gobType
	for kind := range g.fields {
		for part := range g.fields {
			switch {
			case part == 0:
				named()
			case kind == structKind:
				for n := g.uint(); n > 0 && g.err == nil; n-- {
					t.fields = append(t.fields, named())
				}
			case part == 1:
				t.element = g.int()
			default:
				g.int()
			}
		}
	}
	g.types[id] = t
}

// A record is a struct under its new names.
type record map[string]any

func (g *gobReader) value(id int64, old string) any {
	switch t, declared := g.types[id]; {
	case id == gobBool:
		return g.uint() != 0
	case id == gobInt:
		return g.int()
	case id == gobUint:
		return g.uint()
	case id == gobFloat:
		return math.Float64frombits(bits.ReverseBytes64(g.uint()))
	case id == gobString:
		return g.text()
	case t.fields != nil:
		r := record{}
		g.fill(r, t, old, "")
		return r
	case declared:
		var list []any
		for n := g.uint(); n > 0 && g.err == nil; n-- {
			list = append(list, g.value(t.element, old))
		}
		return list
	}
	g.err = errGob
	return nil
}

var wordBreak = regexp.MustCompile("([a-z])([A-Z])")

// fill reads a struct that was at the path old into the part of r below prefix.
func (g *gobReader) fill(r record, t gobType, old, prefix string) {
	for number := range g.fields {
		if number >= uint64(len(t.fields)) {
			g.err = errGob
			return
		}
		field := t.fields[number]
		from := old + "/" + field.name
		to, listed := g.renamed[from]
		if !listed {
			to = prefix + strings.ToLower(wordBreak.ReplaceAllString(field.name, "${1}_$2"))
		}
		switch inner := g.types[field.id]; {
		case to == "":
			g.value(field.id, from)
		case inner.fields != nil:
			g.fill(r, inner, from, to+"/")
		default:
			r.set(to, g.value(field.id, from))
		}
	}
}

func (r record) set(path string, value any) {
	name, below, nested := strings.Cut(path, "/")
	if !nested {
		r[name] = value
		return
	}
	inner, ok := r[name].(record)
	if !ok {
		inner = record{}
		r[name] = inner
	}
	inner.set(below, value)
}
