package matio

import (
	"math"
	"slices"
	"strconv"
	"strings"
)

// isMissingWord is isMissing among words, where Na is sodium and Nan is a name.
func isMissingWord(word string) bool { return word != "Na" && word != "Nan" && isMissing(word) }

// naValues are the user's own spellings of a missing value. A number matches however it is written.
type naValues struct {
	words   []string
	numbers []float64
}

func newNaValues(words []string) (v naValues) {
	for _, word := range words {
		word = strings.TrimSpace(word)
		v.words = append(v.words, word)
		if number, err := strconv.ParseFloat(word, 64); err == nil {
			v.numbers = append(v.numbers, number)
		}
	}
	return v
}

// mark voids the cells that match.
func (v *naValues) mark(cells []cell) {
	if v.words == nil {
		return
	}
	for k := range cells {
		if c := &cells[k]; !c.void && v.matches(c) {
			if c.form >= typedNumber {
				c.text = strconv.AppendFloat(nil, c.number, 'f', -1, 64)
			}
			c.void, c.number = true, missing
		}
	}
}

func (v *naValues) matches(c *cell) bool {
	if c.form >= typedNumber {
		return c.form == typedNumber && v.hasNumber(c.number)
	}
	for _, word := range v.words {
		if word == string(c.text) {
			return true
		}
	}
	value, isPlain := plainNumber(c.text)
	return isPlain && slices.Contains(v.numbers, value)
}

// hasNumber also knows a marker such as -99.9 that was stored in single precision.
func (v *naValues) hasNumber(value float64) bool {
	return slices.ContainsFunc(v.numbers, func(n float64) bool {
		return n == value || !math.IsInf(value, 0) && float64(float32(n)) == value && value != 0
	})
}

// isMissing recognizes the ways that programs write "no value".
func isMissing(word string) bool {
	if len(word) > len("-nan(ind)") {
		return false
	}
	switch strings.ToLower(word) {
	case "", "na", "nan", "-nan", "+nan", "-nan(ind)", "?", "n/a", "#n/a", "<na>", "null", `\n`, ".":
		return true
	}
	return false
}
