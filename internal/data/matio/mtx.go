package matio

import (
	"bytes"
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/blockstep/blockstep/internal/data/spool"
)

// An mtxFile is a Matrix Market file whose header has been read.
type mtxFile struct {
	*lines
	parser              *numberParser
	vector, array       bool
	pattern             bool
	mirror              float64 // the factor of an entry's mirror image: 1, -1, or 0 for none
	rows, cols, entries int
}

// isMtxBanner accepts one or two percent signs, in any case, after blanks.
func isMtxBanner(line []byte) bool {
	line = trimBlanks(line)
	word, _ := cutWord(bytes.TrimLeft(line, "%"))
	return len(line) > 0 && line[0] == '%' && bytes.EqualFold(word, []byte("MatrixMarket"))
}

func (r *reader) readMatrixMarket() (err error) {
	f := &mtxFile{}
	f.lines, err = r.openLines()
	if err != nil {
		return err
	}
	f.skipFences = true
	f.parser, err = r.newNumberParser()
	if err != nil {
		return err
	}
	if err := f.readBanner(); err != nil {
		return err
	}
	if err := f.readSizes(); err != nil {
		return err
	}
	for line := range bytes.Lines(f.sample()) {
		if f.parser.settled {
			break
		} else if words := bytes.Fields(line); len(words) > 0 && words[0][0] != '%' {
			f.parser.learn(words[len(words)-1])
		}
	}
	switch {
	case r.pairs:
		err = f.readPairs()
	case f.array:
		r.out.Data, err = f.readArray()
	default:
		r.out.Data, err = f.readCoordinates()
	}
	return err
}

func (f *mtxFile) readBanner() error {
	line, ok := f.next()
	for ok && !isMtxBanner(line) && f.number < maxTitleLines {
		line, ok = f.next()
	}
	if !ok || !isMtxBanner(line) {
		const example = "%%MatrixMarket matrix coordinate real general"
		return cmp.Or(f.err, badf("the file lacks a Matrix Market banner, such as %s", example))
	}
	for _, word := range strings.Fields(strings.ToLower(string(bytes.TrimLeft(line, "% \t"))))[1:] {
		switch word {
		case "matrix", "coordinate", "real", "double", "integer", "unsigned-integer", "general":
		case "vector":
			f.vector = true
		case "array":
			f.array = true
		case "pattern":
			f.pattern = true
		case "symmetric", "hermitian":
			f.mirror = 1
		case "skew-symmetric":
			f.mirror = -1
		case "complex":
			return badf("the matrix holds complex values: save its real part or its magnitude")
		default:
			return f.badf("the banner has the unknown word %s", quote(word))
		}
	}
	if f.array && f.pattern {
		return f.badf("an array cannot be a pattern")
	}
	return nil
}

func (f *mtxFile) readSizes() error {
	line, ok := f.content()
	if !ok {
		return cmp.Or(f.err, errTruncated)
	}
	var sizes []int
	for word := range bytes.FieldsSeq(line) {
		size, used := scanIndex(word)
		if used < len(word) || len(sizes) > 3 {
			return f.badf("%s is not the size of a matrix", quote(line))
		}
		sizes = append(sizes, size)
	}
	if f.vector && len(sizes) > 0 {
		sizes = slices.Insert(sizes, 1, 1)
	}
	if f.array && len(sizes) == 2 {
		sizes = append(sizes, min(sizes[0], spool.MaxSide)*min(sizes[1], spool.MaxSide))
	}
	if len(sizes) != 3 {
		return f.badf("%s is not the size of a matrix of the kind that the banner names", quote(line))
	}
	f.rows, f.cols, f.entries = sizes[0], sizes[1], sizes[2]
	if f.mirror != 0 && f.rows != f.cols {
		return f.badf("a symmetric matrix must be square, but this is %d x %d", f.rows, f.cols)
	}
	if err := f.r.config.CheckShape(f.rows, f.cols, f.entries); err != nil {
		return err
	}
	if f.array {
		f.entries = f.rows * f.cols
		if f.mirror != 0 {
			f.entries = f.rows * (f.rows + int(f.mirror)) / 2
		}
	}
	return nil
}

func (f *mtxFile) value(word []byte) (float64, error) {
	value, err := f.parser.parse(word)
	if err != nil {
		return 0, f.badf("%s %v", quote(word), err)
	}
	return value, nil
}

func (f *mtxFile) checkCount(found int) error {
	if f.err == nil && found < f.entries {
		return badf("the file is truncated: its header announces %d entries, but it holds %d", f.entries, found)
	}
	return f.err
}

func (f *mtxFile) tooMany() error {
	return f.badf("the file holds more than the %d entries that its header announces", f.entries)
}

// cutIndex takes an index from 1 off a line, and returns it from 0.
func (f *mtxFile) cutIndex(line []byte, what string, size int) (int32, []byte, error) {
	for len(line) > 0 && isBlank(line[0]) {
		line = line[1:]
	}
	n, used := scanIndex(line)
	if n >= 1 && n <= size && (used == len(line) || isBlank(line[used])) {
		return int32(n - 1), line[used:], nil
	}
	word, rest := cutWord(line)
	if value, used, _ := scanNumber(word, '.'); used == len(word) && index(value) >= 1 && int(value) <= size {
		return index(value) - 1, rest, nil // some programs write every number as 1.0e+00
	} else if len(word) == 0 {
		return 0, nil, f.badf("the entry is cut short: it has no %s", what)
	}
	return 0, nil, f.badf("the %s is %s, but must be a whole number from 1 to %d", what, quote(word), size)
}

func (f *mtxFile) readEntry(line []byte) (row, col int32, value float64, err error) {
	row, line, err = f.cutIndex(line, "row", f.rows)
	if err == nil && !f.vector {
		col, line, err = f.cutIndex(line, "column", f.cols)
	}
	if err != nil {
		return 0, 0, 0, err
	}
	line, value = trimBlanks(line), 1
	if !f.pattern {
		if value, used := f.parser.scan(line); used > 0 && used == len(line) {
			return row, col, value, nil
		}
		var word []byte
		word, line = cutWord(line)
		if len(word) == 0 {
			return 0, 0, 0, f.badf("the entry is cut short: it has no value")
		}
		value, err = f.value(word)
	}
	line = trimBlanks(line)
	if err == nil && len(line) > 0 && line[0] != '%' {
		err = f.badf("%s follows the entry, but the banner announces no more values", quote(line))
	}
	return row, col, value, err
}

func (f *mtxFile) readCoordinates() (*spool.Grid, error) {
	sparse := spool.NewSparse(f.r.config)
	defer sparse.Close()
	sparse.Reserve(f.entries * (1 + int(f.mirror*f.mirror)))
	found, above, below := 0, false, false
	for line, ok := f.content(); ok && sparse.Err() == nil; line, ok = f.content() {
		row, col, value, err := f.readEntry(line)
		found++
		if err != nil {
			return nil, err
		} else if found > f.entries {
			return nil, f.tooMany()
		}
		sparse.Add(row, col, value)
		if f.mirror != 0 && row != col {
			sparse.Add(col, row, f.mirror*value)
			above, below = above || row < col, below || row > col
		} else if f.mirror < 0 && value != 0 {
			return nil, f.badf("a skew-symmetric matrix has only zeros on its diagonal")
		}
	}
	if err := cmp.Or(sparse.Err(), f.checkCount(found)); err != nil {
		return nil, err
	}
	g, err := f.r.finishSparse(sparse, f.rows, f.cols)
	if err == nil && above && below && g.Duplicates > 0 {
		return verified(g, badf("the banner says symmetric, but entries are listed on both sides of the diagonal: "+
			`change it to "general"`))
	}
	return g, err
}

// readPairs takes the indices as ids.
func (f *mtxFile) readPairs() error {
	if f.array {
		return badOption("triplets", "an array holds no pairs of ids: leave out --triplets")
	}
	pairs := newPairList([]string{"row", "col", "value"}, !f.pattern)
	for line, ok := f.content(); ok; line, ok = f.content() {
		row, col, value, err := f.readEntry(line)
		if err != nil {
			return err
		} else if len(pairs.values) == f.entries {
			return f.tooMany()
		}
		pairs.add(value, strconv.Itoa(int(row)+1), strconv.Itoa(int(col)+1))
	}
	f.r.setPairs(pairs)
	return f.checkCount(len(pairs.values))
}

// eachValue visits an array's values, however they are spread over lines.
func (f *mtxFile) eachValue(visit func(float64) error) error {
	found := 0
	for line, ok := f.content(); ok; line, ok = f.content() {
		for word, rest := cutWord(line); len(word) > 0 && word[0] != '%'; word, rest = cutWord(rest) {
			found++
			if value, err := f.value(word); err != nil {
				return err
			} else if found > f.entries {
				return f.tooMany()
			} else if err := visit(value); err != nil {
				return err
			}
		}
	}
	return f.checkCount(found)
}

func (f *mtxFile) readArray() (*spool.Grid, error) {
	r := f.r
	if f.mirror == 0 {
		dense := spool.NewDense(r.config)
		defer dense.Close()
		dense.Reserve(f.entries)
		if err := f.eachValue(func(value float64) error { return dense.Append(value) }); err != nil {
			return nil, err
		}
		return dense.ByColumns(r.ctx, f.rows, f.cols)
	}

	// The file holds the lower triangle column by column; a skew one leaves out the diagonal.
	gap := int32(1-f.mirror) / 2
	row, col := gap, int32(0)
	g, err := r.sparseGrid(f.rows, f.cols, func(sparse *spool.Sparse) error {
		return f.eachValue(func(value float64) error {
			sparse.Add(row, col, value)
			if row != col {
				sparse.Add(col, row, f.mirror*value)
			}
			row++
			if int(row) == f.rows {
				row, col = col+1+gap, col+1
			}
			return sparse.Err()
		})
	})
	if err != nil {
		return nil, err
	}
	defer g.Close()
	return g.Pick(r.ctx, span(0, g.Cols))
}
