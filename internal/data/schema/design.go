package schema

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/blockstep/blockstep/internal/data/spool"
	"github.com/blockstep/blockstep/internal/fault"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// A Design says which columns of a matrix each feature of a table becomes.
type Design struct {
	Features []Feature
	named    bool
	rule     pb.MissingRule
	// training is false for new rows, which are never left out, and may have new levels.
	training bool
}

// A Feature is a column of a table that a model uses.
type Feature struct {
	// Number is its place in the file, from 1.
	Number int
	Name   string
	// Levels is nil for a column of numbers.
	Levels []string
	fill   float64
}

// heading is R's for a column that has no name.
func (f Feature) heading(named bool) string {
	if named && (f.Name != "" || f.Levels == nil) {
		return f.Name
	}
	return fmt.Sprint("V", f.Number)
}

func (f Feature) width() int {
	if f.Levels == nil {
		return 1
	}
	return len(f.Levels) - 1
}

// Stored returns the design of a fit, from its schema and the count and names of its matrix's columns. Any may be nil.
func Stored(record *pb.Schema, cols int, names []string) (*Design, error) {
	damaged := fault.Inputf("", "the result's schema does not match its columns: fetch or fit it again")
	d := &Design{named: names != nil, rule: Keep}
	categories, count := map[int]*pb.SchemaColumn{}, cols
	for _, c := range record.GetColumns() {
		if c.GetRole() == Category && c.GetLevels() < 1 {
			return nil, damaged
		} else if c.GetRole() == Category {
			categories[int(c.GetNumber())], count = c, count+2-int(c.GetLevels())
		}
	}
	if len(names) != cols && (names != nil || len(categories) > 0 && cols > 0) {
		return nil, damaged
	}
	at := 0
	for _, number := range featureNumbers(record, count) {
		feature, c := Feature{Number: number}, categories[number]
		switch {
		case c == nil && at < len(names):
			feature.Name = names[at]
		case c == nil:
		case at+int(c.GetLevels())-1 > cols:
			return nil, damaged
		default:
			feature.Name, feature.Levels = c.GetName(), []string{c.GetBaseline()}
			prefix := feature.heading(record.GetNamed()) + "="
			for _, name := range names[at:][:c.GetLevels()-1] {
				feature.Levels = append(feature.Levels, strings.TrimPrefix(name, prefix))
			}
		}
		d.Features, at = append(d.Features, feature), at+feature.width()
	}
	if at != cols {
		return nil, damaged
	}
	if record.GetNa() == Mean && len(record.GetFill()) == len(d.Features) {
		d.rule = Mean
		for k, fill := range record.GetFill() {
			d.Features[k].fill = fill
			if levels := d.Features[k].Levels; levels != nil && !(fill >= 0 && fill < float64(len(levels))) {
				return nil, damaged
			}
		}
	}
	return d, nil
}

// HasCategories reports whether any feature is one.
func (d *Design) HasCategories() bool {
	return slices.ContainsFunc(d.Features, func(f Feature) bool { return f.Levels != nil })
}

// Apply returns the matrix of new rows, whose coded columns are the design's features. It closes the coded matrix,
// unless that is the result.
func (d *Design) Apply(ctx context.Context, coded *spool.Matrix, survey *Survey) (*spool.Matrix, error) {
	fills := d.rule == Mean && coded.Info().GetSummary().GetMissing() > 0
	if coded.Data.Cols != len(d.Features) || len(survey.Fields) == 0 && (!fills || d.HasCategories()) {
		return coded, nil
	}
	defer coded.Close()
	if fills {
		warn(coded.Reading, "%s", FilledNote(coded.Info().GetSummary().GetMissing()))
	}
	return d.Encode(ctx, coded, survey)
}

// FilledNote tells of the holes that were filled in new rows.
func FilledNote(holes int64) string {
	return fmt.Sprintf("missing values are filled as in the fit, with its means and commonest levels: %d", holes)
}

// names returns those of the matrix's columns.
func (d *Design) names() (names []string) {
	named := slices.ContainsFunc(d.Features, func(f Feature) bool { return f.Name != "" })
	for _, f := range d.Features {
		if f.Levels == nil {
			names = append(names, f.heading(named))
		}
		for _, level := range f.Levels[min(1, len(f.Levels)):] {
			names = append(names, f.heading(named)+"="+level)
		}
	}
	return names
}
