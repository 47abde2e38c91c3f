package matio

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"io"
	"math/bits"
)

const (
	// blanks stands for runs of spaces and tabs, and oneColumn for no delimiter.
	blanks    = " "
	oneColumn = "\n"
	maxCells  = 1 << 22
)

// A splitter cuts lines into cells.
type splitter struct {
	delimiter string
	cells     []cell
}

// split may change the line. It reports false if a quote is still open at its end.
func (s *splitter) split(line []byte) (closed bool) {
	s.cells = s.cells[:0]
	first, byBlanks := s.delimiter[0], s.delimiter == blanks
	if byBlanks {
		line = trimBlanks(line)
	} else if s.isBare(line) {
		s.splitBare(line)
		return true
	}
	for k := 0; len(s.cells) <= maxCells; {
		for k < len(line) && isBlank(line[k]) && (byBlanks || line[k] != first) {
			k++
		}
		start := k
		var c cell
		if k < len(line) && line[k] == '"' {
			length, closed := closingQuote(line[k+1:])
			if !closed {
				return false
			}
			c, k = cell{text: line[k+1 : k+1+length], form: quotedText}, k+length+2
		}
		from := k
		switch {
		case byBlanks:
			for k < len(line) && !isBlank(line[k]) {
				k++
			}
		case len(s.delimiter) == 1:
			k += cellLength(line[k:], first)
		default:
			if n := bytes.Index(line[k:], []byte(s.delimiter)); n >= 0 {
				k += n
			} else {
				k = len(line)
			}
		}
		if c.form != quotedText || len(trimBlanks(line[from:k])) > 0 {
			c = cell{text: line[start:k]} // with text after a closing quote, the quotes are part of it
		} else if bytes.IndexByte(c.text, '"') >= 0 {
			c.text = bytes.ReplaceAll(c.text, []byte(`""`), []byte(`"`))
		}
		c.text = trimBlanks(c.text)
		s.cells = append(s.cells, c)
		if k >= len(line) {
			break
		}
		k += len(s.delimiter)
	}
	return true
}

// isBare reports whether a line is only cells and one-byte delimiters, as most that a program wrote are.
func (s *splitter) isBare(line []byte) bool {
	lacks := func(c byte) bool { return c == s.delimiter[0] || bytes.IndexByte(line, c) < 0 }
	return len(s.delimiter) == 1 && lacks('"') && lacks(' ') && lacks('\t')
}

func (s *splitter) splitBare(line []byte) {
	cells, delimiter := s.cells, s.delimiter[0]
	for len(cells) <= maxCells {
		n := cellLength(line, delimiter)
		cells = append(cells, cell{})
		cells[len(cells)-1].text = line[:n]
		if n == len(line) {
			break
		}
		line = line[n+1:]
	}
	s.cells = cells
}

// cellLength looks for the delimiter eight bytes at a time, which for cells this short beats bytes.IndexByte.
func cellLength(line []byte, delimiter byte) (k int) {
	const ones = 0x0101010101010101
	for ; k+8 <= len(line); k += 8 {
		word := binary.LittleEndian.Uint64(line[k:]) ^ ones*uint64(delimiter)
		if zeros := (word - ones) &^ word & (0x80 * ones); zeros != 0 {
			return k + bits.TrailingZeros64(zeros)/8
		}
	}
	for k < len(line) && line[k] != delimiter {
		k++
	}
	return k
}

// closingQuote finds the first quote that is not doubled.
func closingQuote(text []byte) (at int, found bool) {
	for {
		k := bytes.IndexByte(text[at:], '"')
		if k < 0 {
			return 0, false
		}
		at += k
		if at+1 == len(text) || text[at+1] != '"' {
			return at, true
		}
		at += 2
	}
}

func (r *reader) readDelimited() error {
	l, err := r.openLines()
	if err != nil {
		return err
	}
	for range r.options.GetSkip() {
		if _, ok := l.next(); !ok {
			break
		}
	}
	delimiter, err := r.chooseDelimiter(l)
	if err != nil {
		return err
	}
	s := &splitter{delimiter: delimiter}
	next := func() (row, error) {
		line, ok := l.next()
		if !ok {
			return row{}, cmp.Or(l.err, io.EOF)
		}
		number := l.number
		if !s.split(line) {
			if err := s.splitAcrossLines(l, line); err != nil {
				return row{}, err
			}
		}
		if len(s.cells) > maxCells {
			return row{}, l.badf("there are more than the limit of %d cells", maxCells)
		}
		return row{line: number, cells: s.cells}, nil
	}
	rows := &rowSource{next: next, unit: "line", delimiter: delimiter, likelyRows: l.estimate('\n')}
	if l.canEnter() {
		rows.enterRange = func(from, to int64, first int) (nextRow, error) { return next, l.enter(from, to, first) }
	}
	return r.readRows(rows)
}

// splitAcrossLines takes in more lines until the quotes are closed.
func (s *splitter) splitAcrossLines(l *lines, line []byte) error {
	if line[0] == '#' || line[0] == '%' {
		s.cells = append(s.cells[:0], cell{text: line})
		return nil
	}
	const mostBytes, mostTries = 1 << 20, 1000
	start, record := l.number, bytes.Clone(line)
	for tries := 0; len(record) < len(line)+mostBytes && tries < mostTries; {
		more, ok := l.next()
		if !ok {
			break
		}
		record = append(append(record, '\n'), more...)
		if bytes.IndexByte(more, '"') < 0 {
			continue
		} else if s.split(record) {
			return nil
		}
		tries++
	}
	const remedy = "close it, or if the file is truncated, copy it again"
	return cmp.Or(l.err, badf("line %d: a quote is opened and never closed: %s", start, remedy))
}
