package matio

import (
	"bytes"
	"cmp"
	"slices"
	"strconv"
	"unicode/utf8"

	"google.golang.org/protobuf/proto"

	"github.com/blockstep/blockstep/internal/data/schema"
	"github.com/blockstep/blockstep/internal/data/table"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// ExpectedColumns describes the data that a model was fitted to. New rows are matched to it by
// name if both have names, and otherwise by where its file had each column.
type ExpectedColumns struct {
	// Count and Names are those of the matrix's columns. A LIBSVM file is widened or cut to Count, unless AnyWidth is set.
	Count    int
	AnyWidth bool
	Names    []string
	// Reading is that of the fit's file, and Targets are the fit's. A stored fit may have no schema in it.
	Reading *pb.Reading
	Targets []*pb.Target
	// EveryRow keeps the rows whose cells are all empty.
	EveryRow bool

	// design is nil unless the fit has categories or fills holes.
	design *schema.Design
	// features has an entry for each column that is read from a file: its name, if it has one.
	features []string
	// given holds the user's own choice of columns, in place of the fit's.
	given choice
}

// expectFit has the reader look for a fit's columns, and for its targets if the file has them.
func (r *reader) expectFit(fit *ExpectedColumns) (err error) {
	if fit == nil {
		return nil
	}
	e, record := fit.encoded(), fit.Reading.GetSchema()
	e.Reading, e.given = fit.Reading, r.choice
	if schema.Find(record, schema.Category) != nil || record.GetNa() == schema.Mean {
		e.design, err = schema.Stored(record, fit.Count, fit.Names)
		if err != nil {
			return err
		}
		e.features = mapped(e.design.Features, func(f schema.Feature) string { return f.Name })
	}
	r.choice.expect, r.design, r.forFit, r.keepsEmptyRows = e, e.design, true, fit.EveryRow
	r.knownClasses = len(fit.Targets) > 0 && hasClassNames(fit.Targets[0])
	r.naValues = newNaValues(slices.Concat(record.GetNaValues(), r.options.GetNaValues()))
	if mark := record.GetDecimal(); mark == "." || mark == "," {
		r.usualMark = mark[0]
	}
	if r.options.GetTriplets() {
		return nil
	}
	if r.choice.drop == nil {
		r.choice.drop = fit.Reading.GetDrop()
	}
	if r.choice.target == nil {
		// Names find the targets wherever they stand, so they come before the numbers that were given.
		r.choice.target = slices.DeleteFunc(mapped(fit.Targets, (*pb.Target).GetName), func(s string) bool { return s == "" })
	}
	if len(r.choice.target) == 0 {
		r.choice.target = fit.Reading.GetTarget()
	}
	return nil
}

// encoded expects the matrix's own columns, with a column for each level.
func (e *ExpectedColumns) encoded() *ExpectedColumns {
	plain := *e
	plain.design, plain.features = nil, e.Names
	if e.Names == nil {
		plain.features = make([]string, max(0, e.Count))
	}
	if schema.Find(e.Reading.GetSchema(), schema.Category) != nil {
		plain.Reading = nil
	}
	return &plain
}

func (e *ExpectedColumns) record() *pb.Schema { return e.Reading.GetSchema() }

// byName reports whether columns are matched by their names.
func (e *ExpectedColumns) byName(c columns) bool {
	return c.names != nil && e.Names != nil && (e.record() == nil || e.record().GetNamed())
}

// isEncodedIn recognizes a table that `convert` wrote, with a column for each level.
func (e *ExpectedColumns) isEncodedIn(c columns) bool {
	if e.design == nil || !e.design.HasCategories() || c.names == nil {
		return false
	}
	_, absent := table.Match(e.Names, c.names)
	return absent == nil
}

// holdsLevels reports whether a matrix of numbers has the categories as the fit's file had, one column each.
func (e *ExpectedColumns) holdsLevels(c columns) bool {
	if !e.design.HasCategories() {
		return true
	}
	for _, f := range e.design.Features {
		if f.Levels == nil {
			continue
		} else if _, err := strconv.ParseFloat(f.Levels[0], 64); err != nil {
			return false
		}
	}
	return !e.isEncodedIn(c) && (c.width != e.Count || e.Count == len(e.features))
}

// hasRowNames says what the fit knows of a table's first column.
func (e *ExpectedColumns) hasRowNames(c columns) (has, known bool) {
	roles, heading := schema.Roles(e.record()), schema.Find(e.record(), schema.RowNames)
	switch {
	case e.byName(c) && c.names[0] != "" && slices.Contains(e.features, c.names[0]):
		return false, true
	case heading != nil && c.names != nil && heading.GetName() == c.names[0] && c.width > 1:
		return true, true
	case e.byName(c):
		return false, false
	case c.width == len(roles) && e.given.target == nil && e.given.drop == nil:
		return true, roles[0] == schema.RowNames || c.words[0] && roles[0] == schema.Number
	}
	return false, e.isCategory(0) && !c.words[min(1, c.width-1)]
}

// match returns the columns of the fit's features, in its order, and those of the targets that the file has.
func (ch choice) match(c columns) (features, targets []int, err error) {
	e := ch.expect
	switch {
	case e.byName(c):
		features, err = c.findNames(e.features)
		targets, _ = c.findAll("target", ch.target, true)
		return features, without(targets, among(features)), err
	case e.record().GetWidth() > 0 && schema.Find(e.record(), schema.RowID) == nil:
		return e.matchPositions(c)
	case c.width-c.first == len(e.features):
		return span(c.first, c.width), nil, nil
	}
	features, targets, _ = ch.apply(c, true)
	if _, err := c.findAll("drop", ch.drop, false); err != nil && targets != nil && c.names == nil {
		return nil, nil, badOption("drop", "the file has no names, and fewer columns than the fit's had: "+
			"say which are no features with --target and --drop")
	}
	return features, targets, nil
}

// findNames finds a model's columns by name. Two of one name pair up only with the same two, in the same order.
func (c columns) findNames(names []string) ([]int, error) {
	have := c.names[c.first:]
	found, absent := table.Match(names, have)
	if absent != nil {
		return nil, badf("the model needs columns that the file lacks: %s; the file has %s",
			list(absent, quote), list(have, quote))
	} else if name, repeats := table.Ambiguous(names, have); repeats {
		return nil, badf("the file has more than one column named %s, so it is not known which the model needs: "+
			"rename or remove the others", quote(name))
	}
	return mapped(found, func(j int) int { return c.first + j }), nil
}

// An arrangement is where a file has the features and the targets.
type arrangement struct{ features, targets []int }

// matchPositions tries the columns of the fit's file, with and without its row names, its targets and what it left
// out. It refuses a file that two of those would read differently.
func (e *ExpectedColumns) matchPositions(c columns) (features, targets []int, err error) {
	left, targets, err := e.given.apply(c, false)
	if err != nil || len(left) == len(e.features) {
		return left, targets, err
	}
	var fitting []arrangement
	for present := range 8 {
		a, fits := e.arrange(left, present&1 > 0 && c.first == 0, present&2 > 0 && targets == nil, present&4 > 0)
		if fits && !e.hasWordsForNumbers(c, a) {
			fitting = append(fitting, a)
		}
	}
	roles := schema.Roles(e.record())
	usedAll := len(roles)-btoi(roles[0] == schema.RowNames) == len(e.features)
	switch {
	case fitting == nil && (len(left) < len(e.features) || usedAll):
		return left, targets, nil // the model says what it makes of another width
	case fitting == nil:
		return nil, nil, badf("the file has %d columns and no names to match, and the fit took %d features from %d: "+
			"say which are no features with --target and --drop", c.width, len(e.features), len(roles))
	}
	first := fitting[0]
	for _, other := range fitting[1:] {
		if !slices.Equal(other.features, first.features) {
			return nil, nil, badf("the file has no names to match, and lacks some of the fit's %d columns, so that either %s "+
				"or %s may be no feature: say which with --target or --drop", len(roles),
				c.describeAll(without(left, among(first.features))), c.describeAll(without(left, among(other.features))))
		} else if !slices.Equal(other.targets, first.targets) {
			first.targets = nil
		}
	}
	return first.features, append(targets, first.targets...), nil
}

// arrange lays the fit's columns, of the kinds that are said to be present, over those of a file.
func (e *ExpectedColumns) arrange(left []int, names, targets, unused bool) (a arrangement, fits bool) {
	roles := schema.Roles(e.record())
	trained := columns{width: len(roles), names: make([]string, len(roles))}
	for _, c := range e.record().GetColumns() {
		trained.names[min(max(0, int(c.GetNumber())-1), len(roles)-1)] = c.GetName()
	}
	place, at := map[int]int{}, 0
	for j, role := range roles {
		isFeature := role == schema.Number || role == schema.Category
		if !isFeature && !cmp.Or(role == schema.RowNames && names, role == schema.Target && targets,
			role != schema.RowNames && role != schema.Target && unused) {
			continue
		} else if at == len(left) {
			return a, false
		} else if isFeature {
			a.features = append(a.features, left[at])
		}
		place[j], at = left[at], at+1
	}
	if targets {
		order, _ := trained.findAll("target", e.Reading.GetTarget(), true)
		a.targets = mapped(without(order, func(j int) bool { return roles[j] != schema.Target }),
			func(j int) int { return place[j] })
	}
	return a, at == len(left)
}

func (e *ExpectedColumns) isCategory(k int) bool {
	return e.design != nil && k < len(e.design.Features) && e.design.Features[k].Levels != nil
}

func (e *ExpectedColumns) hasWordsForNumbers(c columns, a arrangement) bool {
	for k, j := range a.features {
		if c.words != nil && c.words[j] && !e.isCategory(k) {
			return true
		}
	}
	return false
}

// followEncoding reads a text that is not UTF-8 in the code page that the fit was given.
func (r *reader) followEncoding() {
	if r.choice.expect == nil || r.options.GetEncoding() != "" || r.choice.expect.record().GetEncoding() == "" {
		return
	}
	head := r.src.head()
	if whole := head[:bytes.LastIndexAny(head, "\r\n")+1]; !utf8.Valid(whole) {
		r.shared = proto.CloneOf(r.shared)
		r.shared.Encoding = r.choice.expect.record().GetEncoding()
	}
}

// hasExpectedNames reports whether a row names all of a fit's features, however like numbers they look.
func (l *layout) hasExpectedNames(r row) bool {
	e := l.choice.expect
	if e == nil || !e.record().GetNamed() || e.record().GetTranspose() || len(e.features) < 2 {
		return false
	}
	_, absent := table.Match(e.features, mapped(r.cells, l.label))
	return absent == nil
}
