package matio

import (
	"encoding/json"
	"regexp"
	"slices"
	"strings"
)

// A pandasFrame is what pandas records of a data frame in a Parquet file.
type pandasFrame struct {
	// Index holds the name of a stored column, or a pandasRange, for each level.
	Index   []json.RawMessage `json:"index_columns"`
	Columns []pandasColumn    `json:"columns"`
}

type pandasColumn struct {
	Name string `json:"field_name"`
	Type string `json:"pandas_type"`
}

// A pandasRange is an index that counts, and is not stored.
type pandasRange struct {
	Name        string
	Start, Step int64
}

// unnamedIndex matches the columns in which pandas and Dask keep an index that has no name.
var unnamedIndex = regexp.MustCompile(`^__(index_level_\d+|null_dask_index)__$`)

func (f *parquetFooter) pandasFrame() (frame pandasFrame) {
	for _, note := range f.Notes {
		if note.Key == "pandas" {
			_ = json.Unmarshal([]byte(note.Value), &frame) // what is not understood is left empty
		}
	}
	return frame
}

func (f pandasFrame) isCategorical(name string) bool {
	return slices.Contains(f.Columns, pandasColumn{Name: name, Type: "categorical"})
}

// separateIndex returns the columns that name the rows, and the others. A level that a flag names is no index.
func (r *reader) separateIndex(all []*parquetColumn, frame pandasFrame) (index, others []*parquetColumn, err error) {
	named := columns{width: len(all), names: mapped(all, func(c *parquetColumn) string { return c.name })}
	words := r.namedColumns()
	mentioned := make([]bool, len(all))
	for _, word := range words {
		found, _ := named.find("", word)
		for _, j := range found {
			mentioned[j] = true
		}
	}
	var levels []*parquetColumn
	for _, level := range frame.Index {
		var name string
		var counted pandasRange
		if json.Unmarshal(level, &name) == nil && !unnamedIndex.MatchString(name) {
			j := slices.Index(named.names, name)
			if j >= 0 && !mentioned[j] && !slices.Contains(levels, all[j]) && !r.expectsColumn(name) {
				levels = append(levels, all[j])
			}
		} else if json.Unmarshal(level, &counted) == nil && counted.Name != "" &&
			!slices.Contains(named.names, counted.Name) {
			levels = append(levels, &parquetColumn{name: counted.Name, counted: &counted})
		}
	}
	index = without(all, func(c *parquetColumn) bool { return !unnamedIndex.MatchString(c.name) })
	all = without(all, func(c *parquetColumn) bool { return slices.Contains(index, c) })
	others = without(all, func(c *parquetColumn) bool { return slices.Contains(levels, c) })
	if len(index) == 0 {
		index = nil
	}
	isNumber := func(word string) bool {
		return strings.Trim(word, "0123456789- ") == "" && !slices.Contains(named.names, word)
	}
	switch {
	case levels == nil || r.options.RowNames != nil && !r.options.GetRowNames():
		return index, all, nil
	case slices.ContainsFunc(words, isNumber):
		return nil, nil, badf("pandas shows the index %s as the first column, but stores it last, so a column's number "+
			"is ambiguous: give columns by name, or add --row-names=false", quote(levels[0].name))
	case r.readsIDs() && (len(levels) == 2 || len(others) < 3):
		return index, slices.Concat(levels, others), nil
	}
	r.assume("pandas' index gives the row names: %s",
		list(mapped(levels, func(c *parquetColumn) string { return c.name }), quote))
	return slices.Concat(index, levels), others, nil
}

// namedColumns lists the columns that the flags speak of.
func (r *reader) namedColumns() []string {
	return slices.Concat(r.options.GetTarget(), r.options.GetDrop(), r.options.GetCategorical(),
		without([]string{r.options.GetRowId(), r.options.GetColId()}, func(word string) bool { return word == "" }))
}

// expectsColumn reports whether the model that is to predict has a feature or a target of this name.
func (r *reader) expectsColumn(name string) bool {
	return r.choice.expect != nil && slices.Contains(slices.Concat(r.choice.expect.features, r.choice.target), name)
}
