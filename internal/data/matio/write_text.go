package matio

import (
	"bufio"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/blockstep/blockstep/internal/data/table"
)

// writeNumber writes the shortest text that reads back as the same value.
func writeNumber(w *bufio.Writer, value float64) {
	if w.Available() < 32 {
		_ = w.Flush()
	}
	size := math.Abs(value)
	if size >= 1 && size < 1e15 && value == math.Trunc(value) { // as counts and indicators are, and far quicker
		_, _ = w.Write(strconv.AppendInt(w.AvailableBuffer(), int64(value), 10))
		return
	}
	style := byte('g')
	if size >= 1e-4 && size < 1e19 {
		style = 'f'
	}
	_, _ = w.Write(strconv.AppendFloat(w.AvailableBuffer(), value, style, -1, 64))
}

func writeInt(w *bufio.Writer, n int, then byte) {
	_, _ = w.Write(append(strconv.AppendInt(w.AvailableBuffer(), int64(n), 10), then))
}

// isFormula reports whether a spreadsheet would evaluate a label, once any guarding apostrophes are off.
func isFormula(label string) bool {
	label = strings.TrimLeft(label, "' ")
	if label == "" || !strings.Contains("=+-@\t\r", label[:1]) {
		return false
	}
	_, used, _ := scanNumber([]byte(label), '.')
	return used < len(label)
}

// unescapeFormula undoes the apostrophe that keeps a label from being a formula.
func unescapeFormula(label string) string {
	if strings.HasPrefix(label, "'") && isFormula(label) {
		return label[1:]
	}
	return label
}

// A csvWriter writes the cells of a row one by one.
type csvWriter struct {
	*bufio.Writer
	delimiter byte
	started   bool
}

func (w *csvWriter) separate() {
	if w.started {
		_ = w.WriteByte(w.delimiter)
	}
	w.started = true
}

func (w *csvWriter) numbers(values ...float64) {
	for _, value := range values {
		w.separate()
		writeNumber(w.Writer, value)
	}
}

func (w *csvWriter) label(label string) { w.word(label, false) }

// heading quotes a name that looks like a value, which is how a reader knows the row for a header.
func (w *csvWriter) heading(name string) {
	w.word(name, name != "" && isMissing(name) || interpret(name).isNumber())
}

func (w *csvWriter) word(word string, quoted bool) {
	w.separate()
	if isFormula(word) {
		word = "'" + word
	}
	if quoted || word != trimSpace(word) || strings.ContainsAny(word, "\",;|#% \t\r\n") || strings.Contains(word, "::") {
		word = `"` + strings.ReplaceAll(word, `"`, `""`) + `"`
	}
	_, _ = w.WriteString(word)
}

func (w *csvWriter) endRow() {
	_ = w.WriteByte('\n')
	w.started = false
}

// tableEncoder writes row names, text columns, the matrix, then the targets.
func tableEncoder(delimiter byte) func(*bufio.Writer, *table.Table) error {
	return func(buffered *bufio.Writer, t *table.Table) error {
		if err := checkFilling(t.Data); err != nil {
			return err
		}
		w := &csvWriter{Writer: buffered, delimiter: delimiter}
		if t.RowNames != nil || t.ColNames != nil || t.Text != nil || t.Targets != nil {
			for _, name := range headings(t) {
				w.heading(name)
			}
			w.endRow()
		}
		buffer := make([]float64, t.Data.Cols)
		for i := range t.Data.Rows {
			if t.RowNames != nil {
				w.label(t.RowNames[i])
			}
			for _, text := range t.Text {
				w.label(text.Values[i])
			}
			w.numbers(denseRow(t.Data, i, buffer)...)
			for j := 0; t.Targets != nil && j < t.Targets.Cols; j++ {
				value := t.Targets.Values[i*t.Targets.Cols+j]
				if label := targetLabel(t, j, value); label != "" {
					w.label(label)
				} else {
					w.numbers(value)
				}
			}
			w.endRow()
		}
		return nil
	}
}

func headings(t *table.Table) (names []string) {
	if t.RowNames != nil {
		names = append(names, "")
	}
	for _, text := range t.Text {
		names = append(names, text.Name)
	}
	names = append(names, t.ColNames...)
	for j := len(t.ColNames); j < t.Data.Cols; j++ {
		names = append(names, "x"+strconv.Itoa(j+1))
	}
	for j := 0; t.Targets != nil && j < t.Targets.Cols; j++ {
		switch {
		case j < len(t.TargetInfo) && t.TargetInfo[j].GetName() != "":
			names = append(names, t.TargetInfo[j].GetName())
		case t.Targets.Cols == 1:
			names = append(names, "y")
		default:
			names = append(names, "y"+strconv.Itoa(j+1))
		}
	}
	return names
}

// tripletEncoder writes a line for each stored entry. Without names, the ids count from 1.
func tripletEncoder(delimiter byte) func(*bufio.Writer, *table.Table) error {
	return func(buffered *bufio.Writer, t *table.Table) error {
		w := &csvWriter{Writer: buffered, delimiter: delimiter}
		id := func(names []string, k int) {
			if names != nil {
				w.label(names[k])
			} else {
				w.numbers(float64(k + 1))
			}
		}
		for _, name := range []string{"row_id", "col_id", "value"} {
			w.heading(name)
		}
		w.endRow()
		for e := range t.Data.All() {
			id(t.RowNames, e.Row)
			id(t.ColNames, e.Col)
			w.numbers(e.Value)
			w.endRow()
		}
		return nil
	}
}

func encodeMtx(w *bufio.Writer, t *table.Table) error {
	b := t.Data
	if !b.Sparse() {
		writeMtxArray(w, b.Rows, b.Cols, b.Values, "real")
		return nil
	}
	fmt.Fprintf(w, "%%%%MatrixMarket matrix coordinate real general\n%d %d %d\n", b.Rows, b.Cols, len(b.Values))
	for e := range b.All() {
		writeInt(w, e.Row+1, ' ')
		writeInt(w, e.Col+1, ' ')
		writeNumber(w, e.Value)
		_ = w.WriteByte('\n')
	}
	return nil
}

func writeMtxArray(w *bufio.Writer, rows, cols int, values []float64, field string) {
	fmt.Fprintf(w, "%%%%MatrixMarket matrix array %s general\n%d %d\n", field, rows, cols)
	for j := range cols {
		for i := range rows {
			writeNumber(w, values[i*cols+j])
			_ = w.WriteByte('\n')
		}
	}
}

func hasLibsvmLabels(t *table.Table) bool {
	return t.Targets != nil && t.Targets.Cols == 1 && !hasClasses(t)
}

// encodeLibsvm leaves out the zeros of a dense matrix. Without a usable target, every label is 0.
func encodeLibsvm(w *bufio.Writer, t *table.Table) error {
	b, labelled := t.Data, hasLibsvmLabels(t)
	if !b.Sparse() {
		b = b.Compress(func(value float64) bool { return value != 0 })
	}
	// The format has no header, so only an entry can show that the last column exists.
	padded := b.Cols > 0 && !slices.Contains(b.Indices, int32(b.Cols-1))
	for i := range b.Rows {
		if labelled {
			writeNumber(w, t.Targets.Values[i])
		} else {
			_ = w.WriteByte('0')
		}
		indices, values := b.Row(i)
		for k, j := range indices {
			_ = w.WriteByte(' ')
			writeInt(w, int(j)+1, ':')
			writeNumber(w, values[k])
		}
		if i == 0 && padded {
			fmt.Fprintf(w, " %d:0", b.Cols)
		}
		_ = w.WriteByte('\n')
	}
	return nil
}
