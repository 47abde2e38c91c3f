package matio

import (
	"math"
	"math/big"
	"math/rand/v2"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"
)

// A way rewrites a text as some program would have saved it. Ways of one stage exclude each other.
type way struct {
	name   string
	tables bool // only for tables
	change func(string) string
}

var decimalNumber = regexp.MustCompile(`-?\d+\.\d+`)

func respell(delimiter, group, mark string) func(string) string {
	return func(text string) string {
		return decimalNumber.ReplaceAllStringFunc(strings.ReplaceAll(text, ",", delimiter), func(number string) string {
			whole, fraction, _ := strings.Cut(number, ".")
			for at := len(whole) - 3; at > 0 && whole[at-1] != '-'; at -= 3 {
				whole = whole[:at] + group + whole[at:]
			}
			number = whole + mark + fraction
			if strings.Contains(number, delimiter) && strings.Contains(text, ",") {
				return `"` + number + `"`
			}
			return number
		})
	}
}

func replacing(pattern, with string) func(string) string {
	compiled := regexp.MustCompile(pattern)
	return func(text string) string { return compiled.ReplaceAllString(text, with) }
}

var stages = [][]way{{
	{"semicolons", false, respell(";", "", ",")},
	{"thousands points", false, respell(";", ".", ",")},
	{"thousands spaces", false, respell(";", "\u00a0", ",")},
	{"thousands commas", false, respell(",", ",", ".")},
	{"tabs", true, respell("\t", "", ".")},
	{"blanks", true, respell("   ", "", ".")},
	{"Fortran", false, func(text string) string {
		return decimalNumber.ReplaceAllStringFunc(text, func(number string) string {
			return strings.Replace(strconv.FormatFloat(must(strconv.ParseFloat(number, 64)), 'E', 10, 64), "E", "D", 1)
		})
	}},
	{"quotes", true, replacing(`[^,\n]+`, `"$0"`)},
	{"padding", false, replacing(`[^, \n]+`, " $0  ")},
	{"trailing separators", true, replacing(`\n`, ",\n")},
	{"pandas", true, func(text string) string { return replacing(`\A0,`, ",")(replacing(`(?m)^.`, "0,$0")(text)) }},
}, {
	{"title", false, replacing(`\A`, "Some measurements\n\n")},
	{"blank rows", false, replacing(`\n`, "\n\n")},
	{"no last line end", false, replacing(`\n\z`, "")},
}, {
	{"CRLF", false, replacing(`\n`, "\r\n")},
	{"CR", false, replacing(`\n`, "\r")},
}, {
	{"byte-order mark", false, func(text string) string { return utf8BOM + text }},
	{"UTF-16", false, func(text string) string {
		return must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text))
	}},
	{"bare UTF-16BE", false, func(text string) string {
		return must(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewEncoder().String(text))
	}},
	{"code page", false, func(text string) string { return must(charmap.Windows1252.NewEncoder().String(text)) }},
}}

func TestEveryWayOfSavingGivesTheSameMatrix(t *testing.T) {
	for _, c := range []textCase{
		{"table", "größe,b,kind\n1234.5,-0.25,é\n0,1234567.125,x\nNA,7,é\n", `target: "kind"`, ""},
		{"triplets", "user,item,value\n10,é,1234.5\n2,b,0\n10,b,-0.25\n", "triplets: true", ""},
		{"mtx", coordinate + "general\n% größe\n2 3 3\n1 1 1234.5\n2 3 0\n1 2 -0.25\n", "", ""},
		{"libsvm", "1 1:1234.5 3:0\n-1 2:-0.25 # größe\n2\n", "", ""},
	} {
		want := render(must(readString(t, c.content, c.options)))
		var check func(stage int, name, text string)
		check = func(stage int, name, text string) {
			if stage == len(stages) {
				got, err := readString(t, text, c.options)
				if err == nil && strings.Contains(name, "pandas") && c.name == "table" {
					got.RowNames = nil
				}
				if err != nil || render(got) != want {
					t.Fatalf("%s: %v, %v\n%q", name, got, err, text)
				}
				return
			}
			check(stage+1, name, text)
			for _, w := range stages[stage] {
				if !w.tables || c.options != "" {
					check(stage+1, name+", "+w.name, w.change(text))
				}
			}
		}
		check(0, c.name, c.content)
	}
}

func TestScanNumberRoundsLikeStrconv(t *testing.T) {
	// Numbers at and beside the midpoint of two floats are where a shortcut goes wrong.
	random := rand.New(rand.NewPCG(5, 6))
	for range 50000 {
		midpoint := new(big.Float).SetMantExp(new(big.Float).SetUint64(1<<53|random.Uint64()>>11|1), random.IntN(90)-80)
		text := midpoint.Text("ef"[random.IntN(2)], 14+random.IntN(6))
		if got, _, _ := scanNumber([]byte(text), '.'); got != must(strconv.ParseFloat(text, 64)) {
			t.Fatalf("%s gives %v", text, got)
		}
	}
	rapid.Check(t, func(t *rapid.T) {
		number := rapid.StringMatching(`[-+]?\d{1,21}(\.\d{0,21})?([eE][-+]?\d{1,3})?`)
		for _, text := range rapid.SliceOfN(number, 20, 20).Draw(t, "numbers") {
			want, _ := strconv.ParseFloat(text, 64)
			got, used, _ := scanNumber([]byte(text+",1"), '.')
			if used != len(text) || math.Float64bits(got) != math.Float64bits(want) {
				t.Fatalf("%s gives %v from %d bytes, not %v", text, got, used, want)
			}
		}
	})
}
