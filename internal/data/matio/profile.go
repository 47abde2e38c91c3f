package matio

import (
	"bytes"
	"maps"
	"regexp"
	"slices"
)

// fewCodes is the most distinct numbers that pass for codes beside words.
const fewCodes = 10

// A profile is what the sample shows of a column.
type profile struct {
	numbers, bools, texts, dates int
	// spellings are those of the distinct numbers, and words counts the distinct words.
	spellings []string
	words     int
	// These hold for all the numbers.
	whole, quoted, epoch, days bool
}

var dateForm = regexp.MustCompile(`^\d{4}[-/.]\d{1,2}[-/.]\d{1,2}\b|^\d{4}-\d\d-\d\dT|^\d{1,2}:\d\d|` +
	`^\d{1,2}[-/.]\d{1,2}[-/.]\d\d(\d\d)?\b|^\d{1,2}[- ][A-Za-z]{3}[- ]\d|^[A-Za-z]{3,9} \d{1,2}, \d{4}`)

// isEpoch reports whether a number could count the seconds, or a thousandth or less of them, from 1970 to a recent day.
func isEpoch(value float64) bool {
	for scale := 1.0; scale <= 1e9; scale *= 1e3 {
		if value >= 6e8*scale && value < 2.5e9*scale {
			return isWhole(value)
		}
	}
	return false
}

// isDay reports whether a number could be a recent day as a spreadsheet counts them, or as in 20240131.
func isDay(value float64) bool {
	n := int(value)
	year, month, day := n/10000, n/100%100, n%100
	return isWhole(value) && (n >= 36526 && n < 51136 || year >= 1900 && year < 2100 && month <= 12 && day <= 31)
}

func (l *layout) profile(j int) profile {
	p := profile{whole: true, quoted: true, epoch: true, days: true}
	numbers, words := map[string]bool{}, map[string]bool{}
	for _, r := range l.body {
		c := r.at(j)
		switch kind, value := l.classify(c); kind {
		case numberKind:
			p.numbers, numbers[l.label(c)] = p.numbers+1, true
			p.whole, p.epoch, p.days = p.whole && isWhole(value), p.epoch && isEpoch(value), p.days && isDay(value)
			p.quoted = p.quoted && c.isQuoted() && !bytes.ContainsRune(c.text, ',')
		case boolKind:
			p.bools++
		case textKind:
			p.texts, p.dates, words[string(c.text)] = p.texts+1, p.dates+btoi(dateForm.Match(c.text)), true
		case missingKind:
		}
	}
	p.spellings, p.words = slices.Collect(maps.Keys(numbers)), len(words)
	p.quoted, p.epoch = p.quoted && p.numbers > 0, p.epoch && p.numbers > 0
	return p
}

// isText tells a column of words from one of numbers with some bad cells.
func (p profile) isText(quotesTell bool) bool {
	switch measured := len(p.spellings) > fewCodes; {
	case p.numbers+p.bools == 0:
		return p.texts > 0
	case measured && !p.whole:
		return false
	case p.quoted && quotesTell:
		return p.texts > 0
	case p.texts > p.numbers+p.bools:
		return !measured || p.words > 3
	}
	return p.words > fewCodes && 10*p.texts >= p.numbers // codes, of which some have letters
}

func (p profile) isDate() bool { return 2*p.dates > p.texts+p.numbers }
