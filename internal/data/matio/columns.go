package matio

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/blockstep/blockstep/internal/data/spool"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/fault"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// ExpectedColumns describes the matrix that a model was fitted to.
type ExpectedColumns struct {
	// A file without names that has just Count columns loses none to target or drop.
	// A LIBSVM file is widened or cut to it, unless AnyWidth is set.
	Count    int
	AnyWidth bool
	// If the file has names too, exactly these columns are read, in this order.
	Names []string
}

// A choice says which columns are targets, and which are left out.
type choice struct {
	target, drop []string
	expect       *ExpectedColumns
}

func (ch choice) expectsNames() bool { return ch.expect != nil && len(ch.expect.Names) > 0 }

// columns are those that a choice picks from, with indices from 0.
type columns struct {
	width int
	names []string // nil if they have none
	// first is 1 if column 0 holds the row names.
	first int
}

// describe words a column for a message: column 3 ("age").
func (c columns) describe(j int) string {
	if j < len(c.names) && c.names[j] != "" {
		return fmt.Sprintf("column %d (%s)", j+1, quote(c.names[j]))
	}
	return fmt.Sprintf("column %d", j+1)
}

// find returns the columns that a name, a number or a range such as 2-5 stands for.
func (c columns) find(flag, word string) ([]int, error) {
	word = strings.TrimSpace(word)
	named := span(0, len(c.names))
	found := without(named, func(j int) bool { return c.names[j] != word })
	if len(found) == 0 {
		found = without(named, func(j int) bool { return !strings.EqualFold(c.names[j], word) })
	}
	if len(found) > 1 {
		return nil, badOption(flag, "--%s: columns %d and %d are both named %s: give the number",
			flag, found[0]+1, found[1]+1, quote(word))
	} else if len(found) == 1 {
		return found, nil
	}
	from, to, isRange := strings.Cut(word, "-")
	if !isRange {
		to = from
	}
	lo, _ := strconv.Atoi(from)
	hi, _ := strconv.Atoi(to)
	if 1 <= lo && lo <= hi && hi <= c.width {
		return span(lo-1, hi), nil
	}
	remedy := fmt.Sprintf("the columns have no names, so give a number from 1 to %d", c.width)
	if c.names != nil {
		remedy = fmt.Sprintf("give a number from 1 to %d, or one of %s", c.width, list(c.names[c.first:], quote))
	}
	return nil, badOption(flag, "--%s: there is no column %s: %s", flag, quote(word), remedy)
}

// resolve returns the feature columns and the target columns.
func (ch choice) resolve(c columns) (features, targets []int, err error) {
	taken := make([]bool, c.width)
	byName := ch.expectsNames() && c.names != nil
	if byName {
		features, err = c.match(ch.expect.Names)
		if err != nil {
			return nil, nil, err
		}
		for _, j := range features {
			taken[j] = true
		}
	} else if ch.expect != nil && c.width-c.first == ch.expect.Count {
		ch.target, ch.drop = nil, nil
	}
	for k, word := range slices.Concat(ch.target, ch.drop) {
		flag := "drop"
		if k < len(ch.target) {
			flag = "target"
		}
		found, err := c.find(flag, word)
		if err != nil && ch.expect == nil {
			return nil, nil, err
		}
		for _, j := range found {
			if flag == "target" && !taken[j] {
				targets = append(targets, j)
			}
			taken[j] = true
		}
	}
	if !byName {
		features = without(span(c.first, c.width), func(j int) bool { return taken[j] })
	}
	return features, targets, nil
}

// match finds a model's columns by name.
func (c columns) match(names []string) ([]int, error) {
	have := c.names[c.first:]
	found, absent := table.Match(names, have)
	if absent != nil {
		return nil, badf("the model needs columns that the file lacks: %s; the file has %s",
			list(absent, quote), list(have, quote))
	}
	return mapped(found, func(j int) int { return c.first + j }), nil
}

// noteChoice records which columns became targets, and which were left out.
func (r *reader) noteChoice(c columns, features, targets []int) {
	used := make([]bool, c.width)
	for _, j := range slices.Concat(features, targets) {
		used[j] = true
	}
	if len(targets) > 0 {
		r.assume("the target is %s", list(mapped(targets, c.describe), printable))
	}
	if left := without(span(c.first, c.width), func(j int) bool { return used[j] }); len(left) > 0 {
		r.assume("left out: %s", list(mapped(left, c.describe), printable))
	}
}

func pick(names []string, columns []int) []string {
	if names == nil {
		return nil
	}
	return mapped(columns, func(j int) string { return names[j] })
}

func replace(g **spool.Grid, with *spool.Grid, err error) error {
	if err == nil {
		_ = (*g).Close()
		*g = with
	}
	return err
}

// arrange transposes the matrix, then makes whatever choice of columns the format left open.
func (r *reader) arrange() error {
	out := &r.out
	if r.options.GetTranspose() && !r.pairs {
		t, err := out.Data.Transpose(r.ctx)
		if err := replace(&out.Data, t, err); err != nil {
			return err
		}
		out.RowNames, out.ColNames = out.ColNames, out.RowNames
	}
	if r.choice.target == nil && r.choice.drop == nil && (!r.choice.expectsNames() || out.ColNames == nil) {
		return nil
	}
	c := columns{width: out.Data.Cols, names: out.ColNames}
	features, targets, err := r.choice.resolve(c)
	if err != nil {
		return err
	}
	r.noteChoice(c, features, targets)
	if targets != nil {
		if out.Targets != nil {
			r.warn("the file's own labels are left out, because --target names a column")
		}
		picked, err := out.Data.Pick(r.ctx, targets)
		if err := replace(&out.Targets, picked, err); err != nil {
			return err
		}
		out.TargetInfo = namedTargets(pick(c.names, targets))
	}
	out.ColNames = pick(c.names, features)
	selected, err := out.Data.Select(r.ctx, features)
	return replace(&out.Data, selected, err)
}

func namedTargets(names []string) []*pb.Target {
	return mapped(names, func(name string) *pb.Target { return &pb.Target{Name: name} })
}

func hasClassNames(t *pb.Target) bool { return len(t.GetClasses()) > 0 }

func (r *reader) columnGrid(values []float64) *spool.Grid {
	return spool.FromBlock(r.config, table.Dense(len(values), 1, values).Data)
}

// asTargets turns a grid into dense targets for so many rows, and closes it. A row vector becomes a column.
func (r *reader) asTargets(g *spool.Grid, rows int) (*spool.Grid, error) {
	defer func() { _ = g.Close() }()
	if g.Rows == 1 && g.Cols == rows {
		t, err := g.Transpose(r.ctx)
		if err := replace(&g, t, err); err != nil {
			return nil, err
		}
	}
	if g.Rows != rows {
		hint := "give one row of targets for each"
		if g.Rows == rows-1 || g.Rows == rows+1 {
			hint = "check that both or neither begin with a header"
		}
		return nil, fault.Inputf("input.targets", "the targets are %d x %d, but the data has %d rows: %s",
			g.Rows, g.Cols, rows, hint)
	}
	return g.Pick(r.ctx, span(0, g.Cols))
}

func (r *reader) addTargetFile(file Source) error {
	y := newReader(r.ctx, file, nil, r.config)
	defer y.close()
	y.allTargets, y.wantRows = true, r.out.Data.Rows
	y.shared = &pb.ReadOptions{Decimal: r.options.GetDecimal(), Encoding: r.options.GetEncoding()}
	err := y.parse()
	if err == nil {
		err = r.takeTargets(y)
	}
	if err != nil {
		return y.nameError(err)
	}
	for _, note := range y.out.Reading.GetAssumptions() {
		r.assume("targets: %s", note)
	}
	for _, note := range y.out.Reading.GetWarnings() {
		r.warn("targets: %s", note)
	}
	return nil
}

func (r *reader) takeTargets(y *reader) error {
	from, info := &y.out.Targets, y.out.TargetInfo
	if *from == nil {
		from, info = &y.out.Data, namedTargets(y.out.ColNames)
	}
	if r.out.Targets != nil {
		r.assume("the targets come from --y, not from the file's own labels")
	}
	width := (*from).Cols
	targets, err := r.asTargets(*from, r.out.Data.Rows)
	if err := replace(&r.out.Targets, targets, err); err != nil {
		return err
	}
	r.out.TargetInfo = info
	if targets.Cols != width {
		r.out.TargetInfo = nil
		if slices.ContainsFunc(info, hasClassNames) {
			return badf("the labels are all in one row: put one on each line")
		}
		return nil
	}
	return r.alignTargets(y.out.RowNames)
}

// alignTargets puts the targets in the data's order, if both files name the same rows.
func (r *reader) alignTargets(names []string) error {
	if names == nil || r.out.RowNames == nil || slices.Equal(names, r.out.RowNames) {
		return nil
	}
	order, absent := table.Match(r.out.RowNames, names)
	if absent != nil {
		r.warn("the rows of the data and of the targets have different names, so they are paired by position")
		return nil
	}
	all, err := r.out.Targets.Read(0, len(names))
	if err != nil {
		return err
	}
	r.assume("the targets are paired with the data by row name, since their order differs")
	return replace(&r.out.Targets, spool.FromBlock(r.config, table.PickRows(all, order)), nil)
}

// classesOf returns the distinct labels, sorted, and each label's position among them. A missing label is NaN.
func classesOf(name string, labels []string) (*pb.Target, []float64) {
	named := without(labels, func(label string) bool { return label == "" })
	classes := slices.Clone(slices.Compact(slices.Sorted(slices.Values(named))))
	positions := make([]float64, len(labels))
	for i, label := range labels {
		positions[i] = missing
		if at, found := slices.BinarySearch(classes, label); found {
			positions[i] = float64(at)
		}
	}
	return &pb.Target{Name: name, Classes: classes}, positions
}
