package schema

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"strconv"

	"github.com/blockstep/blockstep/internal/data/spool"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/plain"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// Encode returns a new matrix for a coded one, which may be any part of the table that the design was made for.
func (d *Design) Encode(ctx context.Context, coded *spool.Matrix, survey *Survey) (*spool.Matrix, error) {
	fields := survey.byColumn(coded.Data.Cols)
	terms, cols, err := d.terms(fields, coded.Reading)
	if err != nil {
		return nil, err
	}
	// A few levels stay dense, which is faster to fit and costs no more than a small multiple of the entries.
	const denseLevels = 64
	out := newEncoder(coded, cols, coded.Data.Sparse() || cols > denseLevels+2*len(d.Features))
	defer out.Close()
	err = eachRow(ctx, coded, func(r codedRow) error {
		if d.training && r.isDropped(d.rule, fields) {
			return nil
		}
		for k, value := range r.values {
			if t := &terms[r.column(k)]; t.Feature != nil {
				d.encode(out, t, value)
			}
		}
		return out.endRow(r)
	})
	if err != nil {
		return nil, err
	}
	if d.named {
		out.parts.ColNames = d.names()
	}
	return out.matrix(ctx)
}

// A term is where the values of a coded column go.
type term struct {
	*Feature // nil if the column is set aside
	first    int
	// level gives each code's position in Levels. A word that has none counts as the first.
	level []int32
}

func (d *Design) terms(fields []*Field, reading *pb.Reading) (terms []term, cols int, err error) {
	var news []string
	features := d.Features
	for _, field := range fields {
		if field.isAside() {
			terms = append(terms, term{})
			continue
		}
		t := term{Feature: &features[0], first: cols}
		if t.Levels != nil && field != nil {
			if field.Overflow {
				return nil, 0, fault.Inputf("input", "%s has more than the limit of %d levels",
					Describe(field.Number, field.Name), MaxLevels)
			}
			var unseen []string
			t.level, unseen = findLevels(field.Words, t.Levels)
			if unseen != nil && !d.training {
				news = append(news, fmt.Sprintf("%s in %s, read as %s",
					plain.List(unseen, shown/2), Describe(field.Number, field.Name), quote(t.Levels[0])))
			}
		}
		terms, features, cols = append(terms, t), features[1:], cols+t.width()
	}
	for _, text := range news[:min(len(news), shown)] {
		warn(reading, "levels that the fit never saw count as their column's first: %s", text)
	}
	return terms, cols, nil
}

// findLevels matches by spelling, and failing that a number by its value: a column of 1 and 2 becomes
// 1.0 and 2.0 in pandas once it has a hole.
func findLevels(words, levels []string) (found []int32, unseen []string) {
	bySpelling, byValue := make(map[string]int32, len(levels)), map[float64][]int32{}
	values := valuesOf(levels)
	for k, level := range levels {
		bySpelling[level] = int32(k)
		if values != nil {
			byValue[values[level]] = append(byValue[values[level]], int32(k))
		}
	}
	found = make([]int32, len(words))
	for code, word := range words {
		if k, known := bySpelling[word]; known {
			found[code] = k
		} else if value, err := strconv.ParseFloat(word, 64); err == nil && len(byValue[value]) == 1 {
			found[code] = byValue[value][0]
		} else {
			unseen = append(unseen, quote(word))
		}
	}
	return found, unseen
}

func (d *Design) encode(out *encoder, t *term, value float64) {
	switch hole := math.IsNaN(value); {
	case hole && d.rule == Mean:
		value = t.fill
	case hole:
		for j := range t.width() {
			if j == 0 || out.row != nil {
				out.set(t.first+j, value)
			}
		}
		return
	case t.Levels != nil:
		value = float64(t.level[int(value)])
	}
	if t.Levels == nil {
		out.set(t.first, value)
	} else if value > 0 {
		out.set(t.first+int(value)-1, 1)
	}
}

// An encoder gathers the rows of a matrix.
type encoder struct {
	spool.Builder
	coded      *spool.Matrix
	parts      spool.Parts
	rows, cols int
	row        []float64 // nil if the matrix is sparse
}

func newEncoder(coded *spool.Matrix, cols int, sparse bool) *encoder {
	e := &encoder{
		Builder: spool.NewBuilder(coded.Data.Config()),
		coded:   coded, cols: cols,
		parts: spool.Parts{TargetInfo: coded.TargetInfo, Reading: coded.Reading, Rule: coded.Rule},
	}
	if sparse {
		e.Sparse.Reserve(coded.Data.Entries())
	} else {
		e.row = make([]float64, cols)
		e.Dense.Reserve(coded.Data.Rows * cols)
	}
	return e
}

func (e *encoder) set(j int, value float64) {
	if e.row != nil {
		e.row[j] = value
	} else if value != 0 || e.coded.Data.Sparse() {
		e.Sparse.Add(int32(e.rows), int32(j), value)
	}
}

func (e *encoder) endRow(r codedRow) error {
	e.rows++
	if e.coded.RowNames != nil {
		e.parts.RowNames = append(e.parts.RowNames, e.coded.RowNames[r.number])
	}
	err := cmp.Or(e.Dense.Append(e.row...), e.Targets.Append(r.targets...), e.Sparse.Err())
	clear(e.row)
	return err
}

func (e *encoder) matrix(ctx context.Context) (*spool.Matrix, error) {
	layout := spool.Layout{Rows: e.rows, Cols: e.cols}
	if err := e.Finish(ctx, &e.parts, layout, e.row == nil, e.coded.TargetCols()); err != nil {
		return nil, err
	}
	return spool.Assemble(ctx, e.parts)
}
