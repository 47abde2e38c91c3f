package main

import (
	"context"
	"fmt"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/blockstep/blockstep/internal/data/matio"
	"github.com/blockstep/blockstep/internal/data/table"
)

// mostInlineBounds is the most that a request may list. More go as a data set.
const mostInlineBounds = 10_000

// A namedList holds bounds or weights. Its names are nil unless a file gave them.
type namedList struct {
	values []float64
	names  []string
}

func (l namedList) fitsInRequest() bool { return l.names == nil && len(l.values) <= mostInlineBounds }

// parseBounds reads numbers with commas between them, or else a file. An empty place or cell becomes none.
func parseBounds(ctx context.Context, flag, text string, none float64) (bounds namedList, err error) {
	if text == "" {
		return bounds, nil
	}
	for word := range strings.SplitSeq(text, ",") {
		bound := none
		word = strings.TrimSpace(word)
		if word != "" {
			bound, err = strconv.ParseFloat(word, 64)
		}
		if err != nil {
			break
		}
		bounds.values = append(bounds.values, bound)
	}
	if err == nil {
		return bounds, nil
	}
	if checkFile(text) != nil {
		return bounds, usagef("%s takes a number, a list with commas, or a file, and %q is none of those", flag, text)
	}
	bounds, err = readList(ctx, flag, text)
	for j, bound := range bounds.values {
		if math.IsNaN(bound) {
			bounds.values[j] = none
		}
	}
	if table.CountsUp(bounds.names) {
		bounds.names = nil
	}
	return bounds, err
}

// readList reads a file of one row or one column.
func readList(ctx context.Context, flag, path string) (namedList, error) {
	file, err := os.Open(path)
	if err != nil {
		return namedList{}, usagef("%s: %v", flag, err)
	}
	defer file.Close()
	t, err := matio.ReadTable(ctx, matio.Input{Data: matio.Source{Name: path, R: file}, List: true})
	switch {
	case err != nil:
		return namedList{}, fmt.Errorf("%s: %w", flag, err)
	case t.Data.Cols == 1:
		return namedList{t.Data.Dense().Values, t.RowNames}, nil
	case t.Data.Rows == 1:
		return namedList{t.Data.Dense().Values, t.ColNames}, nil
	}
	return namedList{}, usagef("%s: %s has %d rows and %d columns: give one row or one column",
		flag, path, t.Data.Rows, t.Data.Cols)
}

// boundsTable returns a row (lower, upper) for each column, with a missing entry where there is no bound.
func boundsTable(lower, upper namedList) (*table.Table, error) {
	count := max(len(lower.values), len(upper.values))
	t := table.Dense(count, 2, slices.Repeat([]float64{math.NaN()}, 2*count))
	t.RowNames = lower.names
	if t.RowNames == nil {
		t.RowNames = upper.names
	}
	for side, bounds := range []namedList{lower, upper} {
		if bounds.values == nil {
			continue
		}
		places, absent := table.Match(t.RowNames, bounds.names)
		switch forAll := len(bounds.values) == 1 && bounds.names == nil; {
		case forAll:
		case len(bounds.values) != count:
			return nil, usagef("--lower has %d bounds and --upper has %d: give each one bound, or one for every column",
				len(lower.values), len(upper.values))
		case absent != nil:
			return nil, usagef("only one of --lower and --upper names the column %q: name the same columns in both, or none",
				absent[0])
		}
		for j := range count {
			at := j % len(bounds.values)
			if bounds.names != nil {
				at = places[j]
			}
			switch bound := bounds.values[at]; {
			case bound == math.Inf(2*side-1):
			case math.IsNaN(bound) || math.IsInf(bound, 0):
				return nil, usagef("the bound %g for column %d leaves no usable number: correct --lower or --upper", bound, at+1)
			default:
				t.Data.Values[2*j+side] = bound
			}
		}
	}
	return t, nil
}

// parseFloats reads a number from each word.
func parseFloats(words []string) (values []float64, ok bool) {
	for _, word := range words {
		value, err := strconv.ParseFloat(strings.TrimSpace(word), 64)
		if err != nil {
			return nil, false
		}
		values = append(values, value)
	}
	return values, true
}
