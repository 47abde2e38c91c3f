package matio

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/bits"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unsafe"

	"github.com/blockstep/blockstep/internal/fault"
)

// maxNumberBytes is well beyond the longest exact spelling of a float64.
const maxNumberBytes = 1 << 12

var missing = math.NaN()

var exactPowers = [...]float64{1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22}

// scanNumber parses the plain number that b starts with, correctly rounded. It returns
// the bytes used, 0 if there is no number, and whether they held the decimal mark.
func scanNumber(b []byte, mark byte) (value float64, used int, marked bool) {
	b = b[:min(len(b), maxNumberBytes)]
	if len(b) == 0 {
		return 0, 0, false
	}
	// Signs come at random, so a branch on them would be mispredicted.
	negative := truth(b[0] == '-')
	k := negative | truth(b[0] == '+')
	var mantissa uint64
	start := k
	for ; k < len(b) && b[k]-'0' <= 9; k++ {
		mantissa = mantissa*10 + uint64(b[k]-'0')
	}
	digits, exponent := k-start, 0
	if marked = k < len(b) && b[k] == mark; marked {
		point := k
		for k++; k+8 <= len(b); k += 8 {
			digits, ok := eightDigits(binary.LittleEndian.Uint64(b[k:]))
			if !ok {
				break
			}
			mantissa = mantissa*1e8 + digits
		}
		for ; k < len(b) && b[k]-'0' <= 9; k++ {
			mantissa = mantissa*10 + uint64(b[k]-'0')
		}
		exponent = point + 1 - k
		digits -= exponent
	}
	if digits == 0 {
		return 0, 0, false
	}
	if k+1 < len(b) && b[k]|0x20 == 'e' {
		power, n := scanExponent(b[k+1:])
		if exponent += power; n > 0 {
			k += 1 + n
		}
	}

	// Leading zeros add nothing to the mantissa, which holds 19 digits.
	for at := start; digits > 19 && (b[at] == '0' || b[at] == mark); at++ {
		digits -= truth(b[at] == '0')
	}
	switch {
	case digits > 19:
		value = parseLong(b[start:k], mark)
	case mantissa <= 1<<53 && exponent <= 0 && exponent >= -22:
		// Both operands are exact, so the one operation rounds correctly.
		if value = float64(int64(mantissa)); exponent < 0 {
			value /= exactPowers[-exponent]
		}
	case mantissa <= 1<<53 && exponent > 0 && exponent <= 22:
		value = float64(int64(mantissa)) * exactPowers[exponent]
	case mantissa > 0 && exponent <= 0 && exponent > -len(powersOfFive):
		value = divideByPowerOfTen(mantissa, -exponent)
	default:
		value = parseLong(b[start:k], mark)
	}
	return math.Float64frombits(math.Float64bits(value) | uint64(negative)<<63), k, marked
}

// eightDigits returns the number that eight bytes spell, if all are digits. It joins
// neighbours into pairs, those into fours, and those into the whole.
func eightDigits(word uint64) (uint64, bool) {
	const each = 0x0101010101010101
	word ^= '0' * each
	allDigits := (word|(word+(0x7f-9)*each))&(0x80*each) == 0
	word = (word*10 + word>>8) & 0x00ff00ff00ff00ff
	word = (word*100 + word>>16) & 0x0000ffff0000ffff
	return (word*10000 + word>>32) & 0xffffffff, allDigits
}

var powersOfFive = func() (powers [28]uint64) {
	for k := range powers {
		powers[k] = max(1, 5*powers[max(0, k-1)])
	}
	return powers
}()

// divideByPowerOfTen rounds correctly: the quotient has ten bits to spare, and its last says whether it is exact.
func divideByPowerOfTen(mantissa uint64, power int) float64 {
	up, down := bits.LeadingZeros64(mantissa), bits.LeadingZeros64(powersOfFive[power])
	mantissa <<= up
	quotient, remainder := bits.Div64(mantissa>>1, mantissa<<63, powersOfFive[power]<<down)
	scale := math.Float64frombits(uint64(1023-63-up+down-power) << 52)
	return float64(quotient|min(remainder, 1)) * scale
}

func scanExponent(b []byte) (power, used int) {
	k := 0
	if b[0] == '-' || b[0] == '+' {
		k++
	}
	start := k
	for ; k < len(b) && b[k]-'0' <= 9; k++ {
		power = min(power*10+int(b[k]-'0'), 1<<30)
	}
	if k == start {
		return 0, 0
	} else if b[0] == '-' {
		return -power, k
	}
	return power, k
}

// parseLong takes what scanNumber has checked. An overflow gives infinity, which is refused later with its place.
func parseLong(b []byte, mark byte) float64 {
	text := unsafe.String(&b[0], len(b))
	if mark != '.' {
		text = strings.Replace(text, string(mark), ".", 1)
	}
	value, _ := strconv.ParseFloat(text, 64)
	return value
}

// scanIndex parses the digits that b starts with. A huge number is capped, far above any valid index.
func scanIndex(b []byte) (n, used int) {
	for ; used < len(b) && b[used]-'0' <= 9; used++ {
		n = min(n*10+int(b[used]-'0'), 1<<58)
	}
	return n, used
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

// spell returns the value of a word if mark is the decimal mark, and whether it is a number then.
// The other of point and comma, a blank or an apostrophe may group thousands.
func spell(word string, mark byte) (float64, bool) {
	parts := spelled.FindStringSubmatch(word)
	if parts == nil {
		return 0, false
	}
	whole, fraction, marked := strings.Cut(parts[2], string(mark))
	if k := strings.IndexAny(whole, ".,' "); k >= 0 {
		if whole = strings.ReplaceAll(whole, whole[k:k+1], "_"); !grouped.MatchString(whole) || parts[3] != "" {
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
	}
	value, used, _ := scanNumber([]byte(plain), '.')
	return value, used == len(plain)
}

// readings are what a word means with a decimal point, and with a decimal comma.
type readings struct {
	point, comma     float64
	byPoint, byComma bool
}

func (w readings) isNumber() bool { return w.byPoint || w.byComma }

func readingsOf(word string) (w readings) {
	word = trimSpace(word)
	if len(word) > 0 && (word[0] > '9' || word[0] == '+' || word[0] == '-') {
		switch strings.ToLower(word) {
		case "inf", "+inf", "infinity", "+infinity":
			return readings{math.Inf(1), math.Inf(1), true, true}
		case "-inf", "-infinity":
			return readings{math.Inf(-1), math.Inf(-1), true, true}
		}
	}
	if len(word) > maxNumberBytes {
		return w
	} else if word = plainSigns(word); !strings.ContainsAny(word, "0123456789") {
		return w
	}
	w.point, w.byPoint = spell(word, '.')
	w.comma, w.byComma = spell(word, ',')
	return w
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

// numerals reads the numbers of one file, which has one decimal mark throughout.
type numerals struct {
	r *reader
	// mark is the decimal mark. Until it is settled it is a point, but a number may show otherwise.
	mark    byte
	settled bool
	// doubtful is set where 1.234 is as likely to be whole as not.
	doubtful bool
	// proof is the number that settled the mark.
	proof string
}

var errNotNumber = errors.New("is not a number")

func (r *reader) newNumerals() (*numerals, error) {
	switch r.shared.GetDecimal() {
	case "":
		return &numerals{r: r, mark: '.'}, nil
	case ".", "point", "dot":
		return &numerals{r: r, mark: '.', settled: true}, nil
	case ",", "comma":
		return &numerals{r: r, mark: ',', settled: true}, nil
	}
	return nil, fault.Inputf("input.read.decimal", `--decimal is %s: use "." or ","`, quote(r.shared.GetDecimal()))
}

func (n *numerals) settle(mark byte, proof string) {
	if n.mark, n.settled, n.proof = mark, true, proof; mark == ',' {
		n.r.assume("the decimal mark is a comma, as in %s", quote(proof))
	}
}

// learn settles the mark if a word allows only one. Words that come later in a file can so explain earlier ones.
func (n *numerals) learn(word []byte) {
	if n.settled {
		return
	}
	if _, used, marked := scanNumber(word, '.'); used == len(word) {
		if marked && !couldGroup(word) {
			n.settle('.', string(word))
		}
		return
	}
	text := n.r.text(word)
	if w := readingsOf(text); w.byPoint && !w.byComma {
		n.settle('.', text)
	} else if w.byComma && !w.byPoint {
		n.settle(',', text)
	}
}

// parse returns NaN for a missing value. Its error completes a sentence that begins with the word.
func (n *numerals) parse(word []byte) (float64, error) {
	value, used, marked := scanNumber(word, n.mark)
	if used == len(word) && used > 0 && (n.settled || !marked) {
		return value, nil
	}
	return n.parseUnusual(word)
}

func (n *numerals) parseUnusual(word []byte) (float64, error) {
	if isMissing(string(word)) {
		return missing, nil
	}
	text := trimSpace(n.r.text(word))
	if isMissing(text) {
		return missing, nil
	}
	w := readingsOf(text)
	if !w.isNumber() {
		return 0, errNotNumber
	}
	if n.learn([]byte(text)); !n.settled && w.point != w.comma {
		if n.doubtful || strings.Contains(text, ",") {
			return 0, fmt.Errorf("may mean %g or %g: say which with --decimal . or --decimal ,", w.point, w.comma)
		}
		n.settle('.', text)
	}
	value, valid, others := w.point, w.byPoint, ",' "
	if n.mark == ',' {
		value, valid, others = w.comma, w.byComma, ".' "
	}
	switch {
	case valid && strings.ContainsAny(plainSigns(text), others):
		n.r.assume("numbers have thousands separators, and the decimal mark is %q", string(n.mark))
		fallthrough
	case valid:
		return value, nil
	case n.proof != "":
		return 0, fmt.Errorf("does not have the decimal mark of %s: write all numbers one way, or give --decimal", quote(n.proof))
	}
	return 0, fmt.Errorf("is not a number with --decimal %q", string(n.mark))
}
