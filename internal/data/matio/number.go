package matio

import (
	"encoding/binary"
	"math"
	"math/bits"
	"strconv"
	"strings"
	"unsafe"
)

// maxNumberBytes is well beyond the longest exact spelling of a float64.
const maxNumberBytes = 1 << 12

var missing = math.NaN()

var exactPowers = [...]float64{
	1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11,
	1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22,
}

// scanNumber parses the plain number that b starts with, correctly rounded. It returns
// the bytes used, 0 if there is no number, and whether they held the decimal mark.
func scanNumber(b []byte, mark byte) (value float64, used int, marked bool) {
	b = b[:min(len(b), maxNumberBytes)]
	if len(b) == 0 {
		return 0, 0, false
	}
	// Signs come at random, so a branch on them would be mispredicted.
	negative := btoi(b[0] == '-')
	k := negative | btoi(b[0] == '+')
	var mantissa uint64
	start := k
	for ; k < len(b) && b[k]-'0' <= 9; k++ {
		mantissa = mantissa*10 + uint64(b[k]-'0')
	}
	digits, exponent := k-start, 0
	marked = k < len(b) && b[k] == mark
	if marked {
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
		signs := btoi(b[k+1] == '-' || b[k+1] == '+')
		if power, n := scanIndex(b[k+1+signs:]); n > 0 {
			exponent += power * (1 - 2*btoi(b[k+1] == '-'))
			k += 1 + signs + n
		}
	}

	// Leading zeros add nothing to the mantissa, which holds 19 digits.
	for at := start; digits > 19 && (b[at] == '0' || b[at] == mark); at++ {
		digits -= btoi(b[at] == '0')
	}
	switch {
	case digits > 19:
		value = parseLong(b[start:k], mark)
	case mantissa <= 1<<53 && exponent <= 0 && exponent >= -22:
		// Both operands are exact, so the one operation rounds correctly.
		value = float64(int64(mantissa))
		if exponent < 0 {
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

// plainNumber parses a text that is one plain number, with either decimal mark.
func plainNumber(text []byte) (float64, bool) {
	for _, mark := range []byte{'.', ','} {
		if value, used, _ := scanNumber(text, mark); used > 0 && used == len(text) {
			return value, true
		}
	}
	return 0, false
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
