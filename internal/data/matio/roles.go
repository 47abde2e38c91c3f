package matio

import (
	"math"
	"regexp"
	"slices"
	"strings"

	"github.com/blockstep/blockstep/internal/data/schema"
)

// This file decides from a table's first rows how each column is parsed. Package schema then decides,
// from all the rows, what a column of text is.

// planTable chooses the row names, the targets and the features.
func (t *tableReader) planTable() (err error) {
	chosen := t.takeChoice()
	t.quotesTell = slices.ContainsFunc(span(0, t.width), func(j int) bool {
		return t.numeric[j] && anyInColumn(t.body, j, isBareNumber)
	})
	t.words = make([]bool, t.width)
	for j := range t.words {
		t.words[j] = t.tallies[j].texts > 0 && t.profile(j).isText(t.quotesTell)
	}
	declared, err := t.findAll("categorical", t.declared(), false)
	if err != nil {
		return err
	}
	if chosen.expect != nil && chosen.expect.isEncodedIn(t.columns) {
		chosen.expect, t.design = chosen.expect.encoded(), nil
	}
	if t.hasRowNames(chosen, declared) {
		t.first = 1
		if t.options.RowNames == nil {
			t.assume("%s holds row names; --row-names=false says that it holds values", t.describe(0))
		}
	}
	t.features, t.targets, err = chosen.resolve(t.columns)
	if err != nil {
		return err
	}
	if t.allTargets {
		t.features, t.targets = nil, t.features
		t.noteRole(t.columns, schema.RowNames, span(0, t.first)...)
		t.beginsWithNumbering = t.names == nil && t.first == 0 && t.isNumbering(t.body[0])
	} else {
		t.noteChoice(t.columns, t.features, t.targets)
	}
	t.out.Reading.LooksLikeTriplets = len(t.features) == t.width-t.first && t.looksLikeTriplets(t.first)
	hasTextIDs := t.out.Reading.GetLooksLikeTriplets() && (t.words[t.first] || t.words[t.first+1])
	if hasTextIDs && declared == nil && t.areTriplets(t.first) && t.design == nil {
		return badf("the lines look like a row id, a column id and a value: " +
			"read them so with --triplets, or as a table with --categorical or --drop")
	}
	if err := t.planFeatures(among(declared)); err != nil {
		return err
	}

	var measured []int
	for k, j := range t.features {
		if t.fields[k] == nil || t.fields[k].open {
			measured = append(measured, j)
		}
	}
	for k, j := range t.targets {
		t.labels = append(t.labels, t.planLabels(k, slices.Contains(declared, j)))
		if t.labels[k] == nil || t.labels[k].maybeNumbers {
			measured = append(measured, j)
		}
	}
	return t.learnDecimalMark(measured)
}

// takeChoice returns the choice among the file's columns. That of a transposed table is made later,
// but a column of the file may be dropped by name.
func (t *tableReader) takeChoice() (chosen choice) {
	if !t.options.GetTranspose() {
		chosen, t.choice = t.choice, choice{}
		return chosen
	}
	ofFile := func(word string) bool { return slices.Contains(t.names, word) }
	chosen.drop = without(t.choice.drop, func(word string) bool { return !ofFile(word) })
	t.choice.drop = append([]string(nil), without(t.choice.drop, ofFile)...)
	return chosen
}

func (t *tableReader) declared() []string {
	if t.options.GetTranspose() || t.forFit {
		return nil
	}
	return t.options.GetCategorical()
}

func (t *tableReader) hasRowNames(chosen choice, declared []int) bool {
	if t.options.RowNames != nil {
		return t.options.GetRowNames()
	}
	if chosen.expect != nil {
		if has, known := chosen.expect.hasRowNames(t.columns); known {
			return has
		}
	}
	// A nameless file of just the model's width has lost the chosen columns already.
	if t.names != nil || chosen.expect == nil || len(chosen.expect.features) != t.width {
		if taken, _ := t.findAll("", slices.Concat(chosen.target, chosen.drop), true); slices.Contains(taken, 0) {
			return false
		}
	}
	switch {
	case t.width == 1 || slices.Contains(declared, 0):
		return false
	case t.unnamedFirst, t.namesHeading != "" && t.name(0) == t.namesHeading, t.isPivot():
		return true
	}
	return !t.numeric[0] && t.tallies[0].texts > 0 && t.distinct(t.body, 0) && !t.areTriplets(0)
}

// isPivot recognizes a table of ids against ids: numbers as headings, beside a named column that could number the rows.
func (t *tableReader) isPivot() bool {
	isWord := func(name string) bool { _, isID := plainID([]byte(strings.TrimSuffix(name, ".0"))); return !isID }
	if t.names == nil || t.width < 3 || !isWord(t.names[0]) || slices.ContainsFunc(t.names[1:], isWord) {
		return false
	}
	hasHoles := slices.ContainsFunc(t.tallies, func(t tally) bool { return t.missing > 0 })
	if !t.isIndex(t.body) {
		return false
	} else if idWord.MatchString(t.names[0]) || hasHoles {
		return true
	}
	t.warn("%s stands beside headings that are numbers, but is read as values: --row-names takes it as names",
		t.describe(0))
	return false
}

// isNumbering reports whether a row is 0, 1, 2, ... in plain digits.
func (l *layout) isNumbering(r row) bool {
	for j, c := range r.cells[:min(len(r.cells), l.width)] {
		if n, isID := plainID(c.text); !isID || n != int64(j) {
			return false
		}
	}
	return true
}

// planFeatures gives a field to each feature that may be other than numbers, and sets dates aside.
func (t *tableReader) planFeatures(isDeclared func(int) bool) error {
	var features, dates, texts []int
	for k, j := range t.features {
		f := &field{Field: schema.Field{At: len(features), Number: j + 1, Name: t.name(j)}}
		switch {
		case t.forFit && !t.options.GetTranspose():
			if t.design == nil || k >= len(t.design.Features) || t.design.Features[k].Levels == nil {
				f = nil
			} else {
				f.Role = schema.Category
			}
		case t.out.Unbounded:
			f = nil
		case t.options.GetTranspose() && t.words[j]:
			texts = append(texts, j)
			continue
		case t.options.GetTranspose():
			f = nil
		case isDeclared(j), t.isDeclaredCategory(j) && t.tallies[j].texts > 0:
			f.Role = schema.Category
		case t.words[j] && t.profile(j).isDate():
			dates = append(dates, j)
			continue
		case t.words[j]:
		case t.tallies[j].missing == len(t.body):
			f.open = true
		default:
			f = nil
		}
		features, t.fields = append(features, j), append(t.fields, f)
		if f != nil {
			t.survey.Fields = append(t.survey.Fields, &f.Field)
		}
	}
	t.features = features
	if dates != nil {
		t.warn("set aside as dates or times: %s; --categorical makes a category of such a column", t.describeAll(dates))
		t.noteRole(t.columns, schema.Date, dates...)
	}
	if texts != nil {
		t.warn("set aside as text, which cannot be transposed: %s", t.describeAll(texts))
	}
	if !t.forFit && !t.out.Unbounded {
		t.warnOfFeatures()
	}
	return nil
}

func (l *layout) isDeclaredCategory(j int) bool {
	return j < len(l.from.categorical) && l.from.categorical[j]
}

var (
	idHeading   = regexp.MustCompile(`^(?i:id|.*[-_ .]id|(user|item|movie|product|customer|row)id)$|[a-z]I[dD]$`)
	timeHeading = regexp.MustCompile(`(?i)^(ts|.*timestamp.*|date|datetime|unix_?time|.*_(at|ts|date))$`)
)

// warnOfFeatures points at the numbers that are probably no measurements.
func (t *tableReader) warnOfFeatures() {
	if t.out.Reading.GetLooksLikeTriplets() && !t.options.GetTranspose() {
		t.warn("the lines look like a row id, a column id and a value, but are read as a table: --triplets reads them so")
		return
	}
	var numbers, ids, times, codes []int
	for k, j := range t.features {
		if t.fields[k] == nil {
			numbers = append(numbers, j)
		}
	}
	for _, j := range numbers {
		// The first row spares most columns a closer look.
		name, top := t.name(j), t.body[0].at(j)
		_, value := t.classify(top)
		namedID := strings.HasSuffix(strings.ToLower(name), "id") && idHeading.MatchString(name) ||
			j == 0 && idWord.MatchString(name) && t.isIndex(t.body)
		switch {
		case len(t.body) < 3 || !isWhole(value) && !t.isDeclaredCategory(j):
		case namedID && t.profile(j).whole:
			ids = append(ids, j)
		case isEpoch(value) && t.profile(j).epoch, isDay(value) && len(t.body) >= fewCodes && t.profile(j).days:
			times = append(times, j)
		case t.isDeclaredCategory(j) && len(t.profile(j).spellings) > 2,
			t.quotesTell && top.isQuoted() && t.profile(j).quoted:
			codes = append(codes, j)
		}
	}
	if len(ids) == 1 && ids[0] == 0 {
		t.warn("%s looks like an id, but is read as values: --row-names or --drop leaves it out", t.describe(0))
	} else if ids != nil {
		t.warn("read as values, though named like an id: %s; give --drop or --categorical", t.describeAll(ids))
	}
	if times != nil {
		t.warn("read as values, though it looks like dates or timestamps: %s; --drop leaves it out", t.describeAll(times))
	}
	if codes != nil {
		t.warn("read as numbers, though stored as text or as a category: %s; --categorical makes categories",
			t.describeAll(codes))
	}
}

func isBareNumber(c cell) bool {
	return c.form == typedNumber && !math.IsNaN(c.number) || c.form == plainText && !isMissing(string(c.text))
}
