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
	count int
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
	named := func(equal func(name string) bool) (found []int) {
		for j, name := range c.names {
			if equal(name) {
				found = append(found, j)
			}
		}
		return found
	}
	found := named(func(name string) bool { return name == word })
	if found == nil {
		found = named(func(name string) bool { return strings.EqualFold(name, word) })
	}
	if len(found) > 1 {
		return nil, fault.Inputf("input.read."+flag, "--%s: columns %d and %d are both named %s: give the number", flag, found[0]+1, found[1]+1, quote(word))
	} else if found != nil {
		return found, nil
	}
	from, to, isRange := strings.Cut(word, "-")
	if !isRange {
		to = from
	}
	lo, _ := strconv.Atoi(from)
	hi, _ := strconv.Atoi(to)
	if 1 <= lo && lo <= hi && hi <= c.count {
		for j := lo - 1; j < hi; j++ {
			found = append(found, j)
		}
		return found, nil
	}
	if c.names == nil {
		return nil, fault.Inputf("input.read."+flag, "--%s: there is no column %s: the columns have no names, so give a number from 1 to %d", flag, quote(word), c.count)
	}
	return nil, fault.Inputf("input.read."+flag, "--%s: there is no column %s: give a number from 1 to %d, or one of %s", flag, quote(word), c.count, list(c.names[c.first:], quote))
}

// resolve returns the feature columns and the target columns.
func (ch choice) resolve(c columns) (features, targets []int, err error) {
	taken := make([]bool, c.count)
	byName := ch.expectsNames() && c.names != nil
	if byName {
		if features, err = c.match(ch.expect.Names); err != nil {
			return nil, nil, err
		}
		for _, j := range features {
			taken[j] = true
		}
	} else if ch.expect != nil && c.count-c.first == ch.expect.Count {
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
	for j := c.first; j < c.count && !byName; j++ {
		if !taken[j] {
			features = append(features, j)
		}
	}
	return features, targets, nil
}

// match finds a model's columns by name.
func (c columns) match(names []string) ([]int, error) {
	found, absent := table.Match(names, c.names[c.first:])
	if absent != nil {
		return nil, badf("the model needs columns that the file lacks: %s; the file has %s", list(absent, quote), list(c.names[c.first:], quote))
	}
	for k := range found {
		found[k] += c.first
	}
	return found, nil
}

// noteChoice records which columns became targets, and which were left out.
func (r *reader) noteChoice(c columns, features, targets []int) {
	used := make([]bool, c.count)
	var chosen, left []string
	for _, j := range slices.Concat(features, targets) {
		used[j] = true
	}
	for _, j := range targets {
		chosen = append(chosen, c.describe(j))
	}
	for j := c.first; j < c.count; j++ {
		if !used[j] {
			left = append(left, c.describe(j))
		}
	}
	if chosen != nil {
		r.assume("the target is %s", list(chosen, printable))
	}
	if left != nil {
		r.assume("left out: %s", list(left, printable))
	}
}

func pick(names []string, columns []int) []string {
	if names == nil {
		return nil
	}
	picked := make([]string, len(columns))
	for k, j := range columns {
		picked[k] = names[j]
	}
	return picked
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
	c := columns{count: out.Data.Cols, names: out.ColNames}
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

func namedTargets(names []string) (targets []*pb.Target) {
	for _, name := range names {
		targets = append(targets, &pb.Target{Name: name})
	}
	return targets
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
		return nil, fault.Inputf("input.targets", "the targets are %d x %d, but the data has %d rows: %s", g.Rows, g.Cols, rows, hint)
	}
	return r.densify(g)
}

// densify returns a dense copy of a grid.
func (r *reader) densify(g *spool.Grid) (*spool.Grid, error) {
	all := make([]int, g.Cols)
	for j := range all {
		all[j] = j
	}
	return g.Pick(r.ctx, all)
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
		return y.blame(err)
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
	if r.out.TargetInfo = info; targets.Cols != width {
		r.out.TargetInfo = nil
		if slices.ContainsFunc(info, func(t *pb.Target) bool { return len(t.GetClasses()) > 0 }) {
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
	classes := slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(labels))), func(label string) bool { return label == "" })
	positions := make([]float64, len(labels))
	for i, label := range labels {
		positions[i] = missing
		if at, found := slices.BinarySearch(classes, label); found {
			positions[i] = float64(at)
		}
	}
	return &pb.Target{Name: name, Classes: slices.Clone(classes)}, positions
}
