package matio

import (
	"cmp"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/blockstep/blockstep/internal/data/schema"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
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
	if l.namesIDs(first) {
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

// namesIDs reports whether the headings, from a column on, are those of triplets.
func (l *layout) namesIDs(first int) bool {
	isRating := strings.HasSuffix(strings.ToLower(l.name(first+2)), "rating") && l.width == first+3
	return idWord.MatchString(l.name(first)) && (idWord.MatchString(l.name(first+1)) || isRating && !l.numeric[first+1])
}

// areTriplets is looksLikeTriplets, unless headings say that the columns are something else.
func (l *layout) areTriplets(first int) bool {
	return l.looksLikeTriplets(first) && (l.names == nil || l.namesIDs(first))
}

var (
	rowHeading   = regexp.MustCompile(`(?i)^(row|user|customer)[-_ .]?(id|idx|index)?$`)
	colHeading   = regexp.MustCompile(`(?i)^(col|column|item|movie|product|book)[-_ .]?(id|idx|index)?$`)
	valueHeading = regexp.MustCompile(`(?i)^(value|rating|score|count|weight)$`)
	keyHeading   = regexp.MustCompile(`(?i)^(id|index|key|no\.?|nr\.?|#)$`)

	tripletRoles = [3]pb.ColumnRole{schema.RowID, schema.ColID, schema.Value}
)

// none stands for a role that has no column.
const none = -1

// planTriplets finds the columns of the row id, the column id and the value. For each, the user's word
// comes first, then a fit's record, then a heading that leaves no doubt, and last the position.
func (t *tripletReader) planTriplets() error {
	chosen := t.choice
	t.choice = choice{}
	if t.options.GetRowNames() || t.options.RowNames == nil && t.unnamedFirst {
		t.first = 1
	}
	if t.options.GetCategorical() != nil {
		return badOption("categorical", "--categorical does not apply to triplets: leave it out")
	}
	roles, dropped, err := t.givenRoles(chosen)
	if err != nil {
		return err
	}
	valueSettled := chosen.expect != nil && t.followFit(chosen.expect.record(), &roles, dropped)
	left := func() []int { return t.besides(dropped, roles[:]) }
	headed := func(heading *regexp.Regexp) int {
		if found := without(left(), func(j int) bool { return !heading.MatchString(t.name(j)) }); len(found) == 1 {
			return found[0]
		}
		return none
	}
	if roles[2] == none && len(left()) > btoi(roles[0] == none)+btoi(roles[1] == none) {
		roles[2] = headed(valueHeading)
	}
	rows, cols := headed(rowHeading), headed(colHeading)
	if roles[0] == none && rows != none && (cols != none || roles[1] != none) {
		roles[0] = rows
	}
	if roles[1] == none && cols != none && roles[0] != none {
		roles[1] = cols
	}
	if err := t.placeIDs(&roles, left()); err != nil {
		return err
	}
	if roles[2] == none && !valueSettled {
		roles[2], err = t.placeValue(left())
	}
	if err != nil {
		return err
	}
	return t.takeRoles(roles)
}

func (t *tripletReader) givenRoles(chosen choice) (roles [3]int, dropped []int, err error) {
	lenient := chosen.expect != nil || t.pairs // what the fit's file had may be absent now
	given := [3][]string{{t.options.GetRowId()}, {t.options.GetColId()}, chosen.target}
	for k, flag := range []string{"row-id", "col-id", "target"} {
		found, err := t.findAll(flag, without(given[k], func(word string) bool { return word == "" }), lenient && k == 2)
		if err != nil {
			return roles, nil, err
		} else if len(found) > 1 || len(found) == 1 && slices.Contains(roles[:k], found[0]) {
			return roles, nil, badOption("triplets", "triplets need a column of row ids, another of column ids "+
				"and one of values: give --row-id, --col-id and --target one column each")
		}
		roles[k] = append(found, none)[0]
	}
	dropped, err = t.findAll("drop", chosen.drop, lenient)
	return roles, dropped, err
}

// followFit gives the roles that are open to the columns that had them in a fit's file. It reports
// whether that settles the value: pairs to predict are never scored against some other column.
func (t *tripletReader) followFit(record *pb.Schema, roles *[3]int, dropped []int) (valueSettled bool) {
	if schema.Find(record, schema.RowID) == nil {
		return false
	}
	found := [3]int{none, none, none}
	if t.names != nil && record.GetNamed() {
		for k, role := range tripletRoles {
			if c := schema.Find(record, role); c.GetName() != "" {
				found[k] = slices.Index(t.names, c.GetName())
			}
		}
		if found[0] == none || found[1] == none && t.width > 1 {
			found[0], found[1] = none, none
		}
		valueSettled = t.pairs
	} else if *roles == found && dropped == nil {
		found = t.placesIn(schema.Roles(record))
		valueSettled = found[0] != none && (t.pairs || found[2] != none)
	}
	for k, j := range found {
		if roles[k] == none && !slices.Contains(roles[:], j) && !slices.Contains(dropped, j) {
			roles[k] = j
		}
	}
	return valueSettled
}

// placesIn lays a fit's columns over the file's, perhaps without those that it left out, its values, or both.
func (t *tripletReader) placesIn(trained []pb.ColumnRole) [3]int {
	for _, absent := range [][]pb.ColumnRole{nil, {schema.Dropped}, {schema.Value}, {schema.Dropped, schema.Value}} {
		present := without(trained, func(role pb.ColumnRole) bool {
			return role == schema.RowNames || slices.Contains(absent, role)
		})
		var places [3]int
		for k, role := range tripletRoles {
			places[k] = slices.Index(present, role)
			places[k] += t.first * btoi(places[k] != none)
		}
		if len(present) == t.width-t.first && (absent == nil || places[2] == none || !t.profile(places[2]).epoch) {
			return places
		}
	}
	return [3]int{none, none, none}
}

// placeIDs gives the ids that have no column yet the first that are left.
func (t *tripletReader) placeIDs(roles *[3]int, left []int) error {
	open := btoi(roles[0] == none) + btoi(roles[1] == none)
	if len(left) < open && (!t.pairs || len(left) == 0 && roles[0] == none) {
		return badOption("triplets", "triplets need a column of row ids, one of column ids and one of values, "+
			"but the file has %d columns: check --delimiter, --drop and --target", t.width)
	}
	spare := len(left) > open+btoi(roles[2] == none) || len(left) > open && keyHeading.MatchString(t.name(left[0]))
	for k := range 2 {
		if roles[k] != none || len(left) == 0 {
			continue
		}
		roles[k], left = left[0], left[1:]
		if what := t.doubtID(roles[k], left); spare && what != "" {
			return badOption("row_id", "%s would be read as an id of the triplets, but looks like %s: "+
				"name the columns with --row-id, --col-id and --target", t.describe(roles[k]), what)
		}
	}
	return nil
}

// doubtID says what a column is, if it is probably no id of a row or a column. The others follow it.
func (t *tripletReader) doubtID(j int, others []int) string {
	const enough = 20
	p := t.profile(j)
	counts := p.whole && p.numbers == len(t.body) && len(t.body) >= enough
	for k := 1; counts && k < len(t.body); k++ {
		_, before := t.classify(t.body[k-1].at(j))
		_, value := t.classify(t.body[k].at(j))
		counts = value == before+1
	}
	twoIDsFollow := len(others) > 1 && idHeading.MatchString(t.name(others[0])) && idHeading.MatchString(t.name(others[1]))
	switch {
	case timeHeading.MatchString(t.name(j)) && len(others) > 1:
		return "a time"
	case !p.whole && len(p.spellings) > 1 && p.texts == 0:
		return "values"
	case counts || (keyHeading.MatchString(t.name(j)) || twoIDsFollow) && t.distinct(t.body, j) && len(t.body) > 2:
		return "a number for each line"
	}
	return ""
}

// placeValue takes the first column that is left and is neither an id nor a timestamp.
func (t *tripletReader) placeValue(left []int) (int, error) {
	for k, j := range left {
		p, name := t.profile(j), t.name(j)
		isID := idHeading.MatchString(name) || keyHeading.MatchString(name) && t.distinct(t.body, j)
		isTime := timeHeading.MatchString(name) || p.isDate() || p.epoch && timeWord.MatchString(name)
		switch {
		case (isID || isTime) && t.pairs:
		case isID || isTime:
			t.warn("%s looks like an id or a time, so it is not taken as the value: --target takes it", t.describe(j))
		case p.epoch && t.pairs:
			return none, nil
		case p.epoch:
			return none, badOption("target", "%s would be the values, but looks like timestamps: "+
				"take it with --target, or leave it out with --drop", t.describe(j))
		case k > 0 && k+1 < len(left) && !t.pairs:
			return none, badOption("target", "any of %s may be the values: name one with --target", t.describeAll(left[k:]))
		default:
			return j, nil
		}
	}
	return none, nil
}

var timeWord = regexp.MustCompile(`(?i)time|date|when|created|epoch`)

func (t *tripletReader) takeRoles(roles [3]int) error {
	t.used = roles[:cmp.Or(max(0, slices.Index(roles[:], none)), len(roles))]
	if len(t.used) == 3 {
		places := mapped(t.used, t.describe)
		t.assume("row ids are in %s, column ids in %s, and values in %s", places[0], places[1], places[2])
	} else if t.options.GetEdges() {
		t.assume("the file has no column of weights, so each edge has the weight 1")
	} else if !t.pairs {
		t.warn("the file has no column of values, so each pair of ids has the value 1")
	}
	t.noteChoice(t.columns, t.used, nil)
	for k, j := range t.used {
		t.noteRole(t.columns, tripletRoles[k], j)
	}
	return t.learnDecimalMark(t.used[min(len(t.used), 2):])
}

// readsIDs reports whether the flags or the file's name make the rows into triplets.
func (r *reader) readsIDs() bool { return r.options.GetTriplets() || namesTriplets(r.src.name) }

// namesTriplets reports whether a file's name declares triplets.
func namesTriplets(name string) bool {
	name = bareName(name)
	return filepath.Ext(name) == ".triplets" || strings.HasSuffix(name, ".triplets"+filepath.Ext(name))
}
