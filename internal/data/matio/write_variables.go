package matio

import (
	"fmt"
	"strings"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/table"
)

// A namedPart is a variable to be written: numbers or words.
type namedPart struct {
	name    string
	numbers *blocks.Block
	words   []string
}

// sideParts returns what goes beside the matrix in a file of variables.
func sideParts(t *table.Table) (parts []namedPart) {
	taken := map[string]bool{"X": true, "data": true, "indices": true, "indptr": true, "shape": true, "format": true}
	add := func(name string, numbers *blocks.Block, words []string) {
		for name = identifier(name); taken[name]; {
			name += "_"
		}
		taken[name], parts = true, append(parts, namedPart{name, numbers, words})
	}
	if t.RowNames != nil {
		add(rowNamesVariable, nil, t.RowNames)
	}
	if t.ColNames != nil {
		add(colNamesVariable, nil, t.ColNames)
	}
	if t.Targets != nil && !hasClasses(t) {
		add("y", t.Targets, nil)
	}
	for j := 0; hasClasses(t) && j < t.Targets.Cols; j++ {
		name := "y"
		if t.Targets.Cols > 1 {
			name = fmt.Sprintf("y%d", j+1)
		}
		values := mapped(span(0, t.Targets.Rows), func(i int) float64 { return t.Targets.Values[i*t.Targets.Cols+j] })
		if j < len(t.TargetInfo) && hasClassNames(t.TargetInfo[j]) && values != nil {
			add(name, nil, mapped(values, func(value float64) string { return targetLabel(t, j, value) }))
		} else {
			add(name, table.Dense(len(values), 1, values).Data, nil)
		}
	}
	for _, text := range t.Text {
		add(text.Name, nil, text.Values)
	}
	return parts
}

// identifier makes a name that MATLAB accepts for a variable.
func identifier(name string) string {
	isLetter := func(c rune) bool { return c|0x20 >= 'a' && c|0x20 <= 'z' }
	name = strings.Map(func(c rune) rune {
		if isLetter(c) || c >= '0' && c <= '9' {
			return c
		}
		return '_'
	}, name)
	if name == "" || !isLetter(rune(name[0])) {
		name = "x" + name
	}
	return name[:min(len(name), 56)]
}
