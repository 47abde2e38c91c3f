package matio

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"

	"github.com/blockstep/blockstep/internal/data/schema"
	"github.com/blockstep/blockstep/internal/data/spool"
)

// readRows reads a table of any format, as a matrix or as triplets.
func (r *reader) readRows(from *rowSource) error {
	if r.takeRows != nil {
		return r.takeRows(from)
	}
	triplets := r.options.GetTriplets()
	if !triplets && !r.allTargets && r.choice.target == nil && (namesTriplets(r.src.name) || from.delimiter == "::") {
		r.assume("the lines are triplets of row id, column id and value, as the file's name or delimiter says")
		triplets = true
	}
	l, err := r.findLayout(from, triplets)
	if err != nil {
		return err
	}
	defer l.noteSpelling()
	if triplets {
		return l.readTriplets()
	}
	t := &tableReader{layout: l}
	if err := t.planTable(); err != nil {
		return err
	}
	if err := t.gather(); err != nil {
		return err
	}
	t.warnOfRepeatedNames()
	return t.finishLabels()
}

// noteSpelling records the delimiter and the decimal mark.
func (l *layout) noteSpelling() {
	record := l.out.Reading.GetSchema()
	if l.from.delimiter != oneColumn {
		record.Delimiter = l.from.delimiter
	}
	if l.parser != nil && l.parser.settled {
		record.Decimal = string(l.parser.mark)
	}
}

// A tableReader turns rows into features, targets and row names.
type tableReader struct {
	*layout
	features, targets []int
	// fields and labels are nil for each feature and target of numbers.
	fields []*field
	labels []*labelColumn
	// sums of the features so far show up a row of totals.
	sums        []float64
	warnedTotal bool
}

// A field is a feature that is read as the codes of its words.
type field struct {
	schema.Field
	// open says that the sample had no value, so that it may be numbers after all.
	open bool
}

// scan reads the rows into a coded matrix and its targets.
func (t *tableReader) scan() (err error) {
	built := spool.NewBuilder(t.config)
	defer built.Close()
	built.Dense.Reserve(t.from.likelyRows * len(t.features))
	rows := 0
	x, y := make([]float64, len(t.features)), make([]float64, len(t.targets))
	t.sums = make([]float64, len(t.features))
	err = t.eachRow(func(r row) (err error) {
		if t.isTotal(r, rows) {
			return nil
		}
		for k, j := range t.features {
			f := t.fields[k]
			if f == nil {
				x[k], err = t.number(&r.cells[j])
			} else {
				x[k], err = t.code(f, &r.cells[j])
			}
			if err != nil {
				return t.badFeature(r, j, err)
			} else if !math.IsNaN(x[k]) {
				t.sums[k] += x[k]
			}
			if t.from.sparse && (r.cells[j].form != absentZero || f != nil) {
				built.Sparse.Add(int32(rows), int32(k), x[k])
			}
		}
		for k := range t.targets {
			y[k], err = t.target(r, k)
			if err != nil {
				return err
			}
		}
		rows++
		if t.first > 0 {
			t.out.RowNames = append(t.out.RowNames, t.label(r.cells[0]))
		}
		if !t.from.sparse {
			err = built.Dense.Append(x...)
		}
		return cmp.Or(err, built.Targets.Append(y...), built.Sparse.Err())
	})
	if err != nil {
		return err
	}

	return t.finishRows(built, rows)
}

func (t *tableReader) finishRows(built spool.Builder, rows int) error {
	t.out.ColNames = pick(t.names, t.features)
	return built.Finish(t.ctx, &t.out, spool.Layout{Rows: rows, Cols: len(t.features)}, t.from.sparse, len(t.targets))
}

// code returns the position of a cell's word in a field, or the number in an open one.
func (t *tableReader) code(f *field, c *cell) (float64, error) {
	if code, known := f.Known(c.text); known {
		f.Texts++
		return float64(code), nil
	} else if c.isEmpty() || c.form == typedNumber && math.IsNaN(c.number) && !f.open && !c.void {
		f.Blanks++
		return missing, nil
	}
	if f.open {
		if value, err := t.number(c); !errors.Is(err, errNotNumber) {
			f.Numbers += btoi(!math.IsNaN(value))
			return value, err
		}
	}
	word := plainSpaces(t.label(*c))
	if c.void || isMissingWord(word) {
		return missing, nil
	}
	f.Texts++
	return float64(f.Code(word)), nil
}

var totalWord = regexp.MustCompile(`(?i)^(grand )?(totals?|sum|summe|gesamt|totale|totaal|somme|suma):?$`)

func isTotalLabel(label []byte) bool {
	return len(label) >= 3 && len(label) <= 14 && label[0] >= 'A' && // spares most rows the pattern
		strings.IndexByte("gst", label[0]|0x20) >= 0 && totalWord.Match(label)
}

// isTotal recognizes a row of totals by its label, and by a cell that is the sum of those above.
func (t *tableReader) isTotal(r row, above int) bool {
	label := r.cells[0].text
	if !isTotalLabel(label) || slices.Contains(t.targets, 0) {
		return false
	}
	t.share.giveUp(errTotals)
	if above < 2 {
		return false
	}
	for k, j := range t.features {
		if f := t.fields[k]; f != nil && !f.open {
			continue
		}
		value, err := t.number(&r.cells[j])
		if err == nil && value != 0 && math.Abs(value-t.sums[k]) <= 1e-3*math.Abs(value) {
			t.warn("%s is a row of totals, and is skipped", t.from.place(r))
			return true
		}
	}
	if !t.warnedTotal {
		t.warn("%s is labelled %s, but is read as values: remove it if it is a summary", t.from.place(r), quote(label))
	}
	t.warnedTotal = true
	return false
}

// warnOfRepeatedNames notices a category whose levels did not repeat within the sample.
func (t *tableReader) warnOfRepeatedNames() {
	names := t.out.RowNames
	if len(names) <= 2*len(t.body) || t.unnamedFirst || t.options.RowNames != nil || t.forFit {
		return
	}
	repeats := func(name string) bool { return slices.Contains(names[len(t.body):], name) }
	if repeats(names[0]) && repeats(names[len(t.body)-1]) {
		t.warn("%s is read as row names, but they repeat: --categorical makes it a category", t.describe(0))
	}
}

func (t *tableReader) badFeature(r row, j int, err error) error {
	text := t.label(r.cells[j])
	if !errors.Is(err, errNotNumber) {
		return t.badCell(r, j, "%s %v", quote(text), err)
	}
	column := fmt.Sprint(j + 1)
	if name := t.name(j); name != "" && len(name) < 40 && identifier(name) == name {
		column = name
	}
	what, remedy := "is not a number", "correct it, write NA for a missing value or name it in --na-values"
	if dateForm.MatchString(text) {
		what = "is a date or a time, not a number"
	}
	switch {
	case t.out.Unbounded:
		remedy = "correct it"
	case t.forFit:
		remedy += ", since the fit had numbers here"
	case t.out.Reading.GetLooksLikeTriplets():
		remedy += ", or read the rows as row id, column id and value with --triplets"
	case j == 0 && !t.numeric[0]:
		remedy += ", or take the column as names with --row-names"
	default:
		remedy += fmt.Sprintf(", or give --categorical %s or --drop %s", column, column)
	}
	return t.badCell(r, j, "%s %s: %s", quote(text), what, remedy)
}
