package matio

import (
	"cmp"
	"math"
	"slices"
	"strconv"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/schema"
	"github.com/blockstep/blockstep/internal/data/spool"
)

// codeMatrix does for a matrix of numbers what a table's reader does as it goes: it makes holes of the
// user's missing values, and codes of the categories. The columns are those before any was chosen.
func (r *reader) codeMatrix(c columns) error {
	fields, err := r.planCategories(c)
	if err != nil || r.survey.Fields == nil && r.naValues.numbers == nil {
		return err
	} else if r.survey.Fields != nil && r.out.Data.Sparse() {
		return badOption("categorical", "--categorical needs a table or a dense matrix: convert the file to .csv")
	}
	err = r.rewrite(&r.out.Data, func(j int, value float64) float64 {
		if math.IsNaN(value) || r.naValues.hasNumber(value) {
			return missing
		} else if f := fields[j]; f != nil {
			f.Texts++
			return float64(f.Code(strconv.FormatFloat(value, 'f', -1, 64)))
		}
		return value
	})
	if err != nil || r.out.Targets == nil {
		return err
	}
	return r.voidTargets()
}

func (r *reader) voidTargets() error {
	if r.naValues.numbers == nil || slices.ContainsFunc(r.out.TargetInfo, hasClassNames) {
		return nil
	}
	return r.rewrite(&r.out.Targets, func(_ int, value float64) float64 {
		if r.naValues.hasNumber(value) {
			return missing
		}
		return value
	})
}

// planCategories returns the field of each column of the data that is a category.
func (r *reader) planCategories(c columns) (map[int]*schema.Field, error) {
	fields := map[int]*schema.Field{}
	add := func(at, number int) {
		fields[at] = &schema.Field{At: at, Number: number, Name: c.name(number - 1), Role: schema.Category}
		r.survey.Fields = append(r.survey.Fields, fields[at])
	}
	if r.forFit {
		if e := r.choice.expect; e != nil && e.design != nil && len(e.design.Features) == r.out.Data.Cols {
			for at, feature := range e.design.Features {
				if feature.Levels != nil {
					add(at, feature.Number)
				}
			}
		}
		return fields, nil
	}
	declared, err := c.findAll("categorical", r.options.GetCategorical(), false)
	if declared == nil {
		return nil, err
	}
	at, isDeclared := 0, among(declared)
	for j, role := range schema.Roles(r.out.Reading.GetSchema()) {
		if role == schema.Number && isDeclared(j) {
			add(at, j+1)
		}
		at += btoi(role == schema.Number)
	}
	return fields, nil
}

// rewrite replaces each stored value of a grid.
func (r *reader) rewrite(g **spool.Grid, change func(j int, value float64) float64) error {
	old, built := *g, spool.NewBuilder(r.config)
	defer built.Close()
	var values []float64
	err := old.Each(r.ctx, func(b *blocks.Block) error {
		values = values[:0]
		for e := range b.All() {
			if b.Sparse() {
				built.Sparse.Add(int32(b.First+e.Row), int32(e.Col), change(e.Col, e.Value))
			} else {
				values = append(values, change(e.Col, e.Value))
			}
		}
		return cmp.Or(built.Dense.Append(values...), built.Sparse.Err())
	})
	if err != nil {
		return err
	}
	var changed spool.Parts
	if err := built.Finish(r.ctx, &changed, spool.Layout{Rows: old.Rows, Cols: old.Cols}, old.Sparse(), 0); err != nil {
		return err
	}
	changed.Data.Duplicates = old.Duplicates
	return replace(g, changed.Data, nil)
}
