package matio

import (
	"iter"
	"math"
	"slices"
	"strings"
)

// A layout is where a table's values lie among its rows and cells, as its first rows show.
type layout struct {
	*reader
	from *rowSource
	// Cells before margin, and those after the columns, must be empty.
	margin int
	// columns has no names if there is no header.
	columns
	// firstLine is that of the first row of values.
	firstLine int
	// pieceRows, if set, has rows of values in place of from.next, whose coroutine costs a folder's every row a switch.
	pieceRows iter.Seq2[row, error]
	// body is the sample's rows of values, without their margin.
	body []row
	// last is the later half of the sample, which is clear of titles and headers.
	last []row
	// tallies count each column's cells in it, and numeric marks the columns that hold mostly numbers.
	tallies []tally
	numeric []bool
	// quotesTell says that some numbers go without quotes, so that a number in quotes was text to its writer.
	quotesTell bool
	// unnamedFirst says that the header marks the first column as R and pandas mark row names.
	unnamedFirst bool
	parser       *numberParser
}

// A tally counts the kinds of some cells.
type tally struct{ numbers, texts, missing int }

func (t *tally) add(kind cellKind, _ float64) {
	switch kind {
	case textKind:
		t.texts++
	case missingKind:
		t.missing++
	default:
		t.numbers++
	}
}

// tallyRow counts a row's cells in the numeric columns. A header may lack its first cell.
func (l *layout) tallyRow(r row) (t tally) {
	shift := btoi(len(r.cells) == len(l.numeric)-1)
	for j, c := range r.cells {
		if j+shift >= len(l.numeric) || l.numeric[j+shift] || len(r.cells) < len(l.numeric)-1 {
			kind, value := l.classify(c)
			if kind == numberKind && l.hasUnit(c) && !l.hasUnits(j+shift) {
				kind = textKind // a heading such as 25%
			}
			t.add(kind, value)
		}
	}
	return t
}

func (l *layout) hasUnit(c cell) bool {
	isPlain := !slices.ContainsFunc(c.text, func(b byte) bool { return b == '%' || b == '$' || b > '~' })
	return !isPlain && hasUnit(l.text(c.text))
}

// hasUnits reports whether a column's numbers go with a percent or currency sign, as far as its last rows show.
func (l *layout) hasUnits(j int) bool {
	return anyInColumn(l.last, j, l.hasUnit)
}

func (l *layout) tallyColumn(rows []row, j int) (t tally) {
	for _, r := range rows {
		t.add(l.classify(r.at(j)))
	}
	return t
}

func (r *reader) findLayout(from *rowSource, triplets bool) (*layout, error) {
	sample, err := from.takeSample(int(r.options.GetSkip()))
	if err != nil {
		return nil, err
	}
	for _, row := range sample {
		r.naValues.mark(row.cells)
	}
	l := &layout{reader: r, from: from, body: sample}
	l.names, l.width = from.names, max(from.width, len(from.names))
	if !from.isBare() && len(sample) > 0 {
		if err := l.findHeader(sample, triplets); err != nil {
			return nil, err
		}
	}
	if len(l.body) == 0 {
		return nil, badf("the table has no rows of values")
	}
	l.findNumeric(l.body)
	l.unnamedFirst = l.width > 1 && l.names != nil && slices.Contains(indexHeadings, l.names[0])
	return l, nil
}

// indexHeadings are what R and pandas write above row names.
var indexHeadings = []string{"", "Unnamed: 0", "...1", "row.names", "rownames"}

func (l *layout) hasNumbers() bool { return slices.Contains(l.numeric, true) }

func (l *layout) findNumeric(rows []row) {
	l.tallies, l.numeric = make([]tally, l.width), make([]bool, l.width)
	for j := range l.numeric {
		t := l.tallyColumn(rows, j)
		l.tallies[j], l.numeric[j] = t, t.numbers > 0 && t.numbers >= t.texts
	}
}

// guessNumeric marks the numeric columns before the header is known, from the first row with a number on.
func (l *layout) guessNumeric(rows []row) {
	rows = without(rows, func(r row) bool { return !l.fits(r) || r.hasCommentSign() && l.tallyRow(r).numbers == 0 })
	first := slices.IndexFunc(rows, func(r row) bool { return l.tallyRow(r).numbers > 0 })
	l.findNumeric(rows[max(0, first):])
	// A stray number among labels must not make titles of all those above it.
	if j := slices.Index(l.numeric, true); j >= 0 && !slices.Contains(l.numeric[j+1:], true) {
		t := l.tallyColumn(rows, j)
		l.numeric[j] = t.texts <= t.numbers+1
	}
}

// findEdges finds the margin and the width that most rows of values have, and returns the rows without the margin.
func (l *layout) findEdges(sample []row) []row {
	rows := without(sample, row.hasCommentSign)
	if len(rows) == 0 {
		rows = sample // labels may begin with #
	}
	l.margin = math.MaxInt
	for _, r := range rows {
		l.margin = min(l.margin, max(0, slices.IndexFunc(r.cells, func(c cell) bool { return !c.isEmpty() })))
	}
	// A title in the corner of a sheet must not hide the margin below it.
	if later := rows[len(rows)/2:]; l.from.ragged && len(rows) > 2 {
		for !slices.ContainsFunc(rows, func(r row) bool { return len(r.cells) > l.margin+1 && !r.at(l.margin).isEmpty() }) &&
			!slices.ContainsFunc(later, func(r row) bool { return len(r.cells) <= l.margin+1 }) {
			l.margin++
		}
	}
	trimmed := slices.Clone(sample)
	for k, r := range trimmed {
		if !r.hasCommentSign() {
			trimmed[k].cells = r.cells[min(l.margin, len(r.cells)):]
		}
	}

	// The later rows count double, being clear of titles. Of two rows, the shorter is the one cut short.
	counts, usual := map[int]int{}, 0
	for k, r := range rows {
		n := max(0, len(r.cells)-l.margin)
		if l.from.delimiter == blanks && len(rows) == 2 && k == 0 && l.tallyRow(r).texts > 0 {
			continue
		}
		counts[n] += 1 + btoi(len(rows) > 2 && k >= min(len(rows)/2, maxTitleLines))
		if l.from.ragged {
			usual = max(usual, n)
		} else if counts[n] > counts[usual] || counts[n] == counts[usual] && n > usual {
			usual = n
		}
	}
	l.width = usual
	for l.width > 1 && !anyInColumn(rows, l.margin+l.width-1, func(c cell) bool { return !c.isEmpty() }) {
		l.width--
	}
	if l.margin > 0 || l.width < usual {
		l.assume("empty columns at the edge of the table are skipped")
	}
	l.last = trimmed[len(trimmed)/2:]
	return trimmed
}

func (l *layout) show(r row) string {
	words := mapped(r.cells[:min(len(r.cells), 8)], l.label)
	return quote(strings.TrimSpace(strings.Join(words, " ")))
}

// fits reports whether a row has the table's width.
func (l *layout) fits(r row) bool {
	beyond := r.cells[min(l.width, len(r.cells)):]
	return (len(r.cells) >= l.width || l.from.ragged) && allEmpty(beyond)
}

// isComment tells a comment from a row whose label happens to begin with # or %.
func (l *layout) isComment(r row) bool {
	if l.from.isBare() || !r.hasCommentSign() {
		return false
	}
	start := r.cells[0].text
	hasNumber := slices.ContainsFunc(r.cells, func(c cell) bool { return kindOf(l.classify(c)) == numberKind })
	return !l.fits(r) || l.numeric[0] || len(start) == 1 || !hasNumber && l.width > 1 || isFence(start)
}

func (l *layout) distinct(rows []row, j int) bool {
	seen := map[string]bool{}
	for _, r := range rows {
		label := l.label(r.at(j))
		if seen[label] || label == "" {
			return false
		}
		seen[label] = true
	}
	return true
}

func (l *layout) wholeNumbers(rows []row, j int) bool {
	return !anyInColumn(rows, j, func(c cell) bool {
		kind, value := l.classify(c)
		return kind != numberKind || !isWhole(value)
	})
}

// isIndex reports whether the first column could number the rows.
func (l *layout) isIndex(rows []row) bool { return l.distinct(rows, 0) && l.wholeNumbers(rows, 0) }

func anyInColumn(rows []row, j int, match func(cell) bool) bool {
	return slices.ContainsFunc(rows, func(r row) bool { return match(r.at(j)) })
}
