package matio

import "slices"

// Above its values a table may have other rows, in this order:
//
//	Trial 7, spring   titles and comments
//	plot,yield,rain   the header
//	-,t/ha,mm         units
//	a,4.1,610         the values
//
// A header of words above numbers stands out, and is found here with the tests of row_kinds.go.
// Failing that, first_row.go judges the first row below the titles.

const noHeader = -1

// A division gives the places, among the sample's rows, of the header and of the first row of values.
type division struct{ header, values int }

func headerAt(k int) division { return division{header: k, values: k + 1} }
func valuesAt(k int) division { return division{header: noHeader, values: k} }

func (d division) hasHeader() bool { return d.header != noHeader }

// findHeader sets the table's names and its body from the sample, and tells the user what it skips.
func (l *layout) findHeader(sample []row, triplets bool) error {
	rows := l.findEdges(sample)
	l.guessNumeric(rows)
	if triplets && l.width > 2 && slices.Contains(l.numeric[2:], true) {
		l.numeric[0], l.numeric[1] = false, false // an id may be anything
	}
	d, err := l.divide(rows, triplets)
	l.body = without(rows[d.values:], l.isComment)
	if err != nil || d.values == len(rows) {
		return err
	}
	l.firstLine = rows[d.values].line
	l.noteSkipped(rows, d)
	if d.hasHeader() {
		return l.takeNames(rows[d.header])
	}
	if l.options.Header == nil {
		l.assume("there is no header; --header says that there is")
	}
	return nil
}

// divide lets --header=false overrule what stands out, and judges the first row if nothing does.
func (l *layout) divide(rows []row, triplets bool) (division, error) {
	d := l.divideAtSight(rows)
	denied := l.options.Header != nil && !l.options.GetHeader()
	switch {
	case denied && d.hasHeader():
		return valuesAt(d.header), nil
	case denied, d.hasHeader(), d.values == len(rows):
		return d, nil
	}
	return l.judgeFirstRow(rows, d.values, triplets)
}

// divideAtSight passes over the titles, and finds a header only if it is words above numbers.
func (l *layout) divideAtSight(rows []row) division {
	if l.options.Skip != nil { // the user has said where the titles end
		return valuesAt(0)
	}
	if !l.hasNumbers() {
		isWide := func(r row) bool { return !r.hasCommentSign() && len(r.cells) >= l.width-1 }
		return valuesAt(max(0, slices.IndexFunc(rows, isWide)))
	}
	numbers := l.firstNumberRow(rows)
	for k := numbers - 1; k >= 0; k-- {
		if l.couldBeHeader(rows[k], rows[numbers:]) {
			header := l.mostVaried(rows[:k+1])
			return division{header: header, values: skipWhile(rows[:numbers], header+1, l.isUnits)}
		}
	}
	return valuesAt(skipWhile(rows[:numbers], 0, l.isTitle))
}

// skipWhile returns the place of the first row from k on that does not match, or the end.
func skipWhile(rows []row, k int, match func(row) bool) int {
	for k < len(rows) && match(rows[k]) {
		k++
	}
	return k
}

// judgeFirstRow decides whether the header is the first row below the titles, the comment above that, or neither.
func (l *layout) judgeFirstRow(rows []row, first int, triplets bool) (division, error) {
	if l.options.GetHeader() || l.hasExpectedNames(rows[first]) {
		return headerAt(first), nil
	}
	isHeader, err := l.isHeader(rows[first], without(rows[first+1:], l.isComment), triplets)
	switch {
	case isHeader:
		return headerAt(first), nil
	case first > 0 && l.isCommentHeader(rows[first-1]):
		return headerAt(first - 1), err
	}
	return valuesAt(first), err
}

// firstNumberRow finds a row that is surely no title: one that is mostly numbers, or failing that has any.
func (l *layout) firstNumberRow(rows []row) int {
	find := func(enough func(tally) bool) int {
		return slices.IndexFunc(rows, func(r row) bool { return l.fits(r) && !l.isComment(r) && enough(l.tallyRow(r)) })
	}
	comments := len(rows) - len(without(rows, row.hasCommentSign))
	if k := find(func(t tally) bool { return t.numbers > t.missing }); k >= 0 && k <= maxTitleLines+comments {
		return k
	}
	return max(0, find(func(t tally) bool { return t.numbers > 0 }))
}

// mostVaried picks from the adjacent rows of words at the end, such as groups, names and units: names vary most.
func (l *layout) mostVaried(rows []row) int {
	variety := func(k int) int { return l.countNames(rows[k]) + btoi(l.startsUnnamed(rows[k])) }
	best := len(rows) - 1
	for k := best - 1; k >= 0 && rows[k].line+1 == rows[k+1].line; k-- {
		if !l.fits(rows[k]) || l.countNames(rows[k]) < min(2, l.width) {
			break
		} else if variety(k) >= variety(best) {
			best = k
		}
	}
	return best
}

func (l *layout) noteSkipped(rows []row, d division) {
	for k, r := range rows[:d.values] {
		switch place := l.from.place(r); {
		case k == d.header || r.hasCommentSign() || len(r.cells) == 0:
		case d.hasHeader() && k > d.header:
			l.warn("%s, below the header, holds no numbers and is skipped: %s", place, l.show(r))
		default:
			l.assume("%s is a title, and is skipped: %s; --skip gives the number of such lines", place, l.show(r))
		}
	}
}

func (l *layout) takeNames(header row) error {
	header = l.uncomment(header)
	if len(header.cells) == l.width-1 && !l.from.ragged {
		l.names = []string{""}
	} else if !l.fits(header) {
		return badf("%s: the header has %d names, but the rows have %d cells: correct it, or pass over it with --skip",
			l.from.place(header), len(header.cells), l.width)
	}
	for j := range l.width - len(l.names) {
		l.names = append(l.names, l.label(header.at(j)))
	}
	if l.options.Header == nil {
		l.assume("%s is the header; --header=false says that it holds values", l.from.place(header))
	}
	return nil
}
