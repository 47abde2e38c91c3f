package matio

import (
	"bytes"
	"cmp"
	"slices"
	"strings"
)

var (
	delimiterNames = map[string]string{",": "commas", ";": "semicolons", "\t": "tabs", blanks: "blanks"}
	// delimiterWords are what --delimiter takes in place of the delimiter itself.
	delimiterWords = map[string]string{
		"tab": "\t", `\t`: "\t", "blank": blanks, "space": blanks, "comma": ",", "semicolon": ";",
	}
)

func (r *reader) chooseDelimiter(l *lines) (string, error) {
	given := r.options.GetDelimiter()
	// Excel's own way to name the delimiter.
	first, _, _ := bytes.Cut(l.sample(), []byte{'\n'})
	if l.err != nil {
		return "", l.err
	} else if named, found := bytes.CutPrefix(bytes.Trim(first, `"`), []byte("sep=")); found && len(named) == 1 {
		given = cmp.Or(given, string(named))
		l.next()
	}
	given = cmp.Or(delimiterWords[given], given)
	if strings.ContainsAny(given, "\"\r\n") {
		return "", badOption("delimiter", "--delimiter cannot hold a quote or a line end")
	} else if given != "" {
		return cmp.Or(strings.Trim(given, " "), blanks), nil
	}
	delimiter, err := r.sniffDelimiter(l.sample())
	if delimiter != oneColumn && err == nil {
		r.assume("cells are separated by %s", cmp.Or(delimiterNames[delimiter], quote(delimiter)))
	}
	return delimiter, err
}

// A splitStats says how some lines come apart at a delimiter.
type splitStats struct {
	lines, split   int // split counts the lines of more than one cell
	numbers, texts int // texts leaves out those that are first in their line
	dangling       int // cells that end in another delimiter
	even           bool
}

func (r *reader) trySplit(delimiter string, lines [][]byte) (t splitStats) {
	s, width := &splitter{delimiter: delimiter}, 0
	t.even = true
	for _, line := range lines {
		if !s.split(line) {
			continue
		}
		t.lines++
		t.split += btoi(len(s.cells) > 1)
		t.even, width = t.even && (width == 0 || width == len(s.cells)), len(s.cells)
		for j, c := range s.cells[:min(len(s.cells), 64)] {
			switch kind, _ := r.classify(c); {
			case c.form == plainText && j+1 < len(s.cells) && bytes.ContainsAny(c.text[max(0, len(c.text)-1):], ",;"):
				t.dangling++
			case kind == numberKind:
				t.numbers++
			case kind == textKind && (j > 0 || len(s.cells) == 1 || len(bytes.Trim(c.text, "0123456789+-.,eE \t")) == 0):
				t.texts++
			}
		}
	}
	return t
}

// sniffDelimiter takes the first of the usual delimiters that splits most lines and yields numbers.
// Tabs and semicolons come before commas, which may be decimal.
func (r *reader) sniffDelimiter(sample []byte) (string, error) {
	var all [][]byte
	for line := range bytes.Lines(sample) {
		line = bytes.TrimSuffix(line, []byte{'\n'})
		bare := row{cells: []cell{{text: bytes.Trim(line, " \t,;")}}}
		if !bare.isBlank() && !bare.hasCommentSign() && len(all) < 2*maxTitleLines {
			all = append(all, line)
		}
	}
	// The later half is clear of titles.
	lines := all[len(all)/2:]
	if len(all) <= 3 {
		lines = all[min(len(all)/2, 1):]
	}
	byBlanks := r.trySplit(blanks, lines)
	blanksFit := 2*byBlanks.split > byBlanks.lines && byBlanks.even && byBlanks.texts+byBlanks.dangling == 0
	fallback := ""
	for _, delimiter := range []string{"\t", ";", "::", "|", ","} {
		t := r.trySplit(delimiter, lines)
		if delimiter == "," && t.split > 0 {
			if single, err := r.isCommaColumn(all); single || err != nil {
				return oneColumn, err
			}
		}
		switch {
		case 2*t.split < t.lines || t.split == 0 || 2*t.dangling >= t.lines && t.dangling >= t.numbers:
		case blanksFit && (t.texts > 0 || !t.even || delimiter == "," && r.shared.GetDecimal() == ","):
			return blanks, nil
		case t.numbers > 0:
			return delimiter, nil
		case fallback == "":
			fallback = delimiter
		}
	}
	switch {
	case fallback == "\t" && byBlanks.even && byBlanks.numbers > byBlanks.texts:
		return blanks, nil // numbers set in columns by blanks, and a name after a tab
	case fallback != "" && !blanksFit:
		return fallback, nil
	case 2*byBlanks.split >= byBlanks.lines && byBlanks.split > 0 && (blanksFit || !r.allTargets):
		return blanks, nil
	}
	// A last line that is cut short must not make a table into one column.
	for _, delimiter := range []string{"\t", ";", ","} {
		if t := r.trySplit(delimiter, all); t.split > 0 && 2*t.split >= t.lines {
			return delimiter, nil
		}
	}
	return oneColumn, nil
}

// isCommaColumn reports whether lines such as 1,5 are one column of numbers, not two.
func (r *reader) isCommaColumn(lines [][]byte) (bool, error) {
	hasComma := func(line []byte) bool { return bytes.IndexByte(line, ',') >= 0 }
	isText := func(line []byte) bool { return r.isText(cell{text: bytes.Trim(line, `" `)}) }
	headed := isText(lines[0])
	body := lines[btoi(headed):]
	switch decimal := r.shared.GetDecimal(); {
	case headed && hasComma(lines[0]) || slices.ContainsFunc(body, isText) || bytes.IndexByte(body[0], '"') >= 0:
		return false, nil
	case decimal == "," || decimal == "comma":
		return true, nil
	case !headed:
		return false, nil
	case slices.ContainsFunc(body, func(line []byte) bool { return !hasComma(line) }):
		return true, nil
	case decimal != "" || slices.ContainsFunc(body, func(line []byte) bool { return bytes.IndexByte(line, '.') >= 0 }):
		return false, nil
	}
	return false, badf("%s is under a single heading, so it may be one number or two cells: "+
		"give --decimal , for one, or --delimiter , for two", quote(body[0]))
}
