package matio

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/big"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/parquet-go/parquet-go"
	parquetformat "github.com/parquet-go/parquet-go/format"
)

// pandasIndex is the column in which pandas keeps an index that has no name.
const pandasIndex = "__index_level_0__"

// A parquetColumn turns the values of one leaf of the schema into cells.
type parquetColumn struct {
	place    int // among the table's columns
	nested   bool
	unsigned bool
	half     bool
	decimal  bool
	scale    int
	// tick is the unit of a date or a time, or 0.
	tick time.Duration
}

func (r *reader) readParquet() (err error) {
	// The library trusts a file's offsets and counts, and panics on some damaged ones.
	defer func() {
		if failure := recover(); failure != nil {
			err = damaged(fmt.Errorf("%v", failure))
		}
	}()
	content, err := r.src.randomAccess()
	if err != nil {
		return err
	}
	tail := make([]byte, 8)
	if _, err := content.ReadAt(tail, max(0, content.Size()-8)); err != nil || string(tail[4:]) != "PAR1" ||
		int64(binary.LittleEndian.Uint32(tail)) > content.Size() {
		return errTruncated
	}
	file, err := parquet.OpenFile(content, content.Size(), parquet.SkipPageIndex(true), parquet.SkipBloomFilters(true))
	if err != nil {
		return damaged(err)
	}
	names, leaves := describeParquet(file.Root())
	if len(names) == 0 {
		return badf("the table has no columns")
	}
	rows := &parquetRows{groups: file.RowGroups(), leaves: leaves, cells: make([]cell, len(names)), total: file.NumRows()}
	defer rows.close()
	return r.readRows(&rowSource{next: rows.next, names: names, unit: "row"})
}

// describeParquet returns a name for each field, and a column for each leaf.
func describeParquet(root *parquet.Column) (names []string, leaves []parquetColumn) {
	fields := root.Columns()
	if slices.ContainsFunc(fields, func(c *parquet.Column) bool { return c.Name() == pandasIndex }) {
		names = []string{""}
	}
	var walk func(c *parquet.Column, place int, nested bool)
	walk = func(c *parquet.Column, place int, nested bool) {
		for _, child := range c.Columns() {
			walk(child, place, true)
		}
		if c.Leaf() {
			leaf := parquetColumn{place: place, nested: nested || c.Repeated()}
			leaf.describe(c.Type())
			leaves = append(leaves, leaf)
		}
	}
	for _, field := range fields {
		if field.Name() == pandasIndex {
			walk(field, 0, false)
		} else {
			walk(field, len(names), false)
			names = append(names, strings.ToValidUTF8(field.Name(), "?"))
		}
	}
	return names, leaves
}

func (c *parquetColumn) describe(t parquet.Type) {
	if t.LogicalType() == nil {
		return
	}
	switch logical := t.LogicalType().Value.(type) {
	case *parquetformat.IntType:
		c.unsigned = !logical.IsSigned
	case *parquetformat.DecimalType:
		c.decimal, c.scale = true, int(logical.Scale)
	case *parquetformat.Float16Type:
		c.half = true
	case *parquetformat.DateType:
		c.tick = 24 * time.Hour
	case *parquetformat.TimeType:
		c.tick = logical.Unit.Value.Duration()
	case *parquetformat.TimestampType:
		c.tick = logical.Unit.Value.Duration()
	}
}

// set keeps whole numbers as digits, since an id may need all 64 bits.
func (c *parquetColumn) set(to *cell, v parquet.Value) {
	*to = cell{text: to.text[:0]}
	switch kind := v.Kind(); {
	case c.nested:
		to.text = append(to.text, "(a list or a record)"...)
	case v.IsNull():
		to.form, to.number = typedNumber, missing
	case kind == parquet.Boolean:
		to.text = strconv.AppendBool(to.text, v.Boolean())
	case kind == parquet.Float:
		to.form, to.number = typedNumber, float64(v.Float())
	case kind == parquet.Double:
		to.form, to.number = typedNumber, v.Double()
	case kind == parquet.Int32 && c.unsigned:
		to.text = strconv.AppendUint(to.text, uint64(v.Uint32()), 10)
	case kind == parquet.Int64 && c.unsigned:
		to.text = strconv.AppendUint(to.text, v.Uint64(), 10)
	case kind == parquet.Int32:
		c.setWhole(to, int64(v.Int32()))
	case kind == parquet.Int64:
		c.setWhole(to, v.Int64())
	case kind == parquet.Int96:
		const julianEpoch = 2440588
		parts := v.Int96()
		moment := time.Unix((int64(parts[2])-julianEpoch)*86400, int64(parts[1])<<32|int64(parts[0]))
		to.text = moment.UTC().AppendFormat(to.text, time.RFC3339Nano)
	case c.half && len(v.ByteArray()) == 2:
		to.form, to.number = typedNumber, halfFloat(binary.LittleEndian.Uint16(v.ByteArray()))
	case c.decimal:
		digits := v.ByteArray()
		whole := new(big.Int).SetBytes(digits)
		if len(digits) > 0 && digits[0] >= 0x80 {
			whole.Sub(whole, new(big.Int).Lsh(big.NewInt(1), uint(8*len(digits))))
		}
		to.text = whole.Append(to.text, 10)
		c.applyScale(to)
	default:
		to.text, to.form = append(to.text, v.ByteArray()...), quotedText
	}
}

func (c *parquetColumn) setWhole(to *cell, n int64) {
	switch {
	case c.tick == 0:
		to.text = strconv.AppendInt(to.text, n, 10)
		c.applyScale(to)
	case c.tick > time.Second:
		to.text = time.Unix(n*86400, 0).UTC().AppendFormat(to.text, time.DateOnly)
	default:
		perSecond := int64(time.Second / c.tick)
		to.text = time.Unix(n/perSecond, n%perSecond*int64(c.tick)).UTC().AppendFormat(to.text, time.RFC3339Nano)
	}
}

func (c *parquetColumn) applyScale(to *cell) {
	if c.scale != 0 {
		to.number, _, _ = scanNumber(fmt.Appendf(to.text, "e%d", -c.scale), '.')
		to.text, to.form = to.text[:0], typedNumber
	}
}

// parquetRows reads the row groups in turn, a page of each column at a time.
type parquetRows struct {
	groups       []parquet.RowGroup
	leaves       []parquetColumn
	open         parquet.Rows
	batch, ready []parquet.Row
	cells        []cell
	read, total  int64
}

func (p *parquetRows) close() {
	if p.open != nil {
		_ = p.open.Close()
		p.open = nil
	}
}

func (p *parquetRows) next() (row, error) {
	for drained := false; len(p.ready) == 0; {
		if drained {
			p.close()
		}
		if p.open == nil && len(p.groups) == 0 {
			if p.read != p.total {
				return row{}, damagedf("it announces %d rows, but holds %d", p.total, p.read)
			}
			return row{}, io.EOF
		} else if p.open == nil {
			p.open, p.groups = p.groups[0].Rows(), p.groups[1:]
			p.batch = make([]parquet.Row, max(1, sampleCells/8/max(1, len(p.leaves))))
		}
		n, err := p.open.ReadRows(p.batch)
		if err != nil && !errors.Is(err, io.EOF) {
			return row{}, damaged(err)
		}
		p.ready, drained = p.batch[:n], n == 0
	}
	values := p.ready[0]
	p.ready, p.read = p.ready[1:], p.read+1
	if len(values) < len(p.leaves) || p.read > p.total {
		return row{}, damagedf("its columns differ in length")
	}
	for _, v := range values {
		leaf := &p.leaves[v.Column()]
		leaf.set(&p.cells[leaf.place], v)
	}
	return row{line: int(p.read), cells: p.cells}, nil
}
