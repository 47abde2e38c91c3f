package matio

import (
	"bytes"
	"cmp"
	"math"
	"regexp"
	"slices"
	"strconv"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/spool"
	"github.com/blockstep/blockstep/internal/data/table"
)

// looksLikeTriplets reports whether the sample, from a column on, is two ids and a number, with few columns more.
func (l *layout) looksLikeTriplets(first int) bool {
	if width := l.width - first; width < 3 || width > 5 || !l.numeric[first+2] {
		return false
	}
	var repeats, words [2]bool
	for k := range repeats {
		words[k] = !l.numeric[first+k]
		if !words[k] && !l.wholeNumbers(l.body, first+k) {
			return false
		}
		repeats[k] = !l.distinct(l.body, first+k)
	}
	if l.names != nil && idWord.MatchString(l.names[first]) && idWord.MatchString(l.names[first+1]) {
		return true
	}
	pairs := map[[2]string]bool{}
	for _, r := range l.body {
		pairs[[2]string{l.label(r.at(first)), l.label(r.at(first + 1))}] = true
	}
	// Without names to go by, ids repeat, but hardly any pair of them does.
	enough := len(l.body) >= 20 && l.names == nil || words[0] && words[1]
	return enough && (repeats[0] || repeats[1]) && 50*len(pairs) >= 49*len(l.body)
}

// An id is a whole number, or else a word.
type id struct {
	word   string
	number int64
}

func (i id) String() string {
	if i.word != "" {
		return i.word
	}
	return strconv.FormatInt(i.number, 10)
}

// compareIDs puts numbers in order of value, before words.
func compareIDs(a, b id) int {
	return cmp.Or(cmp.Compare(a.word, b.word), cmp.Compare(a.number, b.number))
}

// plainID parses a whole number as a program writes it. With a leading zero, as in 007, it is a word.
func plainID(text []byte) (int64, bool) {
	if len(text) == 0 || len(text) > 18 || text[0] == '0' && len(text) > 1 {
		return 0, false
	}
	var n int64
	for _, c := range text {
		if c-'0' > 9 {
			return 0, false
		}
		n = n*10 + int64(c-'0')
	}
	return n, true
}

// identify reads 12.0, 1.2e+01 and 1,234 as the whole numbers that a spreadsheet or numpy.savetxt made them from.
func (l *layout) identify(c cell) (id, bool) {
	word := l.label(c)
	if number, err := strconv.ParseInt(word, 10, 64); err == nil && strconv.FormatInt(number, 10) == word {
		return id{number: number}, true
	}
	if word != "" && word[0] <= '9' && bytes.ContainsAny(c.text, ".,' \u00a0\u202f") {
		value, used, _ := scanNumber(c.text, l.parser.mark)
		valid := used == len(c.text)
		if !valid {
			value, valid = parseWithMark(plainSigns(word), l.parser.mark)
		}
		if valid && isWhole(value) && math.Abs(value) < 1<<53 {
			return id{number: int64(value)}, true
		}
	}
	return id{word: word}, word != ""
}

// An idIndex numbers ids as they first appear.
type idIndex struct {
	// small[n] is one more than the index of the id n, or 0.
	small []int32
	large map[int64]int32
	words map[string]int32
	ids   []id
}

// smallIDs bounds the numbers that are looked up in an array, not a map.
const smallIDs = 1 << 24

func newIDIndex() *idIndex { return &idIndex{large: map[int64]int32{}, words: map[string]int32{}} }

func (x *idIndex) add(i id) int32 {
	next := int32(len(x.ids))
	switch n := i.number; {
	case i.word != "":
		if at, known := x.words[i.word]; known {
			return at
		}
		x.words[i.word] = next
	case n >= 0 && n < smallIDs:
		if int(n) >= len(x.small) {
			x.small = append(x.small, make([]int32, min(2*int(n)+1, smallIDs)-len(x.small))...)
		}
		if x.small[n] > 0 {
			return x.small[n] - 1
		}
		x.small[n] = next + 1
	default:
		if at, known := x.large[n]; known {
			return at
		}
		x.large[n] = next
	}
	x.ids = append(x.ids, i)
	return next
}

// known finds the usual spelling of an id that has appeared, without allocating.
func (x *idIndex) known(text []byte) (at int32, found bool) {
	n, isNumber := plainID(text)
	switch {
	case !isNumber:
		at, found = x.words[string(text)]
	case n < int64(len(x.small)):
		at, found = x.small[n]-1, x.small[n] > 0
	default:
		at, found = x.large[n]
	}
	return at, found
}

// sorted returns the ids in order, so that the matrix does not depend on the order of the lines,
// and the place of each index among them.
func (x *idIndex) sorted() (names []string, place []int32) {
	ids := x.ids
	*x = idIndex{}
	order := span(0, len(ids))
	slices.SortFunc(order, func(a, b int) int { return compareIDs(ids[a], ids[b]) })
	names, place = make([]string, len(ids)), make([]int32, len(ids))
	for k, at := range order {
		names[k], place[at] = ids[at].String(), int32(k)
	}
	return names, place
}

// A tripletReader reads rows of two ids and a value.
type tripletReader struct {
	*layout
	// used are the columns of the row id, the column id and the value, as far as the file has them.
	used []int
}

func (l *layout) readTriplets() (err error) {
	t := &tripletReader{layout: l}
	if l.options.GetRowNames() || l.options.RowNames == nil && l.unnamedFirst {
		t.first = 1
	}
	chosen, pairs := l.choice, l.pairs
	l.choice = choice{}
	if chosen.expect != nil || pairs {
		chosen.expect = &ExpectedColumns{Count: -1} // what was dropped for the fit may be absent now
	}
	var values []int
	t.used, values, err = chosen.resolve(t.columns)
	if err != nil {
		return err
	}
	if len(values) > 1 || len(t.used) < 2-btoi(pairs) {
		return badOption("triplets", "triplets need a column of row ids, one of column ids and one of values, "+
			"but the file has %d columns: check --delimiter, --drop and --target", l.width)
	}
	t.used = t.assignRoles(t.used, values)
	if err := l.learnDecimalMark(t.used[min(len(t.used), 2):]); err != nil {
		return err
	}
	l.out.Reading.Format = "triplets"
	if len(t.used) == 3 {
		roles := mapped(t.used, t.describe)
		l.assume("row ids are in %s, column ids in %s, and values in %s", roles[0], roles[1], roles[2])
	} else if !pairs {
		l.warn("the file has no column of values, so each pair of ids has the value 1")
	}
	l.noteChoice(t.columns, t.used, nil)
	if pairs {
		return t.readPairs()
	}
	return t.readMatrix()
}

var (
	rowHeading   = regexp.MustCompile(`(?i)^(row|user|customer)[-_ .]?(id|idx|index)?$`)
	colHeading   = regexp.MustCompile(`(?i)^(col|column|item|movie|product|book)[-_ .]?(id|idx|index)?$`)
	valueHeading = regexp.MustCompile(`(?i)^(value|rating|score|count|weight)$`)
)

// assignRoles returns the columns of the ids and the value: by their headings where those
// leave no doubt, and otherwise by position. values holds the column that the user named, if any.
func (t *tripletReader) assignRoles(left, values []int) []int {
	headed := func(heading *regexp.Regexp) []int {
		return without(left, func(j int) bool { return t.names == nil || !heading.MatchString(t.names[j]) })
	}
	besides := func(taken []int) []int { return without(left, func(j int) bool { return slices.Contains(taken, j) }) }
	if named := headed(valueHeading); values == nil && len(named) == 1 && len(left) > 2 {
		values, left = named, besides(named)
	}
	ids := left[:min(2, len(left))]
	if rows, cols := headed(rowHeading), headed(colHeading); len(rows) == 1 && len(cols) == 1 {
		ids = slices.Concat(rows, cols)
	}
	if len(ids) < 2 {
		return ids
	}
	used := slices.Concat(ids, values, besides(ids))
	return used[:min(len(used), 3)]
}

func (t *tripletReader) id(r row, k int) (id, error) {
	i, ok := t.identify(r.cells[t.used[k]])
	if !ok {
		return i, t.badCell(r, t.used[k], "the id is empty: fill it in, or remove the row")
	}
	return i, nil
}

func (t *tripletReader) value(r row) (float64, error) {
	if len(t.used) < 3 {
		return 1, nil
	}
	j := t.used[2]
	value, err := t.number(&r.cells[j])
	if err != nil && !t.numeric[j] {
		return 0, t.badCell(r, j, "%s %v: --target names the column of values", quote(t.label(r.cells[j])), err)
	} else if err != nil {
		return 0, t.badCell(r, j, "%s %v", quote(t.label(r.cells[j])), err)
	}
	return value, nil
}

func (t *tripletReader) readMatrix() (err error) {
	sparse := spool.NewSparse(t.config)
	defer sparse.Close()
	sparse.Reserve(t.from.likelyRows)
	indexes := [2]*idIndex{newIDIndex(), newIDIndex()}
	err = t.eachRow(func(r row) error {
		var at [2]int32
		for k, index := range indexes {
			if known, found := index.known(r.cells[t.used[k]].text); found {
				at[k] = known
				continue
			}
			i, err := t.id(r, k)
			if err != nil {
				return err
			} else if len(index.ids) == spool.MaxSide {
				return badf("there are more than the limit of %d distinct ids", spool.MaxSide)
			}
			at[k] = index.add(i)
		}
		value, err := t.value(r)
		if err != nil {
			return err
		}
		sparse.Add(at[0], at[1], value)
		return sparse.Err()
	})
	if err != nil {
		return err
	}
	layout := spool.Layout{Duplicates: t.out.Rule}
	t.out.RowNames, layout.RowOf = indexes[0].sorted()
	t.out.ColNames, layout.ColOf = indexes[1].sorted()
	layout.Rows, layout.Cols = len(layout.RowOf), len(layout.ColOf)
	t.out.Data, err = sparse.Finish(t.ctx, layout)
	return err
}

// A pairList keeps ids in the order of their lines.
type pairList struct {
	ids       []table.TextColumn
	values    []float64
	valueName string
	valued    bool
}

// newPairList takes the names of the one or two columns of ids, then that of the values.
func newPairList(names []string, valued bool) *pairList {
	ids := mapped(names[:min(len(names), 2)], func(name string) table.TextColumn { return table.TextColumn{Name: name} })
	return &pairList{ids: ids, valued: valued, valueName: names[len(names)-1]}
}

func (p *pairList) add(value float64, ids ...string) {
	for k := range p.ids {
		p.ids[k].Values = append(p.ids[k].Values, ids[k])
	}
	p.values = append(p.values, value)
}

func (r *reader) setPairs(p *pairList) {
	if r.options.GetTranspose() {
		slices.Reverse(p.ids)
	}
	r.choice, r.out.Text = choice{}, p.ids
	r.out.Data = spool.FromBlock(r.config, &blocks.Block{Rows: len(p.values)})
	if p.valued {
		r.out.Targets = r.columnGrid(p.values)
		r.out.TargetInfo = namedTargets([]string{p.valueName})
	}
}

func (t *tripletReader) readPairs() error {
	names := pick(t.names, t.used)
	if names == nil {
		names = []string{"row", "col", "value"}[:len(t.used)]
	}
	pairs := newPairList(names, len(t.used) == 3)
	err := t.eachRow(func(r row) error {
		var ids [2]string
		for k := range pairs.ids {
			i, err := t.id(r, k)
			if err != nil {
				return err
			}
			ids[k] = i.String()
		}
		value, err := t.value(r)
		pairs.add(value, ids[:]...)
		return err
	})
	t.setPairs(pairs)
	return err
}
