package matio

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/spool"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// The variables that carry names beside a matrix in a MATLAB or .npz file.
const (
	rowNamesVariable = "row_names"
	colNamesVariable = "col_names"
)

// A variable is one named array of a file, not yet loaded.
type variable struct {
	name    string
	shape   []int
	kind    string // such as "double", "sparse" or "cell"
	complex bool
	// numbers is nil unless the array is numeric. It joins all indices but the first into the columns,
	// in the file's own order.
	numbers func() (*spool.Grid, error)
	// words is nil unless the array may be a list of texts.
	words func() ([]string, error)
	// columnMajor says that the first index runs fastest.
	columnMajor bool
}

func (v variable) String() string {
	sizes, kind := mapped(v.shape, strconv.Itoa), v.kind
	if v.complex {
		kind = "complex " + kind
	}
	return fmt.Sprintf("%s (%s)", quote(v.name), strings.TrimSpace(strings.Join(sizes, " x ")+" "+printable(kind)))
}

// flatten returns the first size of a shape, and the product of the others.
func flatten(shape []int) (rows, cols int, err error) {
	rows, cols = 1, 1
	for k, size := range shape {
		if size < 0 || size > spool.MaxSide || k > 0 && cols*size > spool.MaxSide {
			return 0, 0, badf("an array of shape %v is past the limit of %d rows or columns", shape, spool.MaxSide)
		} else if k == 0 {
			rows = size
		} else {
			cols *= size
		}
	}
	return rows, cols, nil
}

// usable says why a variable is not a real matrix.
func (v variable) usable() error {
	what := "the array"
	if v.name != "" {
		what = "the variable " + v.String()
	}
	switch {
	case v.complex:
		return badf("%s holds complex values: save its real part or its magnitude", what)
	case v.numbers == nil && v.name == "":
		return badf("the array is not numeric: its type is %s; save it as numbers", printable(v.kind))
	case v.numbers == nil:
		return badf("%s is not numeric: save the matrix itself as a variable", what)
	case len(v.shape) > 2 && slices.ContainsFunc(v.shape[2:], func(size int) bool { return size != 1 }):
		return badf("%s has more than two dimensions, %v: reshape it to a row for each sample", what, v.shape)
	}
	return nil
}

func (v variable) load() (*spool.Grid, error) {
	if err := v.usable(); err != nil {
		return nil, err
	}
	return v.numbers()
}

func listVariables(variables []variable) string {
	return list(mapped(variables, variable.String), printable)
}

func findVariable(variables []variable, name string) (variable, bool) {
	if k := slices.IndexFunc(variables, func(v variable) bool { return v.name == name }); k >= 0 {
		return variables[k], true
	}
	return variable{}, false
}

// chooseData returns the variable that was named, or else the one numeric matrix that is not a vector.
func (r *reader) chooseData(variables []variable) (variable, error) {
	if len(variables) == 0 {
		return variable{}, badf("the file holds no variable")
	}
	if name := r.options.GetVariable(); name != "" {
		if v, found := findVariable(variables, name); found {
			return v, nil
		}
		return variable{}, badOption("variable", "there is no variable %s: give --var one of %s",
			quote(name), listVariables(variables))
	}
	numeric := without(variables, func(v variable) bool {
		return v.numbers == nil || slices.Contains(r.choice.target, v.name)
	})
	matrices := without(numeric, func(v variable) bool { return len(v.shape) < 2 || min(v.shape[0], v.shape[1]) < 2 })
	// What cannot be read gives way to what can.
	usable := without(matrices, func(v variable) bool { return len(v.shape) > 2 && v.usable() != nil })
	for _, candidates := range [][]variable{usable, matrices, numeric, variables} {
		if len(candidates) == 1 {
			if len(variables) > 1 {
				r.assume("the data is the variable %s, among %s; --var names another",
					quote(candidates[0].name), listVariables(variables))
			}
			return candidates[0], nil
		} else if len(candidates) > 1 {
			break
		}
	}
	if r.allTargets {
		return variable{}, badf("--y needs a file with one variable, and this has %s", listVariables(variables))
	}
	return variable{}, badOption("variable",
		"no single numeric matrix stands out as the data: name one with --var; the file holds %s", listVariables(variables))
}

// readVariables takes the data, its names and its targets from a file of variables.
func (r *reader) readVariables(variables []variable) error {
	data, err := r.chooseData(variables)
	if err != nil {
		return err
	}
	if r.allTargets && data.words != nil {
		return r.labelsOnly(data)
	}
	r.out.Data, err = data.load()
	if err != nil {
		return err
	}
	names := func(name string, count int) []string {
		if v, found := findVariable(variables, name); found && v.words != nil {
			if words, err := v.words(); err == nil && len(words) == count {
				r.assume("the variable %s holds names", name)
				return words
			}
		}
		return nil
	}
	r.out.RowNames, r.out.ColNames = names(rowNamesVariable, r.out.Data.Rows), names(colNamesVariable, r.out.Data.Cols)

	var targets []variable
	for _, name := range r.choice.target {
		if v, found := findVariable(variables, name); found {
			targets = append(targets, v)
		} else if r.out.ColNames == nil && r.choice.expect == nil && strings.Trim(name, "0123456789-") != "" {
			return badOption("target", "--target: there is no variable %s: give a column's number, or one of %s",
				quote(name), listVariables(variables))
		}
	}
	if targets == nil {
		return nil
	} else if len(targets) < len(r.choice.target) && r.choice.expect == nil {
		return badOption("target", "--target names both variables and columns: use one kind")
	}
	r.choice.target = nil
	return r.loadTargets(targets)
}

func (r *reader) labelsOnly(v variable) error {
	g, info, err := r.loadTarget(v)
	r.out.Targets, r.out.TargetInfo = g, []*pb.Target{info}
	return err
}

// loadTargets sets the variables side by side.
func (r *reader) loadTargets(variables []variable) (err error) {
	rows, others, hint := r.out.Data.Rows, r.out.Data.Cols, "add --transpose"
	if r.options.GetTranspose() {
		rows, others, hint = others, rows, "leave out --transpose"
	}
	byColumns := spool.NewDense(r.config)
	defer byColumns.Close()
	for _, v := range variables {
		g, info, err := r.loadTarget(v)
		if err != nil {
			return err
		}
		defer func() { _ = g.Close() }()
		switch {
		case g.Rows == rows:
			t, err := g.Transpose(r.ctx)
			if err := replace(&g, t, err); err != nil {
				return err
			}
		case g.Rows*g.Cols == others && others != rows:
			return badOption("target", "the target %s has a value for each of the data's %d columns, but rows are samples: %s",
				v, others, hint)
		case g.Cols == rows:
			r.assume("the target %s has a column for each sample, and is transposed", v)
		default:
			return badOption("target", "the target %s does not have a row for each of the data's %d", v, rows)
		}
		for j := range g.Rows {
			if g.Rows > 1 {
				info = &pb.Target{Name: fmt.Sprintf("%s%d", v.name, j+1)}
			}
			r.out.TargetInfo = append(r.out.TargetInfo, info)
		}
		err = g.Each(r.ctx, func(b *blocks.Block) error {
			for i := range b.Rows {
				if err := byColumns.Append(b.Slice(i, i+1).Dense().Values...); err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	r.out.Targets, err = byColumns.ByColumns(r.ctx, rows, len(r.out.TargetInfo))
	return err
}

func (r *reader) loadTarget(v variable) (*spool.Grid, *pb.Target, error) {
	if v.words == nil {
		g, err := v.load()
		return g, &pb.Target{Name: v.name}, err
	}
	labels, err := v.words()
	if err != nil {
		return nil, nil, err
	}
	target, positions := classesOf(v.name, labels)
	return r.columnGrid(positions), target, nil
}
