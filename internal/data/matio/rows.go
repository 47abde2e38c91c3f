package matio

import (
	"bytes"
	"fmt"
	"io"
	"iter"
	"math"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/unicode/norm"
)

// A cell is one value of a table, in any of the table formats.
type cell struct {
	text   []byte
	number float64 // of a typedNumber
	form   cellForm
	// void marks one of the user's spellings of a missing value. Its number is NaN, but as an id or a name it stands.
	void bool
}

type cellForm uint8

const (
	plainText   cellForm = iota
	quotedText           // in quotes, or stored as text by a format that has types
	typedNumber          // stored as a number
	absentZero           // left out of a sparse row
)

func (c cell) isEmpty() bool  { return len(c.text) == 0 && c.form <= quotedText }
func (c cell) isQuoted() bool { return c.form == quotedText }

func allEmpty(cells []cell) bool {
	return !slices.ContainsFunc(cells, func(c cell) bool { return !c.isEmpty() })
}

// A row's cells are valid until its source is read again.
type row struct {
	line  int
	cells []cell
}

// isBlank is false for a lone "", which is how a table of one column shows a missing value.
func (r row) isBlank() bool {
	return allEmpty(r.cells) && (len(r.cells) != 1 || !r.cells[0].isQuoted())
}

// hasCommentSign reports whether a row begins like a comment.
func (r row) hasCommentSign() bool {
	if len(r.cells) == 0 || r.cells[0].form != plainText || len(r.cells[0].text) == 0 {
		return false
	}
	text := r.cells[0].text
	return text[0] == '%' || text[0] == '#' && !isSheetError(text) || text[0] == '`' && isFence(text)
}

// isSheetError recognizes a spreadsheet's #N/A, #DIV/0! and the like.
func isSheetError(text []byte) bool {
	isCode := len(text) > 3 && len(text) < 10 && bytes.ContainsAny(text[len(text)-1:], "!?")
	return string(text) == "#N/A" || isCode && bytes.Equal(text, bytes.ToUpper(text))
}

func (r row) clone() row {
	size := 0
	for _, c := range r.cells {
		size += len(c.text)
	}
	texts := make([]byte, 0, size)
	r.cells = slices.Clone(r.cells)
	for k, c := range r.cells {
		texts = append(texts, c.text...)
		r.cells[k].text = texts[len(texts)-len(c.text):]
	}
	return r
}

// at returns an empty cell beyond the row's end.
func (r row) at(j int) cell {
	if j < len(r.cells) {
		return r.cells[j]
	}
	return cell{}
}

// A nextRow ends with io.EOF.
type nextRow = func() (row, error)

// A rowSource is a table format's side of reading: everything else is common to them all.
type rowSource struct {
	next nextRow
	// names is set by a format that declares its columns. It then has no title, header or comment among its rows.
	names []string
	// width is set by a source that has only rows of values, with or without names.
	width int
	// categorical marks the columns that the format declares to be categories. It may be nil.
	categorical []bool
	// locate, if set, words the place of a line.
	locate func(line int) string
	// A source of several files, or of one that can be entered at any byte, gives just a piece's rows.
	enterFiles func(first, end int) iter.Seq2[row, error]
	enterRange func(from, to int64, firstLine int) (nextRow, error)
	// unit is what row.line counts: "line" or "row".
	unit string
	// delimiter is that of a text table.
	delimiter string
	// ragged says that a row leaves out its empty last cells.
	ragged bool
	sparse bool
	// likelyRows is a guess, or 0.
	likelyRows int
}

// isBare reports whether every row is one of values.
func (s *rowSource) isBare() bool { return s.names != nil || s.width > 0 }

const (
	sampleRows  = 1000
	sampleCells = 1 << 16
	// A sample has at least so many rows, however wide they are.
	leastSampleRows = 8
	maxTitleLines   = 100
)

// takeSample returns the first rows after skip lines, and leaves them to be read again.
func (s *rowSource) takeSample(skip int) (sample []row, err error) {
	rest := s.next
	cells, filled := 0, 0
	for filled < sampleRows && (cells < sampleCells || filled < leastSampleRows && cells < 64*sampleCells) {
		next, err := rest()
		if err == io.EOF { //nolint:errorlint // a source ends with the bare value
			rest = func() (row, error) { return row{}, io.EOF }
			break
		} else if err != nil {
			return nil, err
		}
		blank := next.isBlank()
		if next.line <= skip || blank && (len(sample) == 0 || len(sample) > 4*sampleRows) {
			continue
		}
		sample = append(sample, next.clone())
		cells += len(next.cells)
		filled += btoi(!blank && !next.hasCommentSign())
	}
	again := sample
	s.next = func() (row, error) {
		if len(again) == 0 {
			s.next = rest
			return rest()
		}
		next := again[0]
		again = again[1:]
		return next, nil
	}
	return without(sample, row.isBlank), nil
}

type cellKind uint8

const (
	missingKind cellKind = iota
	numberKind
	boolKind
	textKind
)

// classify says what a cell holds, before the file's decimal mark is known.
func (r *reader) classify(c cell) (cellKind, float64) {
	if c.form >= typedNumber || c.void {
		if math.IsNaN(c.number) {
			return missingKind, missing
		}
		return numberKind, c.number
	}
	if value, isPlain := plainNumber(c.text); isPlain {
		return numberKind, value
	}
	text := trimSpace(r.text(c.text))
	if isMissing(text) {
		return missingKind, missing
	} else if value, isBool := parseBool(text); isBool {
		return boolKind, value
	} else if w := interpret(text); w.byPoint {
		return numberKind, w.point
	} else if w.byComma {
		return numberKind, w.comma
	}
	return textKind, missing
}

func (r *reader) isText(c cell) bool {
	kind, _ := r.classify(c)
	return kind == textKind
}

func parseBool(text string) (float64, bool) {
	if strings.EqualFold(text, "true") {
		return 1, true
	}
	return 0, strings.EqualFold(text, "false")
}

// label returns a cell as a name. Accents are composed, so that names match whatever system saved them.
func (r *reader) label(c cell) string {
	if c.form >= typedNumber {
		if c.void {
			return string(c.text)
		} else if math.IsNaN(c.number) {
			return ""
		}
		return strconv.FormatFloat(c.number, 'f', -1, 64)
	}
	return norm.NFC.String(unescapeFormula(strings.TrimRight(trimSpace(r.text(c.text)), "\x00")))
}

// place words a row's position for a message.
func (s *rowSource) place(r row) string {
	if s.locate != nil {
		return s.locate(r.line)
	}
	return fmt.Sprintf("%s %d", s.unit, r.line)
}

func kindOf(kind cellKind, _ float64) cellKind { return kind }
