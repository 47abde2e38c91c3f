package matio

import (
	"bytes"
	"math"
	"regexp"
	"slices"

	"github.com/blockstep/blockstep/internal/fault"
)

// findHeader divides the sample into titles, a header and rows of values.
func (l *layout) findHeader(sample []row, triplets bool) error {
	if len(sample) == 0 {
		return nil
	}
	rows := l.measure(sample)
	l.guessNumeric(rows)
	if triplets && l.width > 2 && slices.Contains(l.numeric[2:], true) {
		l.numeric[0], l.numeric[1] = false, false // an id may be anything
	}

	header, first := -1, 0
	switch {
	case l.options.Skip != nil:
	case slices.Contains(l.numeric, true):
		header, first = l.findTop(rows)
	default:
		first = max(0, slices.IndexFunc(rows, func(r row) bool { return !r.isRemark() && len(r.cells) >= l.width-1 }))
	}
	if first < len(rows) && header < 0 && (l.options.Header == nil || l.options.GetHeader()) {
		isHeader, err := l.options.GetHeader(), error(nil)
		if !isHeader {
			isHeader, err = l.isHeader(rows[first], rows[first+1:], triplets)
		}
		if err != nil {
			return err
		} else if isHeader {
			header, first = first, first+1
		} else if first > 0 && l.isRemarkHeader(rows[first-1]) {
			header = first - 1
		}
	} else if header >= 0 && l.options.Header != nil && !l.options.GetHeader() {
		header, first = -1, header
	}
	if l.body = nil; first == len(rows) {
		return nil
	}
	l.firstLine, l.body = rows[first].line, slices.DeleteFunc(slices.Clone(rows[first:]), l.isComment)
	for k, r := range rows[:first] {
		switch {
		case k == header || r.isRemark() || len(r.cells) == 0:
		case k > header && header >= 0:
			l.warn("%s, below the header, holds no numbers and is skipped: %s", l.from.place(r), l.show(r))
		default:
			l.assume("%s is a title, and is skipped: %s; --skip gives the number of such lines", l.from.place(r), l.show(r))
		}
	}
	if header < 0 {
		if l.options.Header == nil {
			l.assume("there is no header; --header says that there is")
		}
		return nil
	}
	return l.takeNames(rows[header])
}

// headings counts the distinct names of a row that could be the header, or returns 0.
func (l *layout) headings(r row) int {
	if t := l.tallyRow(r); t.numbers > 0 || t.texts == 0 || r.isRemark() || !l.fits(r) && len(r.cells) != l.width-1 {
		return 0
	}
	names := map[string]bool{}
	for _, c := range r.cells {
		if !c.isEmpty() {
			names[string(c.text)] = true
		}
	}
	return len(names)
}

// findTop returns the header, if one is all words, and the first row that may hold values.
func (l *layout) findTop(rows []row) (header, first int) {
	// A row that is mostly numbers is surely no title.
	sure := slices.IndexFunc(rows, func(r row) bool {
		t := l.tallyRow(r)
		return l.fits(r) && !l.isComment(r) && t.numbers > t.missing
	})
	if sure < 0 || sure > maxTitleLines+len(rows)-len(slices.DeleteFunc(slices.Clone(rows), row.isRemark)) {
		sure = max(0, slices.IndexFunc(rows, func(r row) bool { return l.fits(r) && !l.isComment(r) && l.tallyRow(r).numbers > 0 }))
	}
	last := sure - 1
	for last >= 0 && (2*l.headings(rows[last]) <= l.width-truth(l.startsUnnamed(rows[last])) || !l.canHead(rows[last], rows[sure:])) {
		last--
	}
	if last < 0 {
		for first < sure && l.isTitle(rows[first]) {
			first++
		}
		return -1, first
	}

	// Of several rows of words in a run, such as groups, names and units, the names vary most.
	header, first = last, last+1
	worth := func(r row) int { return l.headings(r) + truth(l.startsUnnamed(r)) }
	for k := last - 1; k >= 0 && rows[k].line+1 == rows[k+1].line && l.fits(rows[k]) && l.headings(rows[k]) > truth(l.width > 1); k-- {
		if worth(rows[k]) >= worth(rows[header]) {
			header = k
		}
	}
	if header < last {
		first = header + 1
	}
	for first < sure && l.isUnits(rows[first]) {
		first++
	}
	return header, first
}

// startsUnnamed reports whether a header would leave the first column without a name.
func (l *layout) startsUnnamed(r row) bool { return len(r.cells) == l.width-1 || r.at(0).isEmpty() }

// canHead refuses a row that is a cell short, unless the first column looks like R's row names.
func (l *layout) canHead(r row, body []row) bool {
	if l.fits(r) || l.options.GetRowNames() {
		return true
	}
	if !l.numeric[0] || body[0].at(0).form == quotedText && body[0].at(1).form != quotedText {
		return true
	}
	return l.width > 2 && l.distinct(body, 0) && l.wholeNumbers(body, 0)
}

func (l *layout) isTitle(r row) bool {
	t := l.tallyRow(r)
	if r.isRemark() || len(r.cells) == 0 {
		return true
	}
	kind, _ := l.classify(r.cells[0])
	if !l.fits(r) {
		return kind == textKind && (t.numbers == 0 || l.numeric[0] || bytes.HasSuffix(r.cells[0].text, []byte{':'}))
	}
	return kind == textKind && l.numeric[0] && t.numbers == 0 && t.missing > 0
}

// isUnits recognizes a second row of words. One bad cell in a row of values must not pass for that.
func (l *layout) isUnits(r row) bool {
	t := l.tallyRow(r)
	bracketed := slices.ContainsFunc(r.cells, func(c cell) bool { return len(c.text) > 0 && (c.text[0] == '(' || c.text[0] == '[') })
	return !r.isRemark() && t.numbers == 0 && (t.texts > 1 || t.texts == 1 && (bracketed || !l.numeric[0] && r.at(0).isEmpty()))
}

// isRemarkHeader recognizes the header that numpy.savetxt writes as a comment.
func (l *layout) isRemarkHeader(r row) bool {
	if !r.isRemark() || r.cells[0].text[0] != '#' {
		return false
	}
	r = l.uncomment(r)
	return l.fits(r) && l.width > 1 && l.headings(r) == l.width
}

func (l *layout) uncomment(r row) row {
	if !r.isRemark() {
		return r
	}
	r.cells = slices.Clone(r.cells)
	first := &r.cells[0]
	if first.text[0] == '#' || len(first.text) == 1 {
		first.text = trimBlanks(first.text[1:])
	} else {
		first.form = quotedText // a name such as "% fat"
	}
	if first.isEmpty() && l.from.delimiter == blanks {
		r.cells = r.cells[1:]
	} else if first.isEmpty() {
		first.text, first.form = []byte("#"), quotedText
	}
	return r
}

func (l *layout) takeNames(header row) error {
	header = l.uncomment(header)
	if len(header.cells) == l.width-1 && !l.from.ragged {
		l.names = []string{""}
	} else if !l.fits(header) {
		return badf("%s: the header has %d names, but the rows have %d cells: correct it, or pass over it with --skip", l.from.place(header), len(header.cells), l.width)
	}
	for j := 0; len(l.names) < l.width; j++ {
		l.names = append(l.names, l.label(header.at(j)))
	}
	if l.options.Header == nil {
		l.assume("%s is the header; --header=false says that it holds values", l.from.place(header))
	}
	return nil
}

// idWord matches what the columns of triplets are usually called.
var idWord = regexp.MustCompile(`(?i)^(rows?|cols?|columns?|i|j|users?|items?|movies?|products?|customers?|docs?|documents?|words?|terms?|source|target|from|to|[uim]?id|.*[_ .]id|(user|item|movie|row|col|product|book|doc)_?(id|idx|index|name))$`)

// isHeader judges a first row that findTop could not: one with numbers, or one above words.
func (l *layout) isHeader(top row, body []row, triplets bool) (bool, error) {
	body = slices.DeleteFunc(slices.Clone(body), l.isComment)
	if len(body) == 0 || !l.fits(top) && len(top.cells) != l.width-1 {
		return !slices.Contains(l.numeric, true) && len(body) == 0 && !triplets && !l.allTargets, nil
	}
	if !slices.Contains(l.numeric, true) {
		return l.headsWords(top, body, triplets), nil
	}
	t := l.tallyRow(top)
	var numbers []float64
	quoted, fractions := true, true
	for j, c := range top.cells {
		if kind, value := l.classify(c); kind == numberKind && j < l.width && (l.numeric[j] || triplets) {
			numbers = append(numbers, value)
			quoted = quoted && c.form == quotedText && !slices.ContainsFunc(body, func(r row) bool { return r.at(j).form == quotedText })
			fractions = fractions && value == math.Trunc(value) && !bytes.ContainsAny(c.text, ".,") && !slices.ContainsFunc(body, func(r row) bool {
				c := r.at(j)
				return !c.isEmpty() && !bytes.ContainsAny(c.text, ".,eEn") && c.number == math.Trunc(c.number)
			})
		}
	}
	rising := len(numbers) > 1 && slices.IsSorted(numbers) && len(slices.Compact(slices.Clone(numbers))) == len(numbers)
	counting := len(numbers) > 0
	for k, value := range numbers {
		counting = counting && value == numbers[0]+float64(k)
	}
	years := rising && numbers[0] >= 1800 && numbers[len(numbers)-1] <= 2200 && l.wholeRow(top)
	if _, below := l.classify(body[0].at(l.width - 1)); below >= 1800 && below <= 2200 {
		years = false
	}

	switch corner := top.at(0).isEmpty() && t.missing <= 1 && l.distinct(body, 0); {
	case t.numbers == 0:
		return t.texts > 0, nil
	case quoted && len(numbers) > 0 && !slices.ContainsFunc(top.cells, func(c cell) bool { return c.form == quotedText && bytes.ContainsRune(c.text, ',') }):
		return true, nil
	case corner && (!l.numeric[0] && !triplets || l.wholeNumbers(body, 0) && (rising || counting && numbers[0] == 0)):
		return true, nil
	case t.texts > t.numbers || t.texts > 0 && (rising && (l.wholeRow(top) || len(numbers) > 4) || counting && numbers[0] == 0):
		return true, nil
	case t.texts > 0:
		j := slices.IndexFunc(top.cells, func(c cell) bool { kind, _ := l.classify(c); return kind == textKind })
		for k := min(len(top.cells), l.width) - 1; k >= 0; k-- {
			if kind, _ := l.classify(top.cells[k]); kind == textKind && l.numeric[k] {
				j = k
			}
		}
		return false, fault.Inputf("input.read.header", "%s, column %d: %s is not a number, but other cells of this row are: correct it, or give --header if the row holds names",
			l.from.place(top), j+1, quote(l.label(top.cells[j])))
	case triplets:
	case years && (!l.numeric[0] || len(numbers) > 2), (counting && numbers[0] <= 1 || rising && !l.numeric[0]) && len(numbers) > 2 && fractions && len(body) > 2:
		l.warn("%s holds only numbers, but is taken as the header: %s; --header=false keeps it as values", l.from.place(top), l.show(top))
		return true, nil
	case counting && numbers[0] == 0 && len(numbers) > 2 && len(body) > 2 || counting && len(numbers) > 1 && fractions && len(body) > 2:
		l.warn("%s counts upwards like a header, but is read as values: %s; --header takes it as names", l.from.place(top), l.show(top))
	}
	return false, nil
}

// wholeRow reports whether all of a row's numbers are whole.
func (l *layout) wholeRow(r row) bool {
	return !slices.ContainsFunc(r.cells, func(c cell) bool {
		kind, value := l.classify(c)
		return kind == numberKind && value != math.Trunc(value)
	})
}

// headsWords judges the first row of a table without numbers: ids, or labels.
func (l *layout) headsWords(top row, body []row, triplets bool) bool {
	if l.wantRows > 0 && len(body) < sampleRows-1 && (len(body) == l.wantRows || len(body)+1 == l.wantRows) {
		return len(body) == l.wantRows
	}
	for j, c := range top.cells {
		if slices.ContainsFunc(body, func(r row) bool { return !c.isEmpty() && bytes.Equal(r.at(j).text, c.text) }) {
			return false
		}
	}
	return !triplets || slices.ContainsFunc(top.cells, func(c cell) bool { return idWord.Match(c.text) })
}
