package matio

import (
	"math"
	"regexp"
	"strings"
	"unicode"
)

var (
	// spelled splits a number into its sign, its digits with their marks, and its exponent.
	// Fortran writes that with a D, or with no letter if it has three digits.
	spelled = regexp.MustCompile(`^([-+]?)([\d.,' ]*\d[.,]?)(?:[eEdD]([-+]?\d+)|([-+]\d{3}))?$`)
	// grouped matches a whole part in threes, or in India's twos and a three.
	grouped = regexp.MustCompile(`^[1-9](\d{0,2}(_\d{3})+|\d?(_\d{2})+_\d{3})$`)
)

// plainSigns puts ASCII for the characters that typesetting and East Asian keyboards bring into a number.
func plainSigns(word string) string {
	return strings.Map(func(c rune) rune {
		switch {
		case c == '\u2212':
			return '-'
		case c == '\u00a0' || c == '\u202f' || c == '\u2009':
			return ' '
		case c == '\u2019':
			return '\''
		case c >= '\uff01' && c <= '\uff5e':
			return c - '\uff01' + '!'
		}
		return c
	}, word)
}

// parseWithMark returns the value of a word if mark is the decimal mark, and whether it is a number then.
// The other of point and comma, a blank or an apostrophe may group thousands.
func parseWithMark(word string, mark byte, percent bool) (float64, bool) {
	parts := spelled.FindStringSubmatch(word)
	if parts == nil {
		return 0, false
	}
	whole, fraction, marked := strings.Cut(parts[2], string(mark))
	if k := strings.IndexAny(whole, ".,' "); k >= 0 {
		whole = strings.ReplaceAll(whole, whole[k:k+1], "_")
		if !grouped.MatchString(whole) || parts[3] != "" {
			return 0, false
		}
		whole = strings.ReplaceAll(whole, "_", "")
	}
	if parts[4] != "" && !marked {
		return 0, false // a code such as 12-345
	}
	plain := parts[1] + whole + "." + fraction
	if exponent := parts[3] + parts[4]; exponent != "" {
		plain += "e" + exponent
	} else if percent {
		plain += "e-2" // rounds once, where a division would round twice
	}
	value, used, _ := scanNumber([]byte(plain), '.')
	return value, used == len(plain)
}

// interpretations are what a word means with a decimal point, and with a decimal comma.
type interpretations struct {
	point, comma     float64
	byPoint, byComma bool
}

func (w interpretations) isNumber() bool { return w.byPoint || w.byComma }

func interpret(word string) (w interpretations) {
	word = trimSpace(word)
	if len(word) > 0 && (word[0] > '9' || word[0] == '+' || word[0] == '-') {
		switch strings.ToLower(word) {
		case "inf", "+inf", "infinity", "+infinity":
			return interpretations{math.Inf(1), math.Inf(1), true, true}
		case "-inf", "-infinity":
			return interpretations{math.Inf(-1), math.Inf(-1), true, true}
		}
	}
	if len(word) > maxNumberBytes || len(word) > 0 && word[0] > '9' && word[0] <= '~' { // spares names the patterns
		return w
	}
	if plain := plainSigns(word); strings.ContainsAny(plain, "0123456789") {
		plain, unit := cutUnit(plain)
		w.point, w.byPoint = parseWithMark(plain, '.', unit == '%')
		w.comma, w.byComma = parseWithMark(plain, ',', unit == '%')
		// Those who write these signs write $1,200 for twelve hundred.
		w.byComma = w.byComma && !(w.byPoint && w.point != w.comma && strings.ContainsRune("$£¥₹", unit))
	}
	return w
}

// withUnit splits a percentage or an amount of money: -$15, $-15, 15 €, ($15), 7.5%.
var withUnit = regexp.MustCompile(`^(?:([-+]?)(\p{Sc}) *([-+]?[\d.,' ]+)|([-+]?[\d.,' ]*\d) *(\p{Sc}|%))$`)

// cutUnit returns a number without its percent or currency sign, and that sign or 0.
func cutUnit(word string) (number string, unit rune) {
	if !hasUnit(word) {
		return word, 0
	}
	inner, sign := word, ""
	if word[0] == '(' && word[len(word)-1] == ')' {
		inner, sign = word[1:len(word)-1], "-" // as accountants write it
	}
	parts := withUnit.FindStringSubmatch(inner)
	if parts == nil || sign != "" && parts[5] == "%" {
		return word, 0
	}
	return sign + parts[1] + parts[3] + parts[4], []rune(parts[2] + parts[5])[0]
}

func hasUnit(word string) bool {
	return strings.ContainsFunc(word, func(c rune) bool { return c == '%' || unicode.Is(unicode.Sc, c) })
}

// trimSpace also takes off the invisible characters that come with text from a web page.
func trimSpace(word string) string {
	return strings.TrimFunc(word, func(c rune) bool { return unicode.IsSpace(c) || c == '\u200b' || c == '\ufeff' })
}

// couldGroup reports whether a plain number with a mark has the form 1.234.
func couldGroup(b []byte) bool {
	if len(b) > 0 && (b[0] == '-' || b[0] == '+') {
		b = b[1:]
	}
	_, whole := scanIndex(b)
	if whole < 1 || whole > 3 || b[0] == '0' || len(b) != whole+4 {
		return false
	}
	_, fraction := scanIndex(b[whole+1:])
	return fraction == 3
}
