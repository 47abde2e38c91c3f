package matio

import (
	"errors"
	"fmt"
	"strings"
)

// A numberParser reads the numbers of one file, which has one decimal mark throughout.
type numberParser struct {
	r *reader
	// mark is the decimal mark. Until it is settled it is a point, but a number may show otherwise.
	mark    byte
	settled bool
	// ambiguous is set where 1.234 is as likely to be whole as not.
	ambiguous bool
	// example is the number that settled the mark.
	example string
	// currency is the sign of the latest amount of money.
	currency rune
}

var errNotNumber = errors.New("is not a number")

func (r *reader) newNumberParser() (*numberParser, error) {
	switch r.shared.GetDecimal() {
	case "":
		return &numberParser{r: r, mark: '.'}, nil
	case ".", "point", "dot":
		return &numberParser{r: r, mark: '.', settled: true}, nil
	case ",", "comma":
		return &numberParser{r: r, mark: ',', settled: true}, nil
	}
	return nil, badOption("decimal", `--decimal is %s: use "." or ","`, quote(r.shared.GetDecimal()))
}

func (n *numberParser) settle(mark byte, example string) {
	n.mark, n.settled, n.example = mark, true, example
	if mark == ',' {
		n.r.share.giveUp(errDecimalMark)
		n.r.assume("the decimal mark is a comma, as in %s", quote(example))
	}
}

// learn settles the mark if a word allows only one. Words that come later in a file can so explain earlier ones.
func (n *numberParser) learn(word []byte) {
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
	if w := interpret(text); w.byPoint && !w.byComma {
		n.settle('.', text)
	} else if w.byComma && !w.byPoint {
		n.settle(',', text)
	}
}

// scan is scanNumber, but uses no bytes of a number whose mark may yet turn out to group thousands.
func (n *numberParser) scan(b []byte) (value float64, used int) {
	value, used, marked := scanNumber(b, n.mark)
	if marked && !n.settled {
		used = 0
	}
	return value, used
}

// parse returns NaN for a missing value. Its error completes a sentence that begins with the word.
func (n *numberParser) parse(word []byte) (float64, error) {
	if value, used := n.scan(word); used > 0 && used == len(word) {
		return value, nil
	}
	return n.parseUnusual(word)
}

func (n *numberParser) parseUnusual(word []byte) (float64, error) {
	if isMissing(string(word)) {
		return missing, nil
	}
	text := trimSpace(n.r.text(word))
	if isMissing(text) {
		return missing, nil
	}
	w := interpret(text)
	if !w.isNumber() {
		return 0, errNotNumber
	}
	n.learn([]byte(text))
	if !n.settled && w.point != w.comma {
		mark := byte('.')
		if n.ambiguous || strings.Contains(text, ",") {
			n.r.share.giveUp(errDecimalMark)
			mark = n.r.usualMark
		}
		if mark == 0 {
			return 0, fmt.Errorf("may mean %g or %g: say which with --decimal . or --decimal ,", w.point, w.comma)
		}
		n.settle(mark, text)
	}
	value, valid, others := w.point, w.byPoint, ",' "
	if n.mark == ',' {
		value, valid, others = w.comma, w.byComma, ".' "
	}
	switch {
	case valid:
		number, unit := cutUnit(plainSigns(text))
		if unit == '%' {
			n.r.assume("percentages are read as fractions: 12%% is 0.12")
		} else if unit != 0 && unit != n.currency {
			n.noteCurrency(unit)
		}
		if strings.ContainsAny(strings.TrimSpace(number), others) {
			n.r.assume("numbers have thousands separators, and the decimal mark is %q", string(n.mark))
		}
		return value, nil
	case n.example != "":
		return 0, fmt.Errorf("does not have the decimal mark of %s: write all numbers one way, or give --decimal",
			quote(n.example))
	}
	return 0, fmt.Errorf("is not a number with --decimal %q", string(n.mark))
}

func (n *numberParser) noteCurrency(sign rune) {
	n.r.assume("currency signs are taken off")
	if n.currency != 0 {
		n.r.warn("amounts are in both %c and %c, and are not converted", min(sign, n.currency), max(sign, n.currency))
	}
	n.currency = sign
}
